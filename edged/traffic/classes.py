"""Motorbike, car or heavy, as the network sees it, or from sizes that need no calibration."""

from __future__ import annotations

from typing import Literal

from edged.traffic.crossings import Crossing

VehicleClass = Literal["motorbike", "car", "heavy"]
CLASSES: tuple[VehicleClass, ...] = ("motorbike", "car", "heavy")

MOTORBIKE_WIDTH_M, HEAVY_WIDTH_M = 1.2, 2.2
HEAVY_REACH_M = 4.5  # up the view; where bodies show, it tells a lorry from a car and its shadow


def classify(crossing: Crossing) -> VehicleClass:
    if whole := crossing.whole:
        if max(whole.motorbike, whole.heavy) < 0:
            return "car"
        return "motorbike" if whole.motorbike > whole.heavy else "heavy"
    lane_m = crossing.lane.lane.width_m
    width_m = crossing.width * lane_m
    if width_m < MOTORBIKE_WIDTH_M:
        return "motorbike"
    low = crossing.reach is not None and crossing.reach * lane_m <= HEAVY_REACH_M
    return "heavy" if width_m > HEAVY_WIDTH_M and not low else "car"
