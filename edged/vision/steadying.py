"""How far a shaking camera has moved its picture, by phase correlation on a small copy of it.

The picture is matched with its own average, in which traffic leaves no trace, so a lorry that
fills the frame moves nothing. A camera that is found steady is looked at only now and then.
"""

from __future__ import annotations

import math

import cv2
import numpy as np

from edged.kernels.interface import Bytes, Singles
from edged.road.geometry import Floats

CALM_PERIOD_S = 0.5
ALERT_S = 4.0  # after a shake, every frame is looked at for so long
SHAKE_CELLS = 0.7  # of the small copy
FURTHEST_SHARE = 0.15  # of the frame
CLEARLY_BETTER = 1.15
NOISE_CELLS, LOCAL_CELLS, TEXTURE_LEVELS = (2, 2), (7, 7), 6
MEMORY_S = 10.0
SETTLING_S = 5.0  # the lanes were drawn on the camera at rest, which is the mean of its shakes


class Steadier:
    _average: Singles
    _seen: Singles
    _at_rest: Singles
    _aligned: Singles

    def __init__(self) -> None:
        self._looked_s: float | None = None
        self._shaken_s = -math.inf
        self._looks = 0
        self._rest = np.zeros(2)

    def is_due(self, time_s: float) -> bool:
        if self._looked_s is None or time_s - self._shaken_s < ALERT_S:
            return True
        return time_s - self._looked_s >= CALM_PERIOD_S

    def shift(self, small: Bytes, frame_size: tuple[int, ...], time_s: float) -> tuple[int, int]:
        """In the frame's pixels, from the camera's rest."""
        if self._looked_s is None:
            self._seen, self._at_rest, self._aligned = np.empty((3, *small.shape), np.float32)
        seen = _texture(small, self._seen, self._aligned)
        if self._looked_s is None:
            self._average, self._looked_s = seen.copy(), time_s
        step_s, self._looked_s = min(time_s - self._looked_s, CALM_PERIOD_S), time_s
        self._looks += 1
        moved, aligned = self._align(seen)
        cv2.accumulateWeighted(aligned, self._average, max(step_s / MEMORY_S, 1 / self._looks))
        if moved is None:
            return 0, 0
        self._shaken_s = time_s
        self._rest = self._rest + (moved - self._rest) * max(step_s / SETTLING_S, 1 / self._looks)
        dx, dy = np.rint((moved - self._rest) * frame_size / small.shape[::-1]).astype(int).tolist()
        return dx, dy

    def _align(self, seen: Singles) -> tuple[Floats | None, Singles]:
        """How far it has moved, if that fits clearly better than rest; and it, moved back."""
        at_rest = _moved_back(seen, self._rest, self._at_rest)
        moved = np.array(cv2.phaseCorrelate(self._average, seen)[0])
        way = np.abs(moved - self._rest)
        if way.max() > SHAKE_CELLS and np.all(way < FURTHEST_SHARE * np.array(seen.shape[::-1])):
            aligned = _moved_back(seen, moved, self._aligned)
            fit, fit_at_rest = (float(np.vdot(self._average, one)) for one in (aligned, at_rest))
            if fit > CLEARLY_BETTER * fit_at_rest:
                return moved, aligned
        return None, at_rest


def _texture(small: Bytes, out: Singles, spare: Singles) -> Singles:
    """Local contrast, clipped so that a lamp weighs no more than a kerb."""
    np.copyto(spare, small)
    cv2.blur(spare, NOISE_CELLS, out)
    cv2.subtract(out, cv2.blur(out, LOCAL_CELLS, spare), out)
    return out.clip(-TEXTURE_LEVELS, TEXTURE_LEVELS, out=out)


def _moved_back(picture: Singles, moved: Floats, out: Singles) -> Singles:
    cv2.warpAffine(picture, np.column_stack([np.eye(2), -moved]), picture.shape[::-1], out)
    return out
