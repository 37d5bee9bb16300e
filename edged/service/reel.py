"""Small pictures of passing traffic, kept in memory until lanes have been learned from them."""

from __future__ import annotations

from collections.abc import Iterator

import cv2
import numpy as np

from edged.capture.source import Frame
from edged.kernels.interface import Bytes

WIDTH_PX = 640  # of the longer side, at most
PERIOD_S = 0.06
JPEG_QUALITY = 85
MOST_PICTURES, MOST_BYTES = 1500, 30_000_000
STIR_SIZE, STIR_LEVELS, STIR_CELLS, STIR_S = (96, 54), 12, 3, 1.0
MEDIAN_OF = 21


class Reel:
    """Only pictures in which something moves are kept, so a quiet road may take its time."""

    def __init__(self) -> None:
        self.frame_size = (0, 0)  # the camera's
        self.due_s = 0.0
        self._pictures: list[tuple[Bytes, float]] = []
        self._bytes = 0
        self._glimpse: Bytes | None = None
        self._stirred_s = -np.inf

    def __len__(self) -> int:
        return len(self._pictures)

    def __iter__(self) -> Iterator[Frame]:
        return self.spread(len(self))

    @property
    def is_full(self) -> bool:
        return len(self) >= MOST_PICTURES or self._bytes >= MOST_BYTES

    @property
    def size(self) -> tuple[int, int]:
        zoom = min(1, WIDTH_PX / max(self.frame_size))
        return round(self.frame_size[0] * zoom), round(self.frame_size[1] * zoom)

    def add(self, image: Bytes, time_s: float) -> None:
        if time_s < self.due_s or self.is_full:
            return
        self.frame_size, self.due_s = (image.shape[1], image.shape[0]), time_s + PERIOD_S
        small = cv2.resize(image, self.size, interpolation=cv2.INTER_AREA)
        glimpse = np.asarray(cv2.resize(small, STIR_SIZE, interpolation=cv2.INTER_AREA), np.uint8)
        change = 255 if self._glimpse is None else cv2.absdiff(glimpse, self._glimpse).max(axis=2)
        if np.count_nonzero(np.greater(change, STIR_LEVELS)) >= STIR_CELLS or self._glimpse is None:
            self._glimpse, self._stirred_s = glimpse, time_s
        if time_s - self._stirred_s < STIR_S:
            packed = cv2.imencode(".jpg", small, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])[1]
            self._pictures.append((packed, time_s))
            self._bytes += packed.size

    def copy(self) -> Reel:
        twin = Reel()
        twin.frame_size, twin._pictures = self.frame_size, list(self._pictures)
        return twin

    def spread(self, count: int) -> Iterator[Frame]:
        """So many, from all along it. Each is unpacked as it is asked for."""
        for index in np.unique(np.linspace(0, len(self) - 1, count).round().astype(int)):
            packed, time_s = self._pictures[index]
            image = np.asarray(cv2.imdecode(packed, cv2.IMREAD_COLOR), np.uint8)
            if image.shape[1::-1] == self.size:  # a camera may change its size
                yield Frame(image, time_s)

    def empty_road(self) -> Bytes:
        """A colour at a time, as all the pictures at once would be the peak of memory."""
        return np.dstack([self._median(channel) for channel in range(3)])

    def _median(self, channel: int) -> Bytes:
        images = (frame.image[..., channel] for frame in self.spread(MEDIAN_OF))
        planes = np.fromiter(images, (np.uint8, self.size[::-1]))
        planes.partition(len(planes) // 2, axis=0)
        return np.array(planes[len(planes) // 2])
