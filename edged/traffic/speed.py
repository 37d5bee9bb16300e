"""Speed on the road plane, from a robust fit of a track against its capture times."""

from __future__ import annotations

import numpy as np

from edged.road.calibration import Calibration
from edged.road.geometry import Floats, length
from edged.traffic.crossings import Crossing

KMH_PER_M_S = 3.6
FIT_REACH_LANES = 1.0  # of the view, each side of the line; further out a row is metres long
FIT_REACH_S = 1.5
LEAST_HITS = 4
LEAST_DISTANCE_M = 1.0
OUTLIER_SPREADS = 4.0  # in median residuals
LEAST_RESIDUAL_M = 0.02
WORST_ERROR_KMH = 4.0  # the fit's standard error
FASTEST_KMH = 250.0  # beyond it, the track has jumped between vehicles


def speed_kmh(crossing: Crossing, calibration: Calibration) -> float | None:
    hits = [
        hit
        for hit in crossing.track.history
        if abs(hit.seen.down - crossing.lane.line_down) < FIT_REACH_LANES
        and abs(hit.time_s - crossing.time_s) < FIT_REACH_S
    ]
    if len(hits) < LEAST_HITS:
        return None
    pixels = [crossing.track.strip.to_pixel(crossing.across, hit.seen.down) for hit in hits]
    ground = calibration.to_ground(np.array(pixels))
    distance = float(length(ground[-1] - ground[0]))
    if distance < LEAST_DISTANCE_M:
        return None
    metres = (ground - ground[0]) @ (ground[-1] - ground[0]) / distance
    return fit_speed(np.array([hit.time_s - crossing.time_s for hit in hits]), metres)


def fit_speed(times_s: Floats, metres: Floats) -> float | None:
    """Least squares without the outliers of a Theil-Sen line. None where that is no measurement."""
    earlier, later = np.triu_indices(len(times_s), 1)
    slope = np.median((metres[later] - metres[earlier]) / (times_s[later] - times_s[earlier]))
    offsets = metres - slope * times_s
    residuals = np.abs(offsets - np.median(offsets))
    kept = residuals <= OUTLIER_SPREADS * max(float(np.median(residuals)), LEAST_RESIDUAL_M)
    if kept.sum() < LEAST_HITS:
        return None
    (slope, _), covariance = np.polyfit(times_s[kept], metres[kept], 1, cov=True)
    speed, error = abs(slope) * KMH_PER_M_S, np.sqrt(covariance[0, 0]) * KMH_PER_M_S
    return float(speed) if error <= WORST_ERROR_KMH and speed <= FASTEST_KMH else None
