"""Peak finding in the box CNN's heatmap.

A peak's outputs are averaged with those of its eight neighbours, each by how near its log odds are
to the peak's. That steadies the box from frame to frame.
"""

from __future__ import annotations

import cv2
import numpy as np

from ._arrays import Float32Array, Int32Array
from .box_layout import OUTPUTS
from .box_quantise import MAX_OUTPUT, OUTPUT_STEPS
from .device import THREADS_PER_BLOCK, Device, DeviceArray, MirroredArray

MIN_LOG_ODDS = -3 * OUTPUT_STEPS // 2  # a probability of 0.18
WEIGHT_RANGE = 2 * OUTPUT_STEPS  # a neighbour whose log odds are so much lower has no weight
# A row of a table of peaks. Its column, row and outputs are sums that `weight` divides.
PEAK_FIELDS = ("weight", "log odds", "column", "row", *OUTPUTS[1:])
USUAL_PEAKS = 63  # so many come down from the GPU at once, and more cost a second wait

_NEIGHBOURS = np.ones((3, 3), np.uint8)
_STEPS = np.mgrid[-1:2, -1:2].reshape(2, 9)  # in raster order, so the first four come earlier


class CpuPeaks:
    """Finds the peaks of an output, in the raster order of their squares of 2 by 2 cells."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._padded = np.full((shape[0] + 2, shape[1] + 2), -2 * MAX_OUTPUT, np.float32)
        self._highest = np.empty_like(self._padded)
        self._is_peak = np.empty(self._padded.shape, np.bool_)

    def run(self, output: Float32Array) -> Int32Array:
        odds, highest = self._padded, self._highest
        odds[1:-1, 1:-1] = output[..., 0]
        np.maximum(cv2.dilate(odds, _NEIGHBOURS, highest), MIN_LOG_ODDS, out=highest)
        found = np.flatnonzero(np.equal(odds, highest, self._is_peak))
        if not len(found):
            return np.empty((0, len(PEAK_FIELDS)), np.int32)
        rows, columns = np.array(np.divmod(found, odds.shape[1]))[..., None] - 1 + _STEPS[:, None]
        around = odds[rows + 1, columns + 1]
        weights = np.maximum(around - around[:, 4:5] + WEIGHT_RANGE, 0)
        outputs = output.reshape(-1, len(OUTPUTS)).take(
            rows * output.shape[1] + columns, 0, mode="clip"
        )
        table = np.column_stack(
            [
                weights.sum(axis=1),
                around[:, 4],
                (weights * columns).sum(axis=1),
                (weights * rows).sum(axis=1),
                (weights[..., None] * outputs[..., 1:]).sum(axis=1),
            ]
        ).astype(np.int32)
        order = np.lexsort((columns[:, 4] // 2, rows[:, 4] // 2))
        is_first = around[:, :4].max(axis=1) < around[:, 4]  # of neighbours that are equally high
        return np.asarray(table[order[is_first[order]]])


class CudaPeaks:
    """The same on a GPU, which finds them in any order."""

    def __init__(self, device: Device, output: DeviceArray) -> None:
        rows, columns, _ = output.shape
        most = rows * columns // 4  # a square of 2 by 2 cells holds one peak at most
        self._device = device
        self._table = device.mirrored((1 + most, len(PEAK_FIELDS) + 1), np.int32)
        kernel = device.compile("box_peaks")["find_box_peaks"]
        self._launch = kernel.bind(THREADS_PER_BLOCK, output, columns, rows, self._table.device)

    def launch(self) -> MirroredArray:
        """Start the kernel, and return the head of the table, to fetch and pass to `read`."""
        self._launch()
        return self._table.head(1 + USUAL_PEAKS)

    def read(self, table: Int32Array) -> Int32Array:
        if (end := 1 + int(table[0, 0])) > len(table):
            (table,) = self._device.fetch(self._table.head(end))
        return np.asarray(table[1 + np.argsort(table[1:end, -1]), :-1])
