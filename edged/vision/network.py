"""Vehicles from a small network that sees lamps and bodies together, in any light.

It marks where each vehicle's nearer end meets the road, so shadows, reflections, rows of lamps and
roofs that lean into the next lane need no rules of their own, and a lit road is counted once.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import cv2
import numpy as np

from edged.kernels.interface import Backend, Layer, Singles
from edged.kernels.network import PLANES
from edged.road.view import RoadView, ViewLane, place_of_cell
from edged.vision.observation import Observation, Sighting, Whole

CHANNELS = 32
DILATIONS = (1, 2, 4, 6, 2, 1)  # of the hidden layers, which together see 2 lanes each way
OUTPUT_STEP = 4  # view cells for each of the network's outputs, each way
# The offsets are in output steps, the sizes in lane widths, and the classes are log odds.
OUTPUTS = ("log odds", "across", "down", "width", "log footprint", "motorbike", "heavy")
# For each layer: its weights' shape, stride, dilation and skip. Stored models depend on it.
FORMS = [
    ((4, 4, PLANES, CHANNELS), 2, 1, False),
    *(((3, 3, CHANNELS, CHANNELS), 1, dilation, True) for dilation in DILATIONS),
    ((1, 1, CHANNELS, len(OUTPUTS)), 1, 1, False),
]
FAINTEST, CLEAR = 0.15, 0.35
LONGEST_LOG = 3.0
REST_S = 0.06  # every second frame at 25 or 30 a second
EMPTY_AFTER_S, EMPTY_REST_S = 0.6, 0.125
_LEAST_ODDS = math.log(FAINTEST / (1 - FAINTEST))
_NEIGHBOURS = np.ones((3, 3), np.uint8)


def place_of_output(column: float, row: float) -> tuple[float, float]:
    middle = (OUTPUT_STEP - 1) / 2
    return place_of_cell(column * OUTPUT_STEP + middle, row * OUTPUT_STEP + middle)


def footings(output: Singles, spare: Singles | None = None) -> list[Observation]:
    """It works in `spare`, two planes of the output's size."""
    odds, rivals = np.empty((2, *output.shape[:2]), np.float32) if spare is None else spare
    np.copyto(odds, output[..., 0])
    if odds.max() < _LEAST_ODDS:
        return []
    cv2.dilate(odds, _NEIGHBOURS, rivals)
    np.maximum(rivals, _LEAST_ODDS, out=rivals)
    rows, columns = np.nonzero(np.heaviside(np.subtract(odds, rivals, odds), 1, odds))
    observations = []
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        log_odds, across, down, width, log_footprint, *classes = output[row, column].tolist()
        place = place_of_output(column + across, row + down)
        whole = Whole(math.exp(min(log_footprint, LONGEST_LOG)), *classes)
        observations.append(Observation(*place, width, 1 / (1 + math.exp(-log_odds)), whole=whole))
    return observations


class NetworkDetector:
    def __init__(self, view: RoadView, backend: Backend, layers: Sequence[Layer]) -> None:
        self.rest_s = REST_S
        self._found_s = 0.0
        self._lanes = view.lanes
        self._backend = backend
        self._spare = np.empty((2, *(side // OUTPUT_STEP for side in view.shape)), np.float32)
        backend.load_network(layers, view.leans())

    def detect(self, gain: int, time_s: float) -> Sighting:
        found = footings(self._backend.run_network(gain), self._spare)
        self._found_s = time_s if found else self._found_s
        self.rest_s = REST_S if time_s - self._found_s < EMPTY_AFTER_S else EMPTY_REST_S
        return Sighting(found, [any(_covers(seen, lane) for seen in found) for lane in self._lanes])


def _covers(seen: Observation, lane: ViewLane) -> bool:
    if not seen.whole or seen.strength < CLEAR or abs(seen.across - lane.middle) > 0.5:
        return False
    return 0 <= seen.down - lane.line_down <= seen.whole.footprint
