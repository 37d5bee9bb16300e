"""Bright-spot segmentation: how much each cell stands out as a lamp would.

It looks at red, in which head and tail lamps are both bright and blue bloom is dim. A lamp must
outshine its surroundings, the cells ahead and behind (a beam on the road does not), and the
background (a street lamp does not).
"""

from __future__ import annotations

import cv2
import numpy as np

from .background import scaled
from .device import Device, DeviceArray
from .interface import Bytes

CORE, SURROUND = 3, 13  # sides of squares, in cells
BEAM_ROWS = 5
ABOVE_ROAD = 25  # levels


def _mean(plane: cv2.typing.MatLike, side: int) -> Bytes:
    sums = cv2.boxFilter(
        plane, cv2.CV_16U, (side, side), normalize=False, borderType=cv2.BORDER_REPLICATE
    )
    return (sums // (side * side)).astype(np.uint8)


class CpuSpots:
    def __init__(self, valid: Bytes) -> None:
        self._valid = valid

    def run(self, view: Bytes, road: Bytes, gain: int) -> Bytes:
        red = cv2.extractChannel(view, 2)
        core = _mean(red, CORE)
        usual = scaled(_mean(cv2.extractChannel(road, 2), CORE), gain)
        padded = cv2.copyMakeBorder(core, BEAM_ROWS, BEAM_ROWS, 0, 0, cv2.BORDER_REPLICATE)
        beam = (padded[: len(core)].astype(np.uint16) + padded[2 * BEAM_ROWS :]) // 2
        contrast = cv2.subtract(core, cv2.max(_mean(red, SURROUND), beam.astype(np.uint8)))
        return np.asarray(contrast * (cv2.subtract(core, usual) > ABOVE_ROAD) * self._valid)


class CudaSpots:
    def __init__(self, device: Device, valid: DeviceArray) -> None:
        self._kernel = device.compile("spots")["spot_response"]
        self._valid = valid
        self._response = device.zeros(valid.shape, np.uint8)

    def run(self, view: DeviceArray, road: DeviceArray, gain: int) -> DeviceArray:
        size = self._valid.shape[::-1]
        self._kernel(self._valid.size, view, road, self._valid, *size, gain, self._response)
        return self._response
