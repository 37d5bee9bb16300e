"""A traffic survey: vehicles, speeds and coverage for each quarter of an hour, and their sums."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from itertools import groupby, pairwise
from typing import NamedTuple

from edged.config import limits
from edged.errors import UserError
from edged.reports.records import IntervalRecord, Records, VehicleRecord
from edged.traffic.classes import VehicleClass
from edged.traffic.intervals import SPEED_BIN_KMH

QUARTER_MS = 900_000  # every time zone is a whole number of these from UTC
QUARTERS_AN_HOUR, QUARTERS_A_DAY = 4, 96
PERIODS = ("15 min", "hour", "day")
MAX_STRAY_MS = 60_000
MAX_DUPLICATE_SHARE = 0.25  # of a lane's intervals; it is a half if all are there twice


@dataclass
class Tally:
    """The vehicles, speeds and observed time of a lane and a span."""

    classes: Counter[VehicleClass] = field(default_factory=Counter)
    wrong_way: int = 0
    speeds_kmh: list[float] = field(default_factory=list)
    seen_ms: float = 0.0

    def add(self, other: Tally) -> None:
        self.classes.update(other.classes)
        self.wrong_way += other.wrong_way
        self.speeds_kmh += other.speeds_kmh
        self.seen_ms += other.seen_ms


class Group(NamedTuple):
    """A lane, a direction or the whole road."""

    direction: str
    lane: str
    lanes: tuple[str, ...]


class SpanStats(NamedTuple):
    """A tally with its coverage."""

    tally: Tally
    coverage: float | None  # None without interval messages

    @property
    def vehicles(self) -> int | None:
        """The count, or None if the road was never seen."""
        return self.tally.classes.total() or (None if self.coverage == 0 else 0)


class Survey:
    """Counts by lane and quarter of an hour. Spans are ranges of quarters, counted from 1970."""

    def __init__(self, records: Records, directions: Mapping[str, str], zone: tzinfo) -> None:
        """`directions` names the direction of each lane."""
        self.zone = zone
        self.groups = list(_groups(directions))
        self._steps: dict[int, int] = {}  # where the clock went back, and by how much
        self._unsynced_ms = sorted(records.unsynced_starts_ms)
        self.knows_coverage = bool(records.intervals)
        times = [one.at_ms for one in records.vehicles]
        times += [at for one in records.intervals for at in (one.start_ms, one.end_ms - 1)]
        if not times:
            raise UserError("there is no vehicle and no interval to make a survey of")
        self.first_ms, self.last_ms = min(times), max(times) + 1
        self.whole = range(self.first_ms // QUARTER_MS, (self.last_ms - 1) // QUARTER_MS + 1)
        if len(self.whole) > limits.SURVEY_DAYS * QUARTERS_A_DAY:
            raise UserError(f"a survey is of {limits.SURVEY_DAYS} days at most: give --from, --to")
        self._tallies: defaultdict[tuple[str, int], Tally] = defaultdict(Tally)
        self._straddled = set[int]()  # quarters whose start lies inside a count that is one sum
        for lane in directions:
            self._add_lane(
                [one for one in records.vehicles if one.lane == lane],
                [one for one in records.intervals if one.lane == lane],
            )
        total = sum(tally.classes.total() for tally in self._tallies.values())
        self._doubled = total - len(records.vehicles) if _have_same_sums(records) else 0

    @property
    def ends(self) -> list[datetime]:
        return [
            datetime.fromtimestamp(at / 1000, self.zone) for at in (self.first_ms, self.last_ms)
        ]

    @property
    def warnings(self) -> list[str]:
        """Sentences on what is odd in the records, though they can be summed."""
        warnings = []
        if self._steps:
            at_ms, step_ms = min(self._steps.items())
            when = datetime.fromtimestamp(at_ms / 1000, self.zone)
            more = f", and {len(self._steps) - 1} more times" if len(self._steps) > 1 else ""
            warnings.append(
                f"the counter's clock went back by {step_ms / 1000:g} s at {when:%Y-%m-%d %H:%M:%S}"
                f"{more}, so intervals overlap there. Every vehicle is still counted once"
            )
        if self._unsynced_ms:
            first, last = (
                datetime.fromtimestamp(self._unsynced_ms[end] / 1000, self.zone) for end in (0, -1)
            )
            warnings.append(
                f"the counter's clock was not synchronised in intervals from {first:%Y-%m-%d %H:%M}"
                f" to {last:%Y-%m-%d %H:%M}, so their times may be wrong"
            )
        if self._doubled > 0:
            warnings.append(
                "the vehicles and the intervals hold the same counts at different times, so "
                f"{self._doubled} vehicles may be counted twice. Give files of one analysis, or "
                "the vehicles alone"
            )
        return warnings

    def local(self, quarter: int) -> datetime:
        return datetime.fromtimestamp(quarter * QUARTER_MS // 1000, self.zone)

    def spans(self, period: str) -> list[range]:
        """Split the survey by a period. The list is empty if the intervals are too long for it."""

        def name(quarter: int) -> object:
            when = self.local(quarter)
            hour = quarter - when.minute // 15
            return {"15 min": quarter, "hour": hour, "day": when.date()}[period]

        around = range(self.whole.start - 2 * QUARTERS_A_DAY, self.whole.stop + 2 * QUARTERS_A_DAY)
        runs = (list(run) for _, run in groupby(around, name))
        spans = [
            range(run[0], run[-1] + 1)
            for run in runs
            if run[-1] >= self.whole.start and run[0] < self.whole.stop
        ]
        return [] if any(span.start in self._straddled for span in spans) else spans

    def figures(self, span: range, lanes: Collection[str]) -> SpanStats:
        total = Tally()
        for tally in self._in(span, lanes):
            total.add(tally)
        length_ms = self.last_ms - self.first_ms if span is self.whole else len(span) * QUARTER_MS
        coverage = min(1.0, total.seen_ms / (length_ms * len(lanes)))
        return SpanStats(total, coverage if self.knows_coverage else None)

    def peak_hour(self, span: range, lanes: Collection[str]) -> tuple[range, float] | None:
        """Return the busiest four consecutive quarters, and their peak hour factor."""
        within = range(max(span.start, self.whole.start), min(span.stop, self.whole.stop))
        counts = [sum(one.classes.total() for one in self._in([at], lanes)) for at in within]
        hours = {
            at: counts[index : index + QUARTERS_AN_HOUR]
            for index, at in enumerate(within[: 1 - QUARTERS_AN_HOUR])
            if not self._straddled & {at, at + QUARTERS_AN_HOUR}
        }
        if not any(map(any, hours.values())):
            return None
        start = max(hours, key=lambda at: sum(hours[at]))
        factor = sum(hours[start]) / (QUARTERS_AN_HOUR * max(hours[start]))
        return range(start, start + QUARTERS_AN_HOUR), factor

    def _in(self, span: Iterable[int], lanes: Collection[str]) -> Iterator[Tally]:
        found = (self._tallies.get((lane, quarter)) for quarter in span for lane in lanes)
        return filter(None, found)

    def _refuse_duplicates(self, intervals: Sequence[IntervalRecord]) -> None:
        """After a step of the clock, one time holds other traffic. Here it holds the same twice."""
        busy = [one for one in intervals if any(one.by_class.values())]
        duplicates = [first for first, second in pairwise(busy) if first == second]
        if len(duplicates) > len(busy) * MAX_DUPLICATE_SHARE:
            at = datetime.fromtimestamp(duplicates[0].start_ms / 1000, self.zone)
            raise UserError(f"lane {duplicates[0].lane} is counted twice at {at:%Y-%m-%d %H:%M:%S}")

    def _add_lane(
        self, vehicles: Sequence[VehicleRecord], intervals: Sequence[IntervalRecord]
    ) -> None:
        """Add a lane's vehicles. An interval's sums are used only where vehicles are missing."""
        times, replaced, reached_ms = [one.at_ms for one in vehicles], set[int](), 0
        self._refuse_duplicates(intervals)
        # After a step back, vehicles and their interval may lie far apart though none is missing.
        has_stepped = any(after.start_ms < before.end_ms for before, after in pairwise(intervals))
        summed = sum(sum(one.by_class.values()) for one in intervals)
        has_all = has_stepped and len(vehicles) >= summed
        for interval in intervals:
            # When the clock steps forward, the interval moves and its sent vehicles stay behind.
            hole_ms = min(max(interval.start_ms - reached_ms, 0), MAX_STRAY_MS)
            if interval.start_ms < reached_ms:
                self._steps[interval.start_ms] = reached_ms - interval.start_ms
            reached_ms = interval.end_ms
            quarters = range(interval.start_ms // QUARTER_MS, (reached_ms - 1) // QUARTER_MS + 1)
            for quarter in quarters if interval.coverage else ():
                start_ms = max(interval.start_ms, quarter * QUARTER_MS)
                shared_ms = min(reached_ms, (quarter + 1) * QUARTER_MS) - start_ms
                self._tallies[interval.lane, quarter].seen_ms += shared_ms * interval.coverage
            own = range(bisect_left(times, interval.start_ms), bisect_left(times, reached_ms))
            strays = own.start - bisect_left(times, interval.start_ms - hole_ms)
            if not has_all and len(own) + strays < sum(interval.by_class.values()):
                replaced.update(own)
                self._straddled.update(quarters[1:])
                self._tallies[interval.lane, quarters[0]].add(_sums_of(interval))
        for index, one in enumerate(vehicles):
            if index not in replaced:
                tally = self._tallies[one.lane, one.at_ms // QUARTER_MS]
                tally.classes[one.vehicle_class] += 1
                tally.wrong_way += one.wrong_way
                tally.speeds_kmh += [] if one.speed_kmh is None else [one.speed_kmh]


def _have_same_sums(records: Records) -> bool:
    """Whether the intervals sum to the very vehicles that are there, by lane and class."""
    summed = Counter[tuple[str, VehicleClass]]()
    for interval in records.intervals:
        summed.update({(interval.lane, name): n for name, n in interval.by_class.items()})
    lanes = {lane for lane, _ in summed}  # those of a two-way lane have been taken out
    return summed == Counter((v.lane, v.vehicle_class) for v in records.vehicles if v.lane in lanes)


def _sums_of(interval: IntervalRecord) -> Tally:
    """Convert an interval to a tally, spreading each bin's speeds evenly over the bin."""
    speeds = [
        low + SPEED_BIN_KMH * (rank + 0.5) / n
        for low, n in interval.bins.items()
        for rank in range(n)
    ]
    return Tally(Counter(interval.by_class), interval.wrong_way, speeds)


def _groups(directions: Mapping[str, str]) -> Iterator[Group]:
    yield Group("all", "all", tuple(directions))
    for direction in dict.fromkeys(directions.values()):
        lanes = tuple(lane for lane in directions if directions[lane] == direction)
        yield Group(direction, "all", lanes)
        yield from (Group(direction, lane, (lane,)) for lane in lanes)
