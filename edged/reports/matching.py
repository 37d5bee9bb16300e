"""Which of edged's vehicles is which of a person's."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence

import numpy as np

from edged.reports.counts import CountedVehicle
from edged.vision.assignment import assign

OPTIONAL_WORTH = 0.001
NEARNESS_WORTH = 1e-4  # so small that it only chooses between matchings of one size

Worths = dict[int, float]  # of the events that a counted vehicle may be


def match(
    counted: Sequence[CountedVehicle], events: Sequence[tuple[float, str]], slack_s: float
) -> dict[int, int]:
    """The largest one-to-one matching, from counted vehicles to (time, lane) events."""
    order = sorted(range(len(events)), key=lambda index: events[index])
    times = [events[index][0] for index in order]
    worths = []
    for one in counted:
        near = order[
            bisect_left(times, one.first_s - slack_s) : bisect_right(times, one.last_s + slack_s)
        ]
        worth, middle_s = OPTIONAL_WORTH if one.optional else 1.0, (one.first_s + one.last_s) / 2
        worths.append(
            {
                index: worth + NEARNESS_WORTH / (1 + abs(events[index][0] - middle_s))
                for index in near
                if events[index][1] in one.lanes
            }
        )
    matched: dict[int, int] = {}
    for group in _rivals(worths):
        wanted = sorted({event for index in group for event in worths[index]})
        table = np.array([[worths[index].get(event, 0.0) for index in group] for event in wanted])
        matched |= {group[column]: wanted[row] for column, row in assign(table).items()}
    return matched


def _rivals(worths: Sequence[Worths]) -> Iterator[list[int]]:
    """Groups that share no event, so that a day's count is many small problems."""
    claims: dict[int, list[int]] = {}
    for index, options in enumerate(worths):
        for event in options:
            claims.setdefault(event, []).append(index)
    grouped = set[int]()
    for first in range(len(worths)):
        if first not in grouped:
            group = [first]
            grouped.add(first)
            for index in group:
                new = {
                    rival for event in worths[index] for rival in claims.pop(event, ())
                } - grouped
                grouped |= new
                group += sorted(new)
            yield group
