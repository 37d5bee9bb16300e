"""Small pictures of passing traffic, kept in memory until lanes have been learned from them.

Each is packed as its difference from the usual scene, so the bytes go on the vehicles.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from edged.capture.source import Frame
from edged.kernels.interface import Bytes

WIDTH_PX = 640  # of the longer side, at most
PERIOD_S = 0.06
SCENE_QUALITY, DIFFERENCE_QUALITY = 85, 75
SCENE_PICTURES = 64  # that share one packed scene
SCENE_STEP = np.array([3.0, 3, 3, 0])  # levels towards each picture, which makes it their median
MOST_PICTURES, MOST_BYTES = 1500, 8_000_000
STIR_SIZE, STIR_LEVELS, STIR_CELLS, STIR_S = (96, 54), 12, 3, 1.0
MEDIAN_OF = 21


class _Packed(NamedTuple):
    scene: Bytes
    difference: Bytes
    time_s: float


class Reel:
    """Only pictures in which something moves are kept, so a quiet road may take its time."""

    def __init__(self) -> None:
        self.frame_size = (0, 0)  # the camera's
        self.due_s = 0.0
        self._pictures: list[_Packed] = []
        self._bytes = 0
        self._glimpse: Bytes | None = None
        self._stirred_s = -np.inf
        self._usual = self._scene = np.zeros(0, np.uint8)  # as it is now, and as last packed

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
        small = np.asarray(cv2.resize(image, self.size, interpolation=cv2.INTER_AREA), np.uint8)
        self._follow_scene(small)
        glimpse = np.asarray(cv2.resize(small, STIR_SIZE, interpolation=cv2.INTER_AREA), np.uint8)
        change = 255 if self._glimpse is None else cv2.absdiff(glimpse, self._glimpse).max(axis=2)
        if np.count_nonzero(np.greater(change, STIR_LEVELS)) >= STIR_CELLS or self._glimpse is None:
            self._glimpse, self._stirred_s = glimpse, time_s
        if time_s - self._stirred_s < STIR_S:
            self._keep(small, time_s)

    def _follow_scene(self, small: Bytes) -> None:
        usual = self._usual if self._usual.shape == small.shape else small
        lowest, highest = cv2.subtract(usual, SCENE_STEP), cv2.add(usual, SCENE_STEP)
        self._usual = np.asarray(
            cv2.min(cv2.max(small, lowest, lowest), highest, highest), np.uint8
        )

    def _keep(self, small: Bytes, time_s: float) -> None:
        if len(self) % SCENE_PICTURES and self._scene.shape == small.shape:
            scene = self._pictures[-1].scene
        else:
            self._scene = _unpack(scene := _pack(self._usual, SCENE_QUALITY))
            self._bytes += scene.size
        halved = cv2.addWeighted(small, 0.5, self._scene, -0.5, 128, small)
        self._pictures.append(_Packed(scene, _pack(halved, DIFFERENCE_QUALITY), time_s))
        self._bytes += self._pictures[-1].difference.size

    def copy(self) -> Reel:
        twin = Reel()
        twin.frame_size, twin._pictures = self.frame_size, list(self._pictures)
        return twin

    def spread(self, count: int) -> Iterator[Frame]:
        """So many, from all along it. Each is unpacked as it is asked for."""
        packed_scene = None
        for index in sorted({*np.linspace(0, len(self) - 1, count).round().astype(int).tolist()}):
            packed = self._pictures[index]
            if packed.scene is not packed_scene:
                scene = _unpack(packed_scene := packed.scene)
            if scene.shape[1::-1] == self.size:  # a camera may change its size
                image = _unpack(packed.difference)
                cv2.addWeighted(image, 2, scene, 1, -256, image)
                yield Frame(image, packed.time_s)

    def empty_road(self) -> Bytes:
        """A colour at a time, as all the pictures at once would be the peak of memory."""
        return np.dstack([self._median(channel) for channel in range(3)])

    def _median(self, channel: int) -> Bytes:
        planes, count = np.empty((MEDIAN_OF, *self.size[::-1]), np.uint8), 0
        for count, frame in enumerate(self.spread(MEDIAN_OF), 1):
            planes[count - 1] = frame.image[..., channel]
        planes = planes[:count]
        planes.partition(len(planes) // 2, axis=0)
        return np.array(planes[len(planes) // 2])


def _pack(picture: cv2.typing.MatLike, quality: int) -> Bytes:
    options = [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1]
    return cv2.imencode(".jpg", picture, options)[1]


def _unpack(packed: Bytes) -> Bytes:
    return np.asarray(cv2.imdecode(packed, cv2.IMREAD_COLOR), np.uint8)
