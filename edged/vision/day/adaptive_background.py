"""A Kalman background that is fed local estimates of light and noise (Zhou et al., II-A)."""

from __future__ import annotations

import cv2
import numpy as np

from edged.kernels.interface import Bytes, Singles
from edged.road.geometry import Floats
from edged.vision.day.foreground import Foreground, Mask, cleaned, grey

WINDOW_CELLS, STEP_CELLS = 30, 10
RLS_ORDER, FORGETTING, RLS_SPREAD = 4, 0.99, 0.01
NOISE_VARIANCE = (4.0, 64.0)  # levels squared
ROAD_SIGMAS = 3.0
LEAST_ROAD_SHARE = 0.25  # of a window, to measure in it
DRIFT = 4.0  # the system error Q, in levels squared a second
ABSORB_S = 20.0  # for what covers the road to fade into it
LEAST_CHANGE_LEVELS = 12
EXPOSURE_STEP_CELLS = 7  # so few are enough for a median


class RlsFilter:
    """One for each window: predicts a series from its last four values."""

    def __init__(self, first: Floats) -> None:
        self._past = np.repeat(first[..., None], RLS_ORDER, axis=-1)
        self._weights = np.full_like(self._past, 1 / RLS_ORDER)
        self._spread = np.tile(RLS_SPREAD * np.eye(RLS_ORDER), (*first.shape, 1, 1))

    def predict(self) -> Floats:
        return np.asarray((self._weights * self._past).sum(axis=-1))

    def learn(self, value: Floats) -> None:
        leverage = (self._spread @ self._past[..., None])[..., 0]
        gain = leverage / (FORGETTING + (self._past * leverage).sum(axis=-1, keepdims=True))
        self._weights += gain * (value - self.predict())[..., None]
        spread = self._spread - gain[..., None] * leverage[..., None, :]
        # Forgetting would wind the spread up for ever on a series that stands still.
        room = RLS_SPREAD * RLS_ORDER / np.trace(spread, axis1=-2, axis2=-1)
        spread *= np.minimum(1 / FORGETTING, room)[..., None, None]
        self._spread = (spread + spread.swapaxes(-1, -2)) / 2
        self._past = np.concatenate([value[..., None], self._past[..., :-1]], axis=-1)


class AdaptiveBackground:
    _road: Singles
    _time_s: float | None = None

    def __init__(self, shape: tuple[int, int]) -> None:
        windows = _window_means(np.zeros(shape, np.float32))
        self._light, self._noise = RlsFilter(windows), RlsFilter(windows + NOISE_VARIANCE[1])
        self._doubt = np.full(shape, NOISE_VARIANCE[0], np.float32)  # the Kalman filter's P

    def __call__(self, view: Bytes, road: Bytes, time_s: float) -> Foreground:
        """It keeps a grey background of its own. `road` only shows where that has gone astray."""
        seen = grey(view).astype(np.float32)
        if self._time_s is None:
            self._road, self._time_s = seen.copy(), time_s
        step_s, self._time_s = min(time_s - self._time_s, 1.0), time_s
        valid = seen > 0
        if valid.any():  # an exposure jump, which no series foretells
            self._road += np.median((seen - self._road)[valid][::EXPOSURE_STEP_CELLS]) * valid
        light, noise = self._light_and_noise(seen - self._road, valid)
        self._road = (self._road + light).clip(0, 255) * valid  # eq. 1
        change = seen - self._road
        covered = change**2 > ROAD_SIGMAS**2 * noise
        # The paper has no way back for a window whose light has followed a grey vehicle.
        astray = covered & (cv2.absdiff(grey(view), grey(road)) < LEAST_CHANGE_LEVELS)
        self._road[astray], covered[astray], change[astray] = seen[astray], False, 0
        self._doubt += DRIFT * step_s * ~covered
        gain = np.where(covered, step_s / ABSORB_S, self._doubt / (self._doubt + noise))
        self._road += gain * change
        self._doubt *= 1 - gain
        own_road = cv2.cvtColor(cv2.convertScaleAbs(self._road), cv2.COLOR_GRAY2BGR)
        mask = cleaned(covered & (np.abs(change) > LEAST_CHANGE_LEVELS))
        return Foreground(mask, view, np.asarray(own_road, np.uint8))

    def _light_and_noise(self, change: Singles, valid: Mask) -> tuple[Singles, Singles]:
        """Eq. 3: m and s, measured on the cells that the RLS filters' predictions explain."""
        light, noise = self._light.predict(), self._noise.predict().clip(*NOISE_VARIANCE)
        miss = change - _spread_over(light, change)
        bare = valid & (miss**2 < ROAD_SIGMAS**2 * _spread_over(noise, change))
        share, first, second = (_window_means(bare * change**power) for power in range(3))
        measured = share > LEAST_ROAD_SHARE
        share = share.clip(LEAST_ROAD_SHARE)
        light = np.where(measured, first / share, 0)
        noise = np.where(measured, second / share - light**2, noise).clip(*NOISE_VARIANCE)
        self._light.learn(light)
        self._noise.learn(noise)
        return _spread_over(light, change), _spread_over(noise, change)


def _window_means(cells: np.ndarray) -> Floats:
    middles = np.s_[STEP_CELLS // 2 :: STEP_CELLS]
    return np.asarray(cv2.blur(cells, (WINDOW_CELLS, WINDOW_CELLS))[middles, middles], float)


def _spread_over(windows: Floats, cells: Singles) -> Singles:
    return np.asarray(cv2.resize(windows.astype(np.float32), cells.shape[::-1]), np.float32)
