"""HSV histograms of a frame, from a grid of pixels so that their cost is the same at any size."""

from __future__ import annotations

import cv2
import numpy as np

from .device import Device, DeviceArray, Mirrored
from .interface import Bytes, Counts, HsvSummary

GRID_COLUMNS, GRID_ROWS = 192, 144


def _grid_pixels(frame_size: tuple[int, int]) -> Counts:
    width, height = frame_size
    columns = (2 * np.arange(GRID_COLUMNS) + 1) * width // (2 * GRID_COLUMNS)
    rows = (2 * np.arange(GRID_ROWS) + 1) * height // (2 * GRID_ROWS)
    return np.asarray(rows[:, None] * width + columns, np.int32)


class CpuHistograms:
    def __init__(self, frame_size: tuple[int, int]) -> None:
        self._pixels = _grid_pixels(frame_size)

    def run(self, frame: Bytes) -> HsvSummary:
        hsv = cv2.cvtColor(frame.reshape(-1, 3).take(self._pixels, axis=0), cv2.COLOR_BGR2HSV)
        counts = [cv2.calcHist([hsv], [channel], None, [256], [0, 256]) for channel in range(3)]
        return HsvSummary(
            np.array(counts, np.int32).reshape(3, 256), np.array(hsv[..., 2], np.uint8)
        )


class CudaHistograms:
    def __init__(self, device: Device, frame_size: tuple[int, int]) -> None:
        self._kernel = device.compile("hsv")["hsv_histograms"]
        self._pixels = device.upload(_grid_pixels(frame_size))
        self._histograms = device.mirrored((3, 256), np.int32)
        self._values = device.mirrored((GRID_ROWS, GRID_COLUMNS), np.uint8)
        self._device = device

    def launch(self, frame: DeviceArray) -> tuple[Mirrored, Mirrored]:
        """The parts of an `HsvSummary`."""
        samples, results = self._pixels.size, (self._histograms.device, self._values.device)
        self._device.clear(self._histograms.device)
        self._kernel(samples, frame, self._pixels, samples, *results)
        return self._histograms, self._values
