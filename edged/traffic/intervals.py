"""Each lane's figures for each interval of the clock. Times here are UTC milliseconds."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from statistics import fmean, harmonic_mean

import numpy as np

from edged.traffic.classes import CLASSES, VehicleClass
from edged.traffic.passages import Passage
from edged.vision.lighting import Mode
from edged.vision.tracking import BLIND_GAP_S

GRACE_MS = 3000  # an interval stays open for the vehicles that crossed in it and are still held
SPEED_BIN_KMH = 5
MS_PER_HOUR = 3_600_000


@dataclass(frozen=True)
class Speeds:
    n: int
    mean: float | None
    harmonic_mean: float | None
    p85: float | None
    bins: dict[int, int]

    @classmethod
    def of(cls, speeds: Sequence[float]) -> Speeds:
        if not speeds:
            return cls(0, None, None, None, {})
        bins = Counter(int(speed // SPEED_BIN_KMH) * SPEED_BIN_KMH for speed in sorted(speeds))
        p85 = float(np.percentile(speeds, 85))
        return cls(len(speeds), fmean(speeds), harmonic_mean(speeds), p85, dict(bins))


@dataclass(frozen=True)
class Interval:
    lane: str
    start_ms: int
    end_ms: int
    count: int
    by_class: dict[VehicleClass, int]
    wrong_way: int
    flow_vph: float | None
    speed_kmh: Speeds
    occupancy: float | None
    headway_s: float | None
    coverage: float
    mode: Mode | None


@dataclass
class _Tally:
    passages: list[Passage] = field(default_factory=list)
    seen_ms: Counter[Mode] = field(default_factory=Counter)
    watched_ms: int = 0  # in which the detector could tell whether the line was covered
    covered_ms: Counter[str] = field(default_factory=Counter)


class IntervalCounter:
    def __init__(self, lanes: Sequence[str], interval_s: int, origin_ms: int) -> None:
        """`origin_ms` is the time of the first frame."""
        self._lanes = lanes
        self._length_ms = interval_s * 1000
        self._origin_ms = self._open_from_ms = self._now_ms = origin_ms
        self._tallies: defaultdict[int, _Tally] = defaultdict(_Tally)

    def add(self, passage: Passage) -> None:
        at_ms = self._origin_ms + round(passage.time_s * 1000)
        self._tallies[at_ms // self._length_ms].passages.append(passage)

    def advance(self, time_s: float, mode: Mode, covered: Collection[str] | None) -> list[Interval]:
        """Note a frame, and the lanes whose line it shows covered. Returns what has closed."""
        from_ms, self._now_ms = self._now_ms, self._origin_ms + round(time_s * 1000)
        if self._now_ms - from_ms <= BLIND_GAP_S * 1000:
            while from_ms < self._now_ms:
                span_ms = min(self._boundary_after(from_ms), self._now_ms) - from_ms
                tally = self._tallies[from_ms // self._length_ms]
                tally.seen_ms[mode] += span_ms
                if covered is not None:
                    tally.watched_ms += span_ms
                    tally.covered_ms.update(dict.fromkeys(covered, span_ms))
                from_ms += span_ms
        closed = []
        while (end_ms := self._boundary_after(self._open_from_ms)) <= self._now_ms - GRACE_MS:
            closed += self._close(end_ms)
        return closed

    def finish(self) -> list[Interval]:
        """Close what is open. The last interval ends with the last frame, which it includes."""
        closed = []
        while self._open_from_ms <= self._now_ms:
            end_ms = min(self._boundary_after(self._open_from_ms), self._now_ms + 1)
            closed += self._close(end_ms)
        return closed

    def _boundary_after(self, at_ms: int) -> int:
        return (at_ms // self._length_ms + 1) * self._length_ms

    def _close(self, end_ms: int) -> list[Interval]:
        start_ms, self._open_from_ms = self._open_from_ms, end_ms
        tally = self._tallies.pop(start_ms // self._length_ms, _Tally())
        return [_summarise(lane, start_ms, end_ms, tally) for lane in self._lanes]


def _summarise(lane: str, start_ms: int, end_ms: int, tally: _Tally) -> Interval:
    passages = [passage for passage in tally.passages if passage.lane == lane]
    times_s = [passage.time_s for passage in passages]
    classes = Counter(passage.vehicle_class for passage in passages)
    seen_ms = tally.seen_ms.total()
    return Interval(
        lane=lane,
        start_ms=start_ms,
        end_ms=end_ms,
        count=len(passages),
        by_class={name: classes[name] for name in CLASSES},
        wrong_way=sum(passage.wrong_way for passage in passages),
        flow_vph=len(passages) * MS_PER_HOUR / seen_ms if seen_ms else None,
        speed_kmh=Speeds.of([p.speed_kmh for p in passages if p.speed_kmh is not None]),
        occupancy=tally.covered_ms[lane] / tally.watched_ms if tally.watched_ms else None,
        headway_s=(max(times_s) - min(times_s)) / (len(times_s) - 1) if len(times_s) > 1 else None,
        coverage=seen_ms / (end_ms - start_ms),
        mode=tally.seen_ms.most_common(1)[0][0] if seen_ms else None,
    )
