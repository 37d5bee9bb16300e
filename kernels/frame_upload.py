"""Uploads a frame to the GPU when a kernel first needs it, and only the rows that it reads."""

from __future__ import annotations

import numpy as np

from ._arrays import Image
from .device import Device, DeviceArray, MirroredArray


class FrameUploader:
    """On the GPU, the rows that were not asked for still hold those of earlier frames."""

    def __init__(self, device: Device, frame_size: tuple[int, int]) -> None:
        self._device, self._height = device, frame_size[1]
        self._mirror = device.mirrored((*frame_size[::-1], 3), np.uint8)
        self.image: Image = self._mirror.host
        self._sent = range(0)

    def load(self, image: Image) -> None:
        self.image, self._sent = image, range(0)

    def whole(self) -> DeviceArray:
        return self.rows(0, self._height - 1)

    def rows(self, first: int, last: int) -> DeviceArray:
        """Return the frame with at least these rows, which are clamped as the kernels do it."""
        first = min(max(first, 0), self._height - 2)
        last = min(max(last, first + 1), self._height - 1)
        if first not in self._sent or last not in self._sent:
            self._sent, band = range(first, last + 1), slice(first, last + 1)
            device, host = self._mirror
            self._device.send(MirroredArray(device[band], host[band]), self.image[band])
        return self._mirror.device
