"""The maximum-weight independent set of lamp pairs, by GRASP (Zou et al., eq. 15 and 16).

A vertex is a pair, and two vertices conflict when they share a lamp.
"""

from __future__ import annotations

from collections.abc import Mapping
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
    while True:
        holder = {lamp: pair for pair in chosen for lamp in pair}
        rivals = {
            pair: {holder[lamp] for lamp in pair if lamp in holder}
            for pair in weights
            if pair not in chosen
        }
        moves: list[tuple[Pair, ...]] = [(pair,) for pair in rivals]
        moves += [
            (a, b) for a, b in combinations(rivals, 2) if rivals[a] & rivals[b] and not {*a} & {*b}
        ]
        for move in moves:
            ousted = set().union(*(rivals[pair] for pair in move))
            if (
                sum(weights[pair] for pair in move)
                > sum(weights[pair] for pair in ousted) + LEAST_GAIN
            ):
                chosen = [*(pair for pair in chosen if pair not in ousted), *move]
                break
        else:
            return chosen
