"""By night, a vehicle is found by its lamps: a level pair of bright spots, or one alone."""

from __future__ import annotations

import numpy as np

from edged.kernels.interface import Backend, PairRule, PeakRule, Regions, Singles
from edged.kernels.pairs import MOST_LAMPS
from edged.road.view import RoadView, place_of_cell
from edged.vision.observation import Observation, Sighting

SPOT_PEAKS = PeakRule(floor=25, percent=85, columns=5, rows=5)
PAIRS = PairRule(closest=0.22, usual=0.38, widest=0.68, row_gap=0.12)
FULL_CONTRAST = 100  # levels, of a lamp that leaves no doubt
WEAKEST_PAIR = 0.1
LAMP_HEIGHT_LANES = 0.15  # 0.65 m, foreshortened by a camera that looks down
LONE_WIDTH_LANES = 0.15
LONE_STRENGTH = 0.7  # of what it would have in a pair
CLEAR_OF_PAIR_LANES = (0.5, 0.4)  # across and down; a lone lamp closer than this is the pair's


class NightDetector:
    def __init__(self, view: RoadView, backend: Backend) -> None:
        self._view = view
        self._backend = backend

    def detect(self, gain: int) -> Sighting:
        lamps = _strongest_lamps(self._backend.find_spots(gain, SPOT_PEAKS))
        pairs = pick_pairs(self._backend.score_pairs(lamps, PAIRS))
        observations = []
        for first, second in pairs:
            (left, left_down, one), (right, right_down, other) = lamps[[first, second]].tolist()
            middle = (left + right) / 2, (left_down + right_down) / 2
            observations.append(self._on_road(*middle, abs(right - left), min(one, other)))
        paired = lamps[[lamp for pair in pairs for lamp in pair], :2]
        near_pair = (np.abs(lamps[:, None, :2] - paired) < CLEAR_OF_PAIR_LANES).all(axis=2)
        for across, down, strength in lamps[~near_pair.any(axis=1)].tolist():
            observations.append(
                self._on_road(across, down, LONE_WIDTH_LANES, strength * LONE_STRENGTH)
            )
        return Sighting(observations)

    def _on_road(self, across: float, down: float, width: float, strength: float) -> Observation:
        """Lamps seem further out and faster than their vehicle, so take the road beneath them."""
        lean_across, lean_down = self._view.strip_at(across).lean(across, down)
        across -= lean_across * LAMP_HEIGHT_LANES
        down -= lean_down * LAMP_HEIGHT_LANES
        return Observation(across, down, width, strength)


def _strongest_lamps(spots: Regions) -> Singles:
    spots = spots[np.argsort(-spots["peak"], kind="stable")[:MOST_LAMPS]]
    mass = spots["mass"]
    place = place_of_cell(spots["column_moment"] / mass, spots["row_moment"] / mass)
    return np.column_stack([*place, spots["peak"] / FULL_CONTRAST]).astype(np.float32)


def pick_pairs(scores: Singles) -> list[tuple[int, int]]:
    """The best pairs first, each lamp in at most one."""
    firsts, seconds = np.nonzero(scores > WEAKEST_PAIR)
    order = np.argsort(-scores[firsts, seconds], kind="stable")
    taken: set[int] = set()
    pairs = []
    for pair in zip(firsts[order].tolist(), seconds[order].tolist(), strict=True):
        if taken.isdisjoint(pair):
            taken.update(pair)
            pairs.append(pair)
    return pairs
