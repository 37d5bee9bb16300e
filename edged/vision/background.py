"""Updates the background model, and compensates for changes of the camera's exposure."""

from __future__ import annotations

import numpy as np

from edged.arrays import Int32Array
from edged.kernels.interface import UNIT_GAIN, Backend, BoxStage

UPDATE_PERIOD_S = 0.095
MAX_STEP_S = 0.5  # the frame after a gap must not count for the whole gap
STANDBY_PERIOD_S = 2.0  # between the updates of a background that no detector is using
GAIN_WINDOW = 11  # histogram bins, each a 128th
MIN_CONSENSUS_SHARE = 0.3  # of the view; fewer cells than this that brighten alike are a vehicle
GAIN_DEAD_BAND = 3  # the background adapts to smaller changes by itself
GAIN_RANGE = (40, 250)  # outside it the image is clipped, and scaling would erase the background
_WINDOW = np.ones(GAIN_WINDOW)


def exposure_gain(histogram: Int32Array) -> int:
    """Return the gain on which most cells agree, which is that of the bare road."""
    support = np.convolve(histogram, _WINDOW, "same")
    best = int(support.argmax())
    if (
        not GAIN_RANGE[0] < best < GAIN_RANGE[1]
        or support[best] < MIN_CONSENSUS_SHARE * histogram.sum()
    ):
        return UNIT_GAIN
    near = enumerate(histogram[best - GAIN_WINDOW // 2 :][:GAIN_WINDOW].tolist())
    moment = sum((best - GAIN_WINDOW // 2 + offset) * cells for offset, cells in near)
    return round(float(moment / support[best]))


class BackgroundUpdater:
    """Decides when the back end's background is updated, and with what exposure gain."""

    def __init__(self, backend: Backend | BoxStage) -> None:
        self._backend = backend
        self._updated_s: float | None = None

    def is_stale(self, time_s: float) -> bool:
        """Return whether a background that is on standby is due for an update."""
        return self._updated_s is None or time_s - self._updated_s >= STANDBY_PERIOD_S

    def update(
        self, time_s: float, gains: Int32Array | None = None, max_step_s: float = MAX_STEP_S
    ) -> int:
        """Learn from the loaded frame if an update is due, and return its gain."""
        gain = exposure_gain(self._backend.gain_histogram() if gains is None else gains)
        if self._updated_s is None:
            self._updated_s = time_s
        elapsed_s = time_s - self._updated_s
        if elapsed_s < UPDATE_PERIOD_S:
            return gain
        self._updated_s = time_s
        rescale = abs(gain - UNIT_GAIN) > GAIN_DEAD_BAND
        elapsed_ms = round(min(elapsed_s, max_step_s) * 1000)
        self._backend.update_background(gain if rescale else UNIT_GAIN, elapsed_ms)
        return UNIT_GAIN if rescale else gain
