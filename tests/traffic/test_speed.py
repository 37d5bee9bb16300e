import numpy as np
import pytest

from edged.traffic.speed import fit_speed, mean_speed

TIMES = np.arange(20) / 25
EVEN = np.ones(20)


def test_outliers_do_not_pull_the_fit():
    metres = 20 * TIMES + np.random.default_rng(0).normal(0, 0.05, 20)
    metres[[0, 1, 18]] += (-4, -3, 5)
    assert fit_speed(TIMES, metres, EVEN) == pytest.approx(72, abs=1)


def test_a_noisy_track_has_no_speed():
    assert fit_speed(TIMES, 20 * TIMES + np.random.default_rng(0).normal(0, 4, 20), EVEN) is None


def test_an_impossible_speed_is_not_clamped():
    assert fit_speed(TIMES, 400 * TIMES, EVEN) is None
    assert mean_speed(TIMES, 400 * TIMES) is None


def test_the_plain_mean_follows_an_outlier_at_an_end():
    metres = 20 * TIMES
    assert mean_speed(TIMES, metres) == pytest.approx(72)
    metres[-1] += 3.8
    assert mean_speed(TIMES, metres) == pytest.approx(90)
