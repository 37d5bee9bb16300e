"""What differs from the road, as the foreground stage hands it on; and its plainest method."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from edged.kernels.interface import Bytes
from edged.kernels.pixels import largest_channel

CHANGE_LEVELS, CHANGE_SHARE = 8, 0.08  # of the road's brightness
_SPECK = np.ones((3, 3), np.uint8)

Mask = NDArray[np.bool_]


class Foreground(NamedTuple):
    mask: Mask
    view: Bytes
    road: Bytes


Segmenter = Callable[[Bytes, Bytes, float], Foreground]  # of the view, the background and the time


def by_difference(view: Bytes, road: Bytes, time_s: float) -> Foreground:
    """Taha 3.2, first step: the difference from our background, less its noise."""
    change = largest_channel(cv2.absdiff(view, road))
    return Foreground(cleaned(change > CHANGE_LEVELS + CHANGE_SHARE * grey(road)), view, road)


def grey(picture: Bytes) -> Bytes:
    return np.asarray(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY), np.uint8)


def cleaned(mask: Mask) -> Mask:
    """Without specks, thin lines and pinholes."""
    opened = cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_OPEN, _SPECK)
    return np.asarray(cv2.morphologyEx(opened, cv2.MORPH_CLOSE, _SPECK), bool)
