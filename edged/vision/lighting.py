"""Classifies a frame as day or night from its HSV histograms (Taha et al., 3.1) and other cues."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, Protocol

import numpy as np

Mode = Literal["day", "night"]
LightingMethod = Literal["auto", "hsv_rule", "day", "night"]

WARM_SHARE, BRIGHT_SHARE = 0.6, 0.25  # the paper's Th_H and Th_V

# The sun's height biases the score but never decides alone, since a tunnel is dark at noon.
TWILIGHT_DEG, SUN_FACTORS = (-8.0, 4.0), (1.6, 0.8)
# So does what the camera has learned. Together they reach no further than the larger of the two.
MAX_LEARNED_BIAS = 1.5
BIAS_RANGE = (1 / MAX_LEARNED_BIAS, max(SUN_FACTORS))
HYSTERESIS = 1.12
CHECK_PERIOD_S = 0.5
SETTLED_PERIOD_S = 2.0  # while the pictures agree with the mode
DWELL_S = 5.0


class MeasuredFrame(Protocol):
    """What the switch needs of a frame's `LightingFeatures`."""

    @property
    def warm(self) -> float: ...

    @property
    def bright(self) -> float: ...

    def night_cues(self) -> dict[str, float]: ...


def hsv_rule(measures: MeasuredFrame) -> float:
    """Score the paper's test, n_H above Th_H and n_V below Th_V. The score is over 1 by night."""
    return min(measures.warm / WARM_SHARE, (1 - measures.bright) / (1 - BRIGHT_SHARE))


def night_score(
    measures: MeasuredFrame, sun_height_deg: float | None = None, learned_bias: float = 1.0
) -> float:
    """Return the strongest cue's score, biased by the sun and the memory. Over 1 is night."""
    sun = 1.0 if sun_height_deg is None else np.interp(sun_height_deg, TWILIGHT_DEG, SUN_FACTORS)
    return max(measures.night_cues().values()) * float(np.clip(sun * learned_bias, *BIAS_RANGE))


def mode_for(score: float) -> Mode:
    """Return the mode that a night score indicates."""
    return "night" if score > 1 else "day"


class LightingSwitch:
    """The day and night switch. The first frame sets it, and hysteresis keeps it steady."""

    def __init__(self, method: LightingMethod, sun_height: Callable[[float], float | None]) -> None:
        self.mode: Mode = "night" if method == "night" else "day"
        self._method = method
        self._sun_height = sun_height
        self._checked_s: float | None = None
        self._evidence_s = 0.0
        self._last: tuple[MeasuredFrame, float] | None = None

    @property
    def reason(self) -> str:
        """Why it is in its present mode, in words for the user."""
        if self._last is None:
            return "set in the config" if self._method in ("day", "night") else "no picture yet"
        measures, score = self._last
        cues = measures.night_cues()
        cue = "the HSV rule" if self._method == "hsv_rule" else max(cues, key=cues.__getitem__)
        waiting = "" if mode_for(score) == self.mode else ", not yet clear or lasting enough"
        seen = cue if score > 1 else "no sign of night"
        return f"{seen}{waiting} (nightness {score:.2f}, against a limit of 1)"

    def is_due(self, time_s: float) -> bool:
        if self._method in ("day", "night"):
            return False
        if self._checked_s is None or self._last is None:
            return True
        is_settled = not self._evidence_s and mode_for(self._last[1]) == self.mode
        return time_s - self._checked_s >= (SETTLED_PERIOD_S if is_settled else CHECK_PERIOD_S)

    def update(self, measures: MeasuredFrame, time_s: float, learned_bias: float = 1.0) -> None:
        """Weigh a frame. `learned_bias` is what the camera's `LightingMemory` makes of it."""
        if self._method == "hsv_rule":
            score = hsv_rule(measures)
        else:
            score = night_score(measures, self._sun_height(time_s), learned_bias)
        if self._checked_s is None:
            self.mode = mode_for(score)
        else:
            differs = score > HYSTERESIS if self.mode == "day" else score < 1 / HYSTERESIS
            step_s = min(time_s - self._checked_s, 2 * CHECK_PERIOD_S)
            self._evidence_s = max(0.0, self._evidence_s + (step_s if differs else -step_s))
            if self._evidence_s >= DWELL_S:
                self.mode, self._evidence_s = "night" if self.mode == "day" else "day", 0.0
        self._checked_s, self._last = time_s, (measures, score)
