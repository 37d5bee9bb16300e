import numpy as np
import pytest

from edged.traffic.speed import fit_speed

TIMES = np.arange(20) / 25


def test_outliers_do_not_pull_the_fit():
    metres = 20 * TIMES + np.random.default_rng(0).normal(0, 0.05, 20)
    metres[[0, 1, 18]] += (-4, -3, 5)
    assert fit_speed(TIMES, metres) == pytest.approx(72, abs=1)


def test_a_noisy_track_has_no_speed():
    assert fit_speed(TIMES, 20 * TIMES + np.random.default_rng(0).normal(0, 4, 20)) is None


def test_an_impossible_speed_is_not_clamped():
    assert fit_speed(TIMES, 400 * TIMES) is None
