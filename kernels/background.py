"""The empty road, learned as the colour that each cell keeps coming back to.

A cell holds the road's colour and one rival, each with the time for which it has been seen. The
rival takes over when it has been seen longer. Passing vehicles never agree on a colour, so this
finds the road even where it is covered more often than not, which a median cannot.
"""

from __future__ import annotations

import cv2
import numpy as np

from .device import THREADS_PER_BLOCK, Device, DeviceArray, Mirrored
from .interface import UNIT_GAIN, Bytes, Counts
from .pixels import largest_channel, scaled

GAIN_STRIDE = 4  # cells
MATCH_LEVELS, MATCH_SHARE = 4, 12  # colours match within 4 levels and a 12th of their brightness
MEMORY_MS = 30_000

_TOLERANCES = (MATCH_LEVELS + np.arange(256) // MATCH_SHARE).astype(np.uint8)


class _Gains:
    def __init__(self, valid: Bytes) -> None:
        rows, columns = np.nonzero(valid[::GAIN_STRIDE, ::GAIN_STRIDE])
        self._places = (rows * valid.shape[1] + columns) * GAIN_STRIDE * 3 + np.c_[:3]
        self._levels = np.empty(self._places.shape, np.uint8)
        self._wide = np.empty(self._places.shape, np.intp)
        self._sums = list(np.empty((3, len(rows)), np.intp))

    def histogram(self, view: Bytes, road: Bytes) -> Counts:
        gains, expected, half = self._sums
        for picture, sums in ((view, gains), (road, expected)):
            np.copyto(self._wide, picture.take(self._places, None, self._levels, "clip"))
            blue, green, red = self._wide  # NumPy 1 would allocate for a `sum`
            np.add(np.add(blue, green, sums), red, sums)
            sums += 3
        gains *= UNIT_GAIN
        gains += np.right_shift(expected, 1, half)
        gains //= expected
        return np.bincount(np.minimum(gains, 255, out=gains), minlength=256).astype(np.int32)


class CpuBackground:
    def __init__(self, valid: Bytes) -> None:
        self.road, self._rival, *self._pictures = np.zeros((4, *valid.shape, 3), np.uint8)
        self._road_ms, self._rival_ms, self._step_ms = np.zeros((3, *valid.shape), np.uint16)
        self._is_road, self._is_rival, self._mask, *self._spare = np.zeros(
            (6, *valid.shape), np.uint8
        )
        self._steps_ms = np.zeros((4, 256), np.uint16)
        self._gains = _Gains(valid)

    def start(self, view: Bytes) -> None:
        self.road[:] = self._rival[:] = view

    def gain_histogram(self, view: Bytes) -> Counts:
        return self._gains.histogram(view, self.road)

    def update(self, view: Bytes, gain: int, elapsed_ms: int) -> None:
        road, rival = (scaled(model, gain, model) for model in (self.road, self._rival))
        is_road, is_rival, mask = self._is_road, self._is_rival, self._mask
        self._match(view, road, is_road)
        self._match(view, rival, is_rival)
        cv2.subtract(is_rival, is_road, is_rival)
        self._step_towards(view, road, is_road)
        self._step_towards(view, rival, is_rival)

        is_road &= 1
        is_rival &= 2
        verdicts = np.bitwise_or(is_road, is_rival, is_road)
        self._count_time(verdicts, elapsed_ms)
        road_ms, rival_ms = self._road_ms, self._rival_ms
        np.equal(rival_ms, 0, mask.view(np.bool_))
        cv2.copyTo(view, cv2.subtract(mask, verdicts, mask), rival)

        if cv2.countNonZero(cv2.compare(rival_ms, road_ms, cv2.CMP_GT, mask)):
            self._swap(road, rival, self._pictures[0])
            self._swap(road_ms, rival_ms, self._step_ms)

    def _match(self, view: Bytes, model: Bytes, out: Bytes) -> None:
        """A mask, of 255 and 0."""
        tolerance = cv2.LUT(largest_channel(model, out, self._spare), _TOLERANCES, out)
        differences = cv2.absdiff(view, model, self._pictures[0])
        difference = largest_channel(differences, self._mask, self._spare)
        cv2.compare(difference, tolerance, cv2.CMP_LT, out)

    def _step_towards(self, view: Bytes, model: Bytes, where: Bytes) -> None:
        stepped, ones = self._pictures
        ones.fill(1)
        cv2.min(view, cv2.add(model, ones, stepped), stepped)
        cv2.max(stepped, cv2.subtract(model, ones, ones), stepped)
        cv2.copyTo(stepped, where, model)

    def _count_time(self, verdicts: Bytes, elapsed_ms: int) -> None:
        steps = self._steps_ms  # by verdict: a new colour, the road, the rival
        steps[:, :3] = [
            (0, elapsed_ms, 0),
            (elapsed_ms // 4, 0, elapsed_ms // 2),
            (0, 0, elapsed_ms),
            (elapsed_ms, 0, 0),
        ]
        for times_ms, gain, loss in ((self._road_ms, *steps[:2]), (self._rival_ms, *steps[2:])):
            cv2.add(times_ms, cv2.LUT(verdicts, gain, self._step_ms), times_ms)
            cv2.subtract(times_ms, cv2.LUT(verdicts, loss, self._step_ms), times_ms)  # stops at 0
        np.minimum(self._road_ms, MEMORY_MS, out=self._road_ms)

    def _swap(self, first: np.ndarray, second: np.ndarray, spare: np.ndarray) -> None:
        np.copyto(spare, first)
        cv2.copyTo(second, self._mask, first)
        cv2.copyTo(spare, self._mask, second)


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
