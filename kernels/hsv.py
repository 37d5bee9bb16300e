"""HSV histograms of a frame, from a grid of pixels so that their cost is the same at any size."""

from __future__ import annotations

import cv2
import numpy as np

from ._arrays import Image, Int32Array
from .device import Device, DeviceArray, MirroredArray
from .interface import HsvSummary

GRID_COLUMNS, GRID_ROWS = 192, 144


def _grid_pixels(frame_size: tuple[int, int]) -> Int32Array:
    width, height = frame_size
    columns = (2 * np.arange(GRID_COLUMNS) + 1) * width // (2 * GRID_COLUMNS)
    rows = (2 * np.arange(GRID_ROWS) + 1) * height // (2 * GRID_ROWS)
    return np.asarray(rows[:, None] * width + columns, np.int32)


def _reciprocals(scale: int) -> Int32Array:
    """`scale` divided by each level, in 4096ths and rounded. Level 0 gives 0."""
    levels = np.arange(1, 256)
    return np.asarray(np.r_[0, ((scale << 13) + levels) // (2 * levels)], np.int32)


_PER_CHROMA, _PER_VALUE = _reciprocals(30), _reciprocals(255)
_MULTIPLES = np.outer(range(5), range(256)).astype(np.int32)


class Thumbnailer:
    """Samples the grid on the CPU. The camera checks need only its values, and no histogram."""

    def __init__(self, frame_size: tuple[int, int]) -> None:
        self._offsets = 3 * _grid_pixels(frame_size).astype(np.intp)
        self.planes: list[Image] = list(np.empty((3, *self._offsets.shape), np.uint8))
        self.values = np.empty(self._offsets.shape, np.uint8)

    def run(self, frame: Image) -> Image:
        """Fill the blue, green and red `planes`, and return `values`, which is their maximum."""
        levels, (blue, green, red) = frame.reshape(-1), self.planes
        for channel, plane in enumerate(self.planes):
            levels[channel:].take(self._offsets, None, plane, "clip")
        cv2.max(cv2.max(blue, green, self.values), red, self.values)
        return self.values


class CpuHistograms:
    """HSV histograms on the CPU. OpenCV's conversion is not used, as it rounds otherwise on ARM."""

    def __init__(self, frame_size: tuple[int, int]) -> None:
        self._thumbnailer = Thumbnailer(frame_size)
        grid = self._thumbnailer.values.shape
        self._planes: list[Image] = [*self._thumbnailer.planes, *np.empty((4, *grid), np.uint8)]
        self._wide: list[Int32Array] = list(np.empty((2, *grid), np.int32))
        self._product = np.empty(grid, np.int32)
        self._summary = HsvSummary(np.empty((3, 256), np.int32), self._thumbnailer.values)

    def run(self, frame: Image) -> HsvSummary:
        blue, green, red, chroma, _, hue, saturation = self._planes
        value = self._thumbnailer.run(frame)
        cv2.subtract(value, cv2.min(cv2.min(blue, green, chroma), red, chroma), chroma)
        np.copyto(hue, self._hue(), "unsafe")
        np.copyto(self._wide[0], chroma)
        np.copyto(saturation, self._divided(self._wide[0], value, _PER_VALUE), "unsafe")
        for plane, counts in zip((hue, saturation, value), self._summary.histograms, strict=True):
            counts[:] = cv2.calcHist([plane], [0], None, [256], [0, 256]).ravel()
        return self._summary

    def _hue(self) -> Int32Array:
        """From 0 to 179. Where channels tie for the largest, red wins and then green."""
        (blue, green, red, chroma, mask, *_), (sextants, other) = self._planes, self._wide
        for largest, first, second, turns in (
            (blue, red, green, 4),
            (green, blue, red, 2),
            (red, green, blue, 0),
        ):
            cv2.subtract(first, second, other, dtype=cv2.CV_32S)
            if turns:
                cv2.add(other, cv2.LUT(chroma, _MULTIPLES[turns], self._product), other)
            cv2.copyTo(
                other, cv2.compare(largest, self._summary.values, cv2.CMP_EQ, mask), sextants
            )
        hue = self._divided(sextants, chroma, _PER_CHROMA)
        hue += np.bitwise_and(np.right_shift(hue, 31, other), 180, other)  # wraps negative ones
        return hue

    def _divided(self, numbers: Int32Array, levels: Image, table: Int32Array) -> Int32Array:
        """Multiply in place by the table's reciprocals of `levels`, and round."""
        cv2.LUT(levels, table, self._product)
        numbers *= self._product
        numbers += 2048
        numbers >>= 12
        return numbers


class CudaHistograms:
    """HSV histograms on the GPU."""

    def __init__(self, device: Device, frame_size: tuple[int, int]) -> None:
        self._kernel = device.compile("hsv")["hsv_histograms"]
        self._pixels = device.upload(_grid_pixels(frame_size))
        self._histograms = device.mirrored((3, 256), np.int32)
        self._values = device.mirrored((GRID_ROWS, GRID_COLUMNS), np.uint8)
        self._device = device

    def launch(self, frame: DeviceArray) -> tuple[MirroredArray, MirroredArray]:
        """Start the kernel, and return the arrays that make an `HsvSummary`."""
        samples, results = self._pixels.size, (self._histograms.device, self._values.device)
        self._device.clear(self._histograms.device)
        self._kernel(samples, frame, self._pixels, samples, *results)
        return self._histograms, self._values
