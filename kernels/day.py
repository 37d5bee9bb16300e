"""Day segmentation: what differs from the road, and the dark edge under each vehicle.

An edge cell is darker than both the road and the cell below it. Whatever covers the road below is
taken off, so a windscreen, which has a bonnet under it, scores little.
"""

from __future__ import annotations

import cv2
import numpy as np

from .background import largest_channel, scaled
from .device import Device, DeviceArray, Mirrored
from .interface import Bytes, Counts

EDGE_ROWS = 3  # over which an edge turns from dark to road
ROAD_ROWS = 3  # below those, which must be bare
SMOOTH_COLUMNS, SMOOTH_ROWS = 9, 3
DARK_FLOOR, CHANGE_FLOOR = 8, 30  # levels added to the road's, so that noise in the dark is small
MOST_CHANGE = 150

_PER_DARK_LEVEL = (65536 // (np.arange(256) + DARK_FLOOR)).astype(np.int32)
_PER_CHANGE_LEVEL = (65536 // (np.arange(256) + CHANGE_FLOOR)).astype(np.int32)
_THICKEN = np.ones((3, 1), np.uint8)


def _relative(levels: cv2.typing.MatLike, road_grey: cv2.typing.MatLike, table: Counts) -> Counts:
    return np.asarray(levels * cv2.LUT(road_grey, table), np.int32) >> 8


class CpuDayEdges:
    def __init__(self, valid: Bytes) -> None:
        self._rows = max(0, len(valid) - EDGE_ROWS - ROAD_ROWS + 1)
        self._usable = valid[: self._rows] & valid[EDGE_ROWS + 1 :][: self._rows]
        self._edges = np.zeros_like(valid)

    def run(self, view: Bytes, road: Bytes, gain: int) -> tuple[Bytes, Bytes]:
        """The edge response, and the change from the road."""
        road = scaled(road, gain)
        grey, road_grey = (cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY) for picture in (view, road))
        difference = largest_channel(cv2.absdiff(view, road))
        change = np.minimum(MOST_CHANGE, _relative(difference, road_grey, _PER_CHANGE_LEVEL))
        if rows := self._rows:
            lighter = cv2.min(road_grey[:rows], grey[EDGE_ROWS:][:rows])
            darker = cv2.subtract(lighter, grey[:rows])
            darkness = _relative(darker, road_grey[:rows], _PER_DARK_LEVEL)
            covered = sum(change[EDGE_ROWS + below :][:rows] for below in range(ROAD_ROWS))
            self._edges[:rows] = np.maximum(0, darkness - covered // ROAD_ROWS) * self._usable
        sums = cv2.boxFilter(
            cv2.dilate(self._edges, _THICKEN),
            cv2.CV_16U,
            (SMOOTH_COLUMNS, SMOOTH_ROWS),
            normalize=False,
            borderType=cv2.BORDER_CONSTANT,
        )
        return (sums // (SMOOTH_COLUMNS * SMOOTH_ROWS)).astype(np.uint8), change.astype(np.uint8)


class CudaDayEdges:
    def __init__(self, device: Device, valid: DeviceArray) -> None:
        self._kernels = device.compile("day")
        self._valid = valid
        self._planes = [device.zeros(valid.shape, np.uint8) for _ in range(3)]
        self._change = device.mirrored(valid.shape, np.uint8)

    def run(self, view: DeviceArray, road: DeviceArray, gain: int) -> tuple[DeviceArray, Mirrored]:
        change, darkness, edges, response = self._change.device, *self._planes
        cells, size = self._valid.size, self._valid.shape[::-1]
        self._kernels["compare_with_road"](cells, view, road, *size, gain, change, darkness)
        self._kernels["find_edges"](cells, change, darkness, self._valid, *size, edges)
        self._kernels["smooth_edges"](cells, edges, *size, response)
        return response, self._change
