"""Arithmetic that the CPU's kernels share. Given `out`, none of it allocates a picture."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import cv2
import numpy as np
from numpy.typing import NDArray

from .interface import UNIT_GAIN, Bytes


@cache
def _gain_table(gain: int) -> Bytes:
    return np.minimum(255, (np.arange(256) * gain + UNIT_GAIN // 2) // UNIT_GAIN).astype(np.uint8)


def scaled(picture: Bytes, gain: int, out: Bytes | None = None) -> Bytes:
    """The picture itself, if the gain changes nothing."""
    return picture if gain == UNIT_GAIN else np.asarray(cv2.LUT(picture, _gain_table(gain), out))


def largest_channel(
    picture: cv2.typing.MatLike, out: Bytes | None = None, spare: Sequence[Bytes] = ()
) -> Bytes:
    """It works in three `spare` planes."""
    blue, green, red = cv2.split(picture, spare)
    return np.asarray(cv2.max(cv2.max(blue, green, blue), red, out))


def halve(picture: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    rows, columns = picture.shape[0] // 2, picture.shape[1] // 2
    even = picture[: 2 * rows, : 2 * columns]
    return np.asarray(cv2.resize(even, (columns, rows), out, interpolation=cv2.INTER_AREA))


def box_mean(
    plane: cv2.typing.MatLike,
    size: tuple[int, int],
    border: int,
    out: Bytes,
    sums: NDArray[np.uint16],
) -> Bytes:
    """Rounded down, as on the GPU."""
    cv2.boxFilter(plane, cv2.CV_16U, size, sums, normalize=False, borderType=border)
    sums //= size[0] * size[1]
    np.copyto(out, sums, "unsafe")
    return out
