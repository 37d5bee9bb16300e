import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.capture.stamps import LiveStamps, StampCleaner

CASES = {
    "late start": ([900.0, 900.1, 900.2], [0, 0.1, 0.2]),
    "dropped frames": ([0, 0.1, 0.5, 0.6], [0, 0.1, 0.5, 0.6]),
    "a repeat": ([0, 0, 0.2, 0.3], [0, 0.1, 0.2, 0.3]),
    "no stamps at all": ([0] * 9, [n / 10 for n in range(9)]),
    "out of order": ([0, 0.2, 0.1, 0.3, 0.4], [0, 0.2, 0.25, 0.3, 0.4]),
    "a restart": ([50, 50.1, 0, 0.1, 0.3], [0, 0.1, 0.2, 0.3, 0.5]),
    "a leap": ([0, 0.1, 1e9, 0.3, 0.4], [0, 0.1, 0.2, 0.3, 0.4]),
    "not a number": ([0, math.nan, 0.2], [0, 0.1, 0.2]),
}


def cleaned(stamps):
    return list(map(StampCleaner(frame_rate=10).clean, stamps))


@pytest.mark.parametrize(("stamps", "times"), CASES.values(), ids=CASES)
def test_stamps(stamps, times):
    assert cleaned(stamps) == pytest.approx(times, abs=1e-6)


@given(st.lists(st.floats() | st.floats(0, 2), min_size=1))
def test_times_start_at_zero_and_rise(stamps):
    times = cleaned(stamps)
    assert times[0] == 0
    assert np.all(np.diff(times) > 0)


def test_a_live_cameras_drift_is_taken_up_without_its_jitter():
    stamps, jitter = LiveStamps(25), np.random.default_rng(0).uniform(0, 0.1, 100_000)
    times = [stamps.place(n / 25 * 1.0005, n / 25 + late) for n, late in enumerate(jitter)]
    assert times[-1] == pytest.approx(4000, abs=0.15)
    assert np.abs(np.diff(times) / 0.04 - 1).max() < 0.002
