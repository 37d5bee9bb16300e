"""The empty road, learned as the colour that each cell keeps coming back to.

A cell holds the road's colour and one rival, each with the time for which it has been seen. The
rival takes over when it has been seen longer. Passing vehicles never agree on a colour, so this
finds the road even where it is covered more often than not, which a median cannot.
"""

from __future__ import annotations

from functools import cache

import cv2
import numpy as np

from .device import THREADS_PER_BLOCK, Device, DeviceArray, Mirrored
from .interface import UNIT_GAIN, Bytes, Counts

GAIN_STRIDE = 4  # cells
MATCH_LEVELS, MATCH_SHARE = 4, 12  # colours match within 4 levels and a 12th of their brightness
MEMORY_MS = 30_000

_TOLERANCES = (MATCH_LEVELS + np.arange(256) // MATCH_SHARE).astype(np.uint8)
_SIGNS = np.sign(np.arange(256)).astype(np.uint8)


@cache
def _gain_table(gain: int) -> Bytes:
    return np.minimum(255, (np.arange(256) * gain + UNIT_GAIN // 2) // UNIT_GAIN).astype(np.uint8)


def scaled(picture: Bytes, gain: int) -> Bytes:
    return picture if gain == UNIT_GAIN else np.asarray(cv2.LUT(picture, _gain_table(gain)))


def largest_channel(picture: cv2.typing.MatLike) -> Bytes:
    blue, green, red = cv2.split(picture)
    return np.asarray(cv2.max(cv2.max(blue, green), red))


def _matches(view: Bytes, model: Bytes) -> Bytes:
    """A mask, of 255 and 0."""
    tolerance = cv2.LUT(largest_channel(model), _TOLERANCES)
    return np.asarray(cv2.compare(largest_channel(cv2.absdiff(view, model)), tolerance, cv2.CMP_LT))


def _step_towards(view: Bytes, model: Bytes, where: Bytes) -> None:
    up, down = (cv2.LUT(cv2.subtract(*pair), _SIGNS) for pair in ((view, model), (model, view)))
    cv2.copyTo(model + up - down, where, model)


class CpuBackground:
    def __init__(self, valid: Bytes) -> None:
        rows, columns = np.nonzero(valid[::GAIN_STRIDE, ::GAIN_STRIDE])
        self._gain_levels = (rows * valid.shape[1] + columns) * GAIN_STRIDE * 3 + np.c_[:3]
        self.road, self._rival = np.zeros((2, *valid.shape, 3), np.uint8)
        self._road_ms, self._rival_ms = np.zeros((2, *valid.shape), np.uint16)

    def start(self, view: Bytes) -> None:
        self.road[:] = self._rival[:] = view

    def gain_histogram(self, view: Bytes) -> Counts:
        seen, expected = (
            picture.take(self._gain_levels).sum(axis=0, dtype=np.int32, initial=3)
            for picture in (view, self.road)
        )
        gains = np.minimum(255, (seen * UNIT_GAIN + expected // 2) // expected)
        return np.bincount(gains, minlength=256).astype(np.int32)

    def update(self, view: Bytes, gain: int, elapsed_ms: int) -> None:
        road, rival = scaled(self.road, gain), scaled(self._rival, gain)
        is_road = _matches(view, road)
        is_rival = _matches(view, rival) & ~is_road
        _step_towards(view, road, is_road)
        _step_towards(view, rival, is_rival)

        verdicts = (is_road & 1) | (is_rival & 2)
        steps = np.zeros((4, 256), np.uint16)  # by verdict: a new colour, the road, the rival
        steps[:, :3] = [
            (0, elapsed_ms, 0),
            (elapsed_ms // 4, 0, elapsed_ms // 2),
            (0, 0, elapsed_ms),
            (elapsed_ms, 0, 0),
        ]
        road_gain, road_loss, rival_gain, rival_loss = (cv2.LUT(verdicts, row) for row in steps)
        road_ms = cv2.subtract(self._road_ms + road_gain, road_loss)  # it stops at 0
        np.minimum(road_ms, MEMORY_MS, out=road_ms)
        rival_ms = cv2.subtract(self._rival_ms + rival_gain, rival_loss)
        cv2.copyTo(view, ((verdicts == 0) & (rival_ms == 0)).view(np.uint8), rival)

        if (swap := rival_ms > road_ms).any():
            beaten = road.copy()
            cv2.copyTo(rival, swap.view(np.uint8), road)
            cv2.copyTo(beaten, swap.view(np.uint8), rival)
        self.road, self._rival = road, rival
        np.maximum(road_ms, rival_ms, out=self._road_ms)
        np.minimum(road_ms, rival_ms, out=self._rival_ms)


class CudaBackground:
    def __init__(self, device: Device, valid: DeviceArray) -> None:
        self._kernels = device.compile("background")
        self._valid = valid
        self.road, self._rival = (device.zeros((*valid.shape, 3), np.uint8) for _ in range(2))
        self._times_ms = [device.zeros(valid.shape, np.int32) for _ in range(2)]
        self._histogram = device.mirrored(256, np.int32)

    def start(self, view: DeviceArray) -> None:
        self._kernels["start_background"](view.size, view, view.size, self.road, self._rival)

    def launch_gains(self, view: DeviceArray) -> Mirrored:
        size, histogram = self._valid.shape[::-1], self._histogram.device
        self._kernels["gain_histogram"](
            THREADS_PER_BLOCK, view, self.road, self._valid, *size, histogram
        )
        return self._histogram

    def update(self, view: DeviceArray, gain: int, elapsed_ms: int) -> None:
        cells = self._valid.size
        self._kernels["update_background"](
            cells, view, cells, gain, elapsed_ms, self.road, self._rival, *self._times_ms
        )
