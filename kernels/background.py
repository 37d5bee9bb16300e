"""The empty road, learned as the colour that each cell keeps coming back to.

A cell holds the road's colour and one rival, each with the time for which it has been seen. The
rival takes over when it has been seen longer. Passing vehicles never agree on a colour, so this
finds the road even where it is covered more often than not, which a median cannot.
"""

from __future__ import annotations

from functools import cache

import cv2
import numpy as np
from numpy.typing import NDArray

from .device import Device, DeviceArray
from .interface import UNIT_GAIN, Bytes, Counts

GAIN_STRIDE = 4  # cells
MATCH_LEVELS, MATCH_SHARE = 4, 12  # colours match within 4 levels and a 12th of their brightness
MEMORY_MS = 30_000


@cache
def _gain_table(gain: int) -> Bytes:
    return np.minimum(255, (np.arange(256) * gain + UNIT_GAIN // 2) // UNIT_GAIN).astype(np.uint8)


def scaled(picture: Bytes, gain: int) -> Bytes:
    return picture if gain == UNIT_GAIN else np.asarray(cv2.LUT(picture, _gain_table(gain)))


def largest_channel(picture: cv2.typing.MatLike) -> Bytes:
    blue, green, red = cv2.split(picture)
    return np.asarray(cv2.max(cv2.max(blue, green), red))


def _matches(view: Bytes, model: Bytes) -> NDArray[np.bool_]:
    difference = largest_channel(cv2.absdiff(view, model))
    return np.asarray(difference < MATCH_LEVELS + largest_channel(model) // MATCH_SHARE)


def _copy_where(source: Bytes, target: Bytes, where: NDArray[np.bool_]) -> None:
    cv2.copyTo(source, where.view(np.uint8), target)


def _step_towards(view: Bytes, model: Bytes, where: NDArray[np.bool_]) -> None:
    _copy_where(model + (view > model) - (view < model), model, where)


class CpuBackground:
    def __init__(self, valid: Bytes) -> None:
        rows, columns = np.nonzero(valid[::GAIN_STRIDE, ::GAIN_STRIDE])
        self._gain_cells = (rows * valid.shape[1] + columns) * GAIN_STRIDE
        self.road, self._rival = np.zeros((2, *valid.shape, 3), np.uint8)
        self._road_ms, self._rival_ms = np.zeros((2, *valid.shape), np.int32)

    def start(self, view: Bytes) -> None:
        self.road[:] = self._rival[:] = view

    def gain_histogram(self, view: Bytes) -> Counts:
        seen, expected = (
            picture.reshape(-1, 3).take(self._gain_cells, axis=0) @ np.ones(3, np.int32) + 3
            for picture in (view, self.road)
        )
        gains = np.minimum(255, (seen * UNIT_GAIN + expected // 2) // expected)
        return np.bincount(gains, minlength=256).astype(np.int32)

    def update(self, view: Bytes, gain: int, elapsed_ms: int) -> None:
        road, rival = scaled(self.road, gain), scaled(self._rival, gain)
        is_road = _matches(view, road)
        is_rival = _matches(view, rival) & ~is_road
        is_new = ~(is_road | is_rival)
        _step_towards(view, road, is_road)
        _step_towards(view, rival, is_rival)
        step = np.int32(elapsed_ms)
        road_ms = self._road_ms + is_road * step - is_rival * (step // 2) - is_new * (step // 4)
        road_ms = np.maximum(np.minimum(road_ms, MEMORY_MS, where=is_road, out=road_ms), 0)
        rival_ms = np.maximum(self._rival_ms + is_rival * step - is_new * step, 0)
        _copy_where(view, rival, is_new & (rival_ms == 0))

        swap, beaten = rival_ms > road_ms, road.copy()
        _copy_where(rival, road, swap)
        _copy_where(beaten, rival, swap)
        self.road, self._rival = road, rival
        self._road_ms, self._rival_ms = np.maximum(road_ms, rival_ms), np.minimum(road_ms, rival_ms)


class CudaBackground:
    def __init__(self, device: Device, valid: DeviceArray) -> None:
        self._kernels = device.compile("background")
        self._valid = valid
        self.road, self._rival = (device.zeros((*valid.shape, 3), np.uint8) for _ in range(2))
        self._times_ms = [device.zeros(valid.shape, np.int32) for _ in range(2)]
        self._histogram = device.zeros(256, np.int32)

    def start(self, view: DeviceArray) -> None:
        self._kernels["start_background"](view.size, view, view.size, self.road, self._rival)

    def gain_histogram(self, view: DeviceArray) -> Counts:
        rows, columns = self._valid.shape
        samples = -(-rows // GAIN_STRIDE) * -(-columns // GAIN_STRIDE)
        self._histogram.fill(0)
        self._kernels["gain_histogram"](
            samples, view, self.road, self._valid, columns, rows, self._histogram
        )
        return np.asarray(self._histogram.get())

    def update(self, view: DeviceArray, gain: int, elapsed_ms: int) -> None:
        cells = self._valid.size
        self._kernels["update_background"](
            cells, view, cells, gain, elapsed_ms, self.road, self._rival, *self._times_ms
        )
