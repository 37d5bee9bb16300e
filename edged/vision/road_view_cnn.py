"""The `network` detector, an 8-layer quantised CNN with 60k parameters that works in any light.

Its inputs are the road view and the background. Its CenterNet head marks where each vehicle's near
end meets the road. So shadows, reflections, rows of lamps and roofs that lean into the next lane
need no rules of their own, and a vehicle on a lit road is counted once.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import cv2
import numpy as np

from edged.arrays import Float32Array
from edged.kernels.interface import Backend, Layer
from edged.kernels.network import PLANES
from edged.road.view import RoadView, cell_to_view
from edged.vision.observation import FrameDetections, Observation, VehicleAttributes
from edged.vision.occupancy import covered_lanes

CHANNELS = 32
DILATIONS = (1, 2, 4, 6, 2, 1)  # the receptive field reaches 2 lane widths each way
OUTPUT_STRIDE = 4  # road view cells for each output cell, each way
# Offsets are in output cells, sizes are in lane widths, and classes are logits.
OUTPUTS = ("log odds", "across", "down", "width", "log footprint", "motorbike", "heavy")
# For each layer: its weights' shape, stride, dilation and skip. Stored models depend on it.
ARCHITECTURE = [
    ((4, 4, PLANES, CHANNELS), 2, 1, False),
    *(((3, 3, CHANNELS, CHANNELS), 1, dilation, True) for dilation in DILATIONS),
    ((1, 1, CHANNELS, len(OUTPUTS)), 1, 1, False),
]
MIN_CONFIDENCE = 0.15
MAX_LOG_FOOTPRINT = 3.0
MIN_INTERVAL_S = 0.06  # every second frame at 25 or 30 a second
IDLE_AFTER_S, IDLE_INTERVAL_S = 0.6, 0.125
_MIN_LOGIT = math.log(MIN_CONFIDENCE / (1 - MIN_CONFIDENCE))
_NEIGHBOURS = np.ones((3, 3), np.uint8)


def output_to_view(column: float, row: float) -> tuple[float, float]:
    """Convert a position in the CNN's output to (across, down)."""
    middle = (OUTPUT_STRIDE - 1) / 2
    return cell_to_view(column * OUTPUT_STRIDE + middle, row * OUTPUT_STRIDE + middle)


def decode_heatmap(output: Float32Array, scratch: Float32Array | None = None) -> list[Observation]:
    """Return an observation for each local maximum of the CNN's heatmap.

    `scratch` is optional working memory, two planes of the output's size.
    """
    logits, local_maxima = (
        np.empty((2, *output.shape[:2]), np.float32) if scratch is None else scratch
    )
    np.copyto(logits, output[..., 0])
    if logits.max() < _MIN_LOGIT:
        return []
    cv2.dilate(logits, _NEIGHBOURS, local_maxima)
    np.maximum(local_maxima, _MIN_LOGIT, out=local_maxima)
    rows, columns = np.nonzero(np.heaviside(np.subtract(logits, local_maxima, logits), 1, logits))
    observations = []
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        logit, across, down, width, log_footprint, *classes = output[row, column].tolist()
        place = output_to_view(column + across, row + down)
        attributes = VehicleAttributes(math.exp(min(log_footprint, MAX_LOG_FOOTPRINT)), *classes)
        observations.append(
            Observation(*place, width, 1 / (1 + math.exp(-logit)), attributes=attributes)
        )
    return observations


class RoadViewCnnDetector:
    """A detector that runs CNN inference on the road view, less often when it is empty."""

    def __init__(self, view: RoadView, backend: Backend, layers: Sequence[Layer]) -> None:
        self.min_interval_s = MIN_INTERVAL_S
        self._found_s = 0.0
        self._lanes = view.lanes
        self._backend = backend
        self._scratch = np.empty((2, *(side // OUTPUT_STRIDE for side in view.shape)), np.float32)
        backend.load_network(layers, view.leans())

    def detect(self, gain: int, time_s: float) -> FrameDetections:
        found = decode_heatmap(self._backend.run_network(gain), self._scratch)
        self._found_s = time_s if found else self._found_s
        self.min_interval_s = (
            MIN_INTERVAL_S if time_s - self._found_s < IDLE_AFTER_S else IDLE_INTERVAL_S
        )
        return FrameDetections(found, covered_lanes(found, self._lanes))
