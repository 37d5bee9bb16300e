"""Video stabilisation by phase correlation on a thumbnail of the frame.

The frame is registered against its own running average, in which traffic leaves no trace, so a
lorry that fills the frame causes no shift. A steady camera is checked only twice a second.
"""

from __future__ import annotations

import math

import cv2
import numpy as np

from edged.arrays import Float32Array, FloatArray, Image

IDLE_PERIOD_S = 0.5
ALERT_S = 4.0  # every frame is checked for this long after a shake
SHAKE_CELLS = 0.7  # in pixels of the thumbnail
MAX_SHIFT_SHARE = 0.15  # of the frame
MIN_FIT_RATIO = 1.15
NOISE_CELLS, LOCAL_CELLS, TEXTURE_LEVELS = (2, 2), (7, 7), 6
MEMORY_S = 10.0
SETTLING_S = 5.0  # the time over which the rest position is averaged


class Stabilizer:
    """Estimates how far camera shake has shifted each frame."""

    _average: Float32Array
    _texture: Float32Array
    _at_rest: Float32Array
    _aligned: Float32Array

    def __init__(self) -> None:
        self._checked_s: float | None = None
        self._shaken_s = -math.inf
        self._checks = 0
        self._rest = np.zeros(2)

    def is_due(self, time_s: float) -> bool:
        if self._checked_s is None or time_s - self._shaken_s < ALERT_S:
            return True
        return time_s - self._checked_s >= IDLE_PERIOD_S

    def shift(self, small: Image, frame_size: tuple[int, ...], time_s: float) -> tuple[int, int]:
        """Return the frame's shift from the camera's rest position, in frame pixels."""
        if self._checked_s is None:
            self._texture, self._at_rest, self._aligned = np.empty((3, *small.shape), np.float32)
        texture = _texture(small, self._texture, self._aligned)
        if self._checked_s is None:
            self._average, self._checked_s = texture.copy(), time_s
        step_s, self._checked_s = min(time_s - self._checked_s, IDLE_PERIOD_S), time_s
        self._checks += 1
        moved, aligned = self._align(texture)
        cv2.accumulateWeighted(aligned, self._average, max(step_s / MEMORY_S, 1 / self._checks))
        if moved is None:
            return 0, 0
        self._shaken_s = time_s
        self._rest = self._rest + (moved - self._rest) * max(step_s / SETTLING_S, 1 / self._checks)
        dx, dy = np.rint((moved - self._rest) * frame_size / small.shape[::-1]).astype(int).tolist()
        return dx, dy

    def _align(self, texture: Float32Array) -> tuple[FloatArray | None, Float32Array]:
        """Return the shift, if it fits clearly better than none, and the aligned texture."""
        at_rest = _moved_back(texture, self._rest, self._at_rest) if self._rest.any() else texture
        fit_to_beat = MIN_FIT_RATIO * float(np.vdot(self._average, at_rest))
        # No shift can fit better than the product of the two norms, which often spares the search.
        if fit_to_beat >= cv2.norm(self._average) * cv2.norm(texture):
            return None, at_rest
        moved = np.array(cv2.phaseCorrelate(self._average, texture)[0])
        way = np.abs(moved - self._rest)
        if way.max() > SHAKE_CELLS and np.all(
            way < MAX_SHIFT_SHARE * np.array(texture.shape[::-1])
        ):
            aligned = _moved_back(texture, moved, self._aligned)
            if np.vdot(self._average, aligned) > fit_to_beat:
                return moved, aligned
        return None, at_rest


def _texture(small: Image, out: Float32Array, scratch: Float32Array) -> Float32Array:
    """Return the local contrast, clipped so that a lamp weighs no more than a kerb."""
    np.copyto(scratch, small)
    cv2.blur(scratch, NOISE_CELLS, out)
    cv2.subtract(out, cv2.blur(out, LOCAL_CELLS, scratch), out)
    return out.clip(-TEXTURE_LEVELS, TEXTURE_LEVELS, out=out)


def _moved_back(image: Float32Array, moved: FloatArray, out: Float32Array) -> Float32Array:
    cv2.warpAffine(image, np.column_stack([np.eye(2), -moved]), image.shape[::-1], out)
    return out
