"""The maximum-weight independent set of lamp pairs, by GRASP (Zou et al., eq. 15 and 16).

A vertex is a pair, and two vertices conflict when they share a lamp.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations
from random import Random

from edged.vision.box import clusters, without_conflicts

ROUNDS = 8
GREED = 0.5  # a round ranks the pairs by weights that are cut at random to no less than this
LEAST_GAIN = 1e-9

Pair = tuple[int, int]


def grasp(weights: Mapping[Pair, float]) -> list[Pair]:
    tangles = clusters(list(weights), lambda one, other: one[0] in other or one[1] in other)
    return sorted(pair for tangle in tangles for pair in _best({p: weights[p] for p in tangle}))


def _best(weights: Mapping[Pair, float]) -> list[Pair]:
    if len(weights) <= 2:  # they conflict
        return [max(weights, key=weights.__getitem__)]
    chance = Random(0)  # seeded anew, so that a frame's result depends on that frame alone
    starts = dict.fromkeys(tuple(sorted(_construct(weights, chance))) for _ in range(ROUNDS))
    rounds = (_local_search(list(start), weights) for start in starts)
    return max(rounds, key=lambda chosen: sum(map(weights.__getitem__, chosen)))


def _construct(weights: Mapping[Pair, float], chance: Random) -> list[Pair]:
    ranked = sorted(weights, key=lambda pair: -weights[pair] * chance.uniform(GREED, 1))
    return list(without_conflicts(ranked))


def _local_search(chosen: list[Pair], weights: Mapping[Pair, float]) -> list[Pair]:
    """Bring in one pair, or two, in place of those that they conflict with, while that gains."""
    while move := next(_gainful_moves(chosen, weights), None):
        lamps = {lamp for pair in move for lamp in pair}
        chosen = [*filter(lamps.isdisjoint, chosen), *move]
    return chosen


def _gainful_moves(chosen: list[Pair], weights: Mapping[Pair, float]) -> Iterator[tuple[Pair, ...]]:
    holder = {lamp: pair for pair in chosen for lamp in pair}
    weighed = []
    for pair, weight in weights.items():
        rivals = {holder[lamp] for lamp in pair if lamp in holder}
        if pair not in rivals:
            gain = weight - sum(map(weights.__getitem__, rivals))
            if gain > LEAST_GAIN:
                yield (pair,)
            weighed.append((pair, rivals, gain))
    # Two that lose alone may gain together, as a rival of both is given up only once.
    for (a, rivals_a, gain_a), (b, rivals_b, gain_b) in combinations(weighed, 2):
        if (shared := rivals_a & rivals_b) and a[0] not in b and a[1] not in b:
            gain = gain_a + gain_b + sum(map(weights.__getitem__, shared))
            if gain > LEAST_GAIN:
                yield a, b
