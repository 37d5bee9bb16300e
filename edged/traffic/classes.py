"""Motorbike, car or heavy, from sizes that need no calibration."""

from __future__ import annotations

from typing import Literal

from edged.traffic.crossings import Crossing

VehicleClass = Literal["motorbike", "car", "heavy"]
CLASSES: tuple[VehicleClass, ...] = ("motorbike", "car", "heavy")

# By day: the width of the dark edge, and how far the body reaches up the view.
MOTORBIKE_EDGE_M = 1.2
HEAVY_EDGE_M, HEAVY_REACH_M = 2.2, 4.5
# By night: the distance between the lamps.
MOTORBIKE_LAMPS_M, HEAVY_LAMPS_M = 0.75, 1.85


def classify(crossing: Crossing) -> VehicleClass:
    lane_m = crossing.lane.lane.width_m
    width_m = crossing.width * lane_m
    if crossing.reach is None:
        narrow, heavy = width_m < MOTORBIKE_LAMPS_M, width_m > HEAVY_LAMPS_M
    else:
        narrow = width_m < MOTORBIKE_EDGE_M
        heavy = width_m > HEAVY_EDGE_M and crossing.reach * lane_m > HEAVY_REACH_M
    return "motorbike" if narrow else "heavy" if heavy else "car"
