"""When a track crosses the count line, and how much it looks like a vehicle."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from statistics import median, quantiles

from edged.road.view import ViewLane
from edged.vision.observation import Whole
from edged.vision.tracking import Hit, Track

# Distances are lane widths in the road view.
LINE_INSET = 0.08  # the edge lies just outside the body, which is what covers the line
LEAST_TRAVEL = 0.3
FULL_TRAVEL, WHOLE_TRAVEL = 1.5, 0.8  # that of a part, and of a whole vehicle, to be sure of it
LEAST_HITS = 4
LEAST_FILL = 0.4  # the share of its frames in which a track was seen
BRIDGED_GAP, BRIDGED_GAP_S = 0.3, 0.6  # a track may start after the line or end before it by this
WRONG_WAY_TRUST = 0.5
NEAR_LINE = 0.6
NEAR_HITS = 5
VERGE = 0.25  # outside the outer edges, where a vehicle still belongs to the lane


def line_along(track: Track) -> float:
    return track.strip.along(track.strip.nearest_lane(track.across).line_down + LINE_INSET)


def crossing_time(track: Track, *, ended: bool) -> float | None:
    """When the track crossed the line, if it has by now."""
    first, last = track.first, track.last
    if track.hits < LEAST_HITS or _travel(track) < LEAST_TRAVEL:
        return None
    line = line_along(track)
    direction = 1 if last.along > first.along else -1
    if (last.along - line) * direction < 0:
        return _bridged(last, line, track.speed * direction, +1) if ended else None
    if (first.along - line) * direction >= 0:
        pace = abs(last.along - first.along) / (last.time_s - first.time_s)
        return _bridged(first, line, pace, -1)
    after = last
    for hit in reversed(track.history):
        if (hit.along - line) * direction < 0:
            share = (line - hit.along) / (after.along - hit.along)
            return hit.time_s + share * (after.time_s - hit.time_s)
        after = hit
    return after.time_s


def _travel(track: Track) -> float:
    return abs(track.last.seen.down - track.first.seen.down)


def _bridged(end: Hit, line: float, pace: float, later: int) -> float | None:
    gap = abs(end.along - line)
    if gap > BRIDGED_GAP or gap >= pace * BRIDGED_GAP_S:
        return None
    return end.time_s + later * gap / pace


def _runs_against(track: Track, lane: ViewLane) -> bool:
    return (track.last.along > track.first.along) != lane.approaching


def _enough_travel(track: Track, lane: ViewLane) -> float:
    """Wheels and windows sliding past can hop backwards for a moment, but not for long."""
    if not _runs_against(track, lane):
        return WHOLE_TRAVEL
    return max(WHOLE_TRAVEL, min(FULL_TRAVEL, track.strip.bottom / 2))


@dataclass(frozen=True, eq=False)
class Crossing:
    """A track at the line, judged by its hits around there."""

    track: Track
    time_s: float
    lane: ViewLane
    across: float
    width: float
    reach: float | None
    whole: Whole | None
    quality: float  # 0 for a track that cannot be a vehicle in a lane

    @classmethod
    def of(cls, track: Track, time_s: float) -> Crossing:
        line = line_along(track)
        hits = sorted(track.history, key=lambda hit: abs(hit.along - line))
        near = [
            hit.seen
            for rank, hit in enumerate(hits)
            if rank < NEAR_HITS or abs(hit.along - line) < NEAR_LINE
        ]
        across, width = median(seen.across for seen in near), median(seen.width for seen in near)
        reaches = [seen.reach for seen in near if seen.reach is not None]
        lane = track.strip.nearest_lane(across)
        fill = track.hits / track.frames
        travel = min(_travel(track), FULL_TRAVEL)
        wholes = [seen.whole for seen in near if seen.whole]
        whole = Whole(*map(median, zip(*wholes, strict=True))) if wholes else None
        quality = median(seen.strength for seen in near) * fill
        is_against = _runs_against(track, lane)
        if whole:
            quality *= min(1.0, travel / _enough_travel(track, lane)) ** (1 + is_against)
            quality *= fill * (not track.may_be_walker) if is_against else 1.0
        else:  # a narrow mark is likelier a part than a motorbike
            quality *= width * travel
            if is_against:
                share = travel / min(FULL_TRAVEL, track.strip.bottom)
                quality *= (share * fill) ** 2 * WRONG_WAY_TRUST
        if fill < LEAST_FILL or abs(across - lane.middle) > 0.5 + VERGE:
            quality = 0.0
        reach = median(reaches) if reaches else None
        return cls(track, time_s, lane, across, width, reach, whole, quality)

    @cached_property
    def clearness(self) -> float:
        """Its strength in its best fifth. A vehicle in a queue is often half hidden."""
        strengths = [hit.seen.strength for hit in self.track.history]
        return quantiles(strengths, n=5, method="inclusive")[-1] if strengths[1:] else strengths[0]

    @property
    def is_setting_off(self) -> bool:
        """It has not yet gone far enough to be judged."""
        return bool(self.whole) and _travel(self.track) < _enough_travel(self.track, self.lane)

    @property
    def wrong_way(self) -> bool:
        return _runs_against(self.track, self.lane)

    def past_line(self, time_s: float) -> float:
        """How far its track was from the line towards the camera, carried on past its ends."""
        return self.track.along_at(time_s) - line_along(self.track)
