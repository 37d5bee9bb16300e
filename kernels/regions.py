"""Labelling the peaks of a response, and the statistics of each."""

from __future__ import annotations

import cv2
import numpy as np

from .device import Device, DeviceArray, Mirrored
from .interface import REGION, REGION_FIELDS, Bytes, PeakRule, Regions

SUMMIT_PERCENT = 80
USUAL_REGIONS = 255  # fetched in one copy; a frame with more costs a second


def find_regions(response: Bytes, rule: PeakRule) -> Regions:
    cells = np.flatnonzero(response > rule.floor)
    if not len(cells):
        return np.zeros(0, REGION)
    window = np.ones((2 * rule.rows + 1, 2 * rule.columns + 1), np.uint8)
    strongest = cv2.dilate(response, window).take(cells).astype(np.int32)
    weights = response.take(cells).astype(np.int32)
    marked = np.flatnonzero(100 * weights >= rule.percent * strongest)
    mask = np.zeros_like(response)
    mask.put(cells[marked], 1)
    labels = cv2.connectedComponents(mask, connectivity=8)[1].take(cells[marked])

    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order], prepend=0))
    kept = marked[order]
    cells, weights, strongest = cells[kept], weights[kept], strongest[kept]
    rows, columns = np.divmod(cells, response.shape[1])
    regions = np.empty(len(starts), REGION)
    for name, combine, values in (
        ("first", np.minimum, cells),
        ("area", np.add, np.ones_like(cells)),
        ("left", np.minimum, columns),
        ("top", np.minimum, rows),
        ("right", np.maximum, columns),
        ("bottom", np.maximum, rows),
        ("mass", np.add, weights),
        ("column_moment", np.add, weights * columns),
        ("row_moment", np.add, weights * rows),
        ("peak", np.maximum, weights),
        ("summit", np.maximum, 100 * weights >= SUMMIT_PERCENT * strongest),
    ):
        regions[name] = combine.reduceat(values, starts)
    return _in_order(regions)


def _in_order(regions: Regions) -> Regions:
    return regions[np.argsort(regions["first"])]


class CudaRegions:
    def __init__(self, device: Device, shape: tuple[int, int]) -> None:
        self._kernels = device.compile("regions")
        self._parents, self._slots = (device.zeros(shape, np.int32) for _ in range(2))
        self._summits = device.zeros(shape, np.uint8)
        most_regions = -(-shape[0] // 2) * -(-shape[1] // 2)
        self._table = device.mirrored((1 + most_regions, len(REGION_FIELDS)), np.int32)
        self._device = device

    def run(self, response: DeviceArray, rule: PeakRule) -> Regions:
        return self.read(*self._device.fetch(self.launch(response, rule)))

    def launch(self, response: DeviceArray, rule: PeakRule) -> Mirrored:
        """What to fetch for `read`."""
        cells, size, table = response.size, response.shape[::-1], self._table.device
        parents, slots, summits = self._parents, self._slots, self._summits
        self._kernels["mark_peaks"](cells, response, *size, *rule, parents, summits, table)
        self._kernels["join_neighbours"](cells, *size, parents)
        self._kernels["open_regions"](cells, parents, *size, slots, table)
        self._kernels["measure_regions"](cells, response, summits, parents, slots, *size, table)
        return self._table.head(1 + USUAL_REGIONS)

    def read(self, rows: np.ndarray) -> Regions:
        count = int(rows[0, 0])
        if count > USUAL_REGIONS:
            (rows,) = self._device.fetch(self._table.head(1 + count))
        return _in_order(rows[1 : 1 + count].view(REGION).ravel())
