"""Day or night, from a picture's HSV histograms (Taha et al., section 3.1)."""

from __future__ import annotations

from typing import Literal, NamedTuple

from edged.kernels.interface import Counts

Mode = Literal["day", "night"]

# The paper's 0.2 and 0.8 of the hue circle, on OpenCV's scale of 180.
HUE_LOW, HUE_HIGH = 36, 144
BRIGHT_VALUE, DARK_VALUE, VIVID_SATURATION = 128, 60, 100

# Shares of the picture.
WARM_SHARE, BRIGHT_SHARE, DARK_SHARE, VIVID_SHARE = 0.65, 0.2, 0.45, 0.3

LOOK_PERIOD_S = 0.25
DWELL_S = 3.0


class Measures(NamedTuple):
    """Shares of the picture."""

    warm: float  # red to yellow: the paper's n_H
    bright: float  # the paper's n_V
    dark: float
    vivid: float


def measure(histograms: Counts) -> Measures:
    hue, saturation, value = histograms / histograms[0].sum()
    return Measures(
        warm=float(hue[:HUE_LOW].sum() + hue[HUE_HIGH + 1 :].sum()),
        bright=float(value[BRIGHT_VALUE + 1 :].sum()),
        dark=float(value[:DARK_VALUE].sum()),
        vivid=float(saturation[VIVID_SATURATION + 1 :].sum()),
    )


def hsv_rule(measures: Measures) -> bool:
    """The paper's test for night: n_H above Th_H and n_V below Th_V."""
    return measures.warm > WARM_SHARE and measures.bright < BRIGHT_SHARE


def decide(measures: Measures) -> Mode:
    """The paper's rule, and two nights that it misses: a blue dusk and bright sodium light."""
    sodium = measures.warm > WARM_SHARE and measures.vivid > VIVID_SHARE
    return "night" if hsv_rule(measures) or sodium or measures.dark > DARK_SHARE else "day"


class LightingSwitch:
    """Takes its mode from the first picture, and leaves it only for one that lasts."""

    def __init__(self) -> None:
        self.mode: Mode = "day"
        self._looked_s: float | None = None
        self._agreed_s = 0.0

    def is_due(self, time_s: float) -> bool:
        return self._looked_s is None or time_s - self._looked_s >= LOOK_PERIOD_S

    def update(self, measures: Measures, time_s: float) -> None:
        seen = decide(measures)
        if self._looked_s is None or seen == self.mode or time_s - self._agreed_s >= DWELL_S:
            self.mode, self._agreed_s = seen, time_s
        self._looked_s = time_s
