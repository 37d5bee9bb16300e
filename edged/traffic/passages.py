"""Counts one passage for each vehicle, however many tracks its parts produced."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from edged.road.calibration import Calibration
from edged.traffic.classes import VehicleClass, classify
from edged.traffic.crossings import Crossing, crossing_time
from edged.traffic.duplicates import is_duplicate_of, rules_for
from edged.traffic.speed import length_m, speed_kmh
from edged.traffic.wrong_way import DirectionTally, is_countable, is_in_doubt
from edged.vision.lighting import Mode
from edged.vision.methods import SpeedMethod
from edged.vision.tracking import Track

HOLD_S = 1.5  # a crossing waits this long for duplicates to appear
MAX_LATENCY_S = 2.5  # a passage is never dated further back than this
REMEMBER_S = 4.0
RETRY_S = 0.5


@dataclass(frozen=True)
class Passage:
    """One vehicle that has crossed the count line."""

    lane: str
    time_s: float  # since the first frame
    vehicle_class: VehicleClass
    speed_kmh: float | None
    wrong_way: bool
    mode: Mode
    length_m: float | None = None
    two_way: bool = False  # whether its lane is
    reverse: bool = False  # against the drawing of a two-way lane
    speed_estimated: bool = False  # whether the calibration is
    track_number: int | None = field(default=None, compare=False)
    # It went the wrong way, but on too little evidence for an incident.
    in_doubt: bool = field(default=False, compare=False)


class PassageCounter:
    """Turns tracks into passages. It holds each crossing briefly to suppress duplicates."""

    def __init__(
        self, calibration: Calibration | None, speed: SpeedMethod = "fit", start_s: float = 0.0
    ) -> None:
        self._calibration = calibration
        self._speed_method = speed
        self._start_s = self._previous_s = start_s
        self._uncrossed: dict[Track, float] = {}  # with the time after which a crossing is new
        self._newest_track = 0
        self._waiting: dict[Track, float] = {}  # with the time of crossing
        self._counted: list[Crossing] = []
        self._directions = DirectionTally()

    def update(self, tracks: list[Track], time_s: float, mode: Mode) -> list[Passage]:
        """Take one frame's tracks, and return the passages that are now final."""
        self._note_crossings(tracks)
        passages = self._release(time_s - HOLD_S, mode)
        self._previous_s = time_s
        return passages

    def finish(self, mode: Mode) -> list[Passage]:
        """Return the pending passages, when there will be no more frames."""
        return self._release(self._previous_s, mode)

    def _note_crossings(self, tracks: list[Track]) -> None:
        self._uncrossed |= {
            track: -math.inf for track in tracks if track.number > self._newest_track
        }
        self._newest_track = max([self._newest_track, *(track.number for track in tracks)])
        alive = set(tracks)
        for track, after_s in list(self._uncrossed.items()):
            crossed_s = crossing_time(track, ended=track not in alive)
            if crossed_s is not None and crossed_s > after_s:
                self._waiting[track] = crossed_s
            if track in self._waiting or track not in alive:
                del self._uncrossed[track]

    def _release(self, due_s: float, mode: Mode) -> list[Passage]:
        if not any(crossed_s <= due_s for crossed_s in self._waiting.values()):
            return []
        self._counted = [c for c in self._counted if due_s - c.track.last.time_s < REMEMBER_S]
        backwards = self._directions.backwards
        waiting = [
            Crossing.of(track, crossed_s, backwards) for track, crossed_s in self._waiting.items()
        ]
        vehicles: list[Crossing] = []
        self._waiting = {track: at for track, at in self._waiting.items() if at > due_s}
        for crossing in sorted(waiting, key=lambda crossing: -crossing.quality):
            track, better = crossing.track, (*self._counted, *vehicles)
            is_good = crossing.quality >= rules_for(crossing).min_quality and is_countable(crossing)
            if is_good and not any(is_duplicate_of(crossing, other) for other in better):
                vehicles.append(crossing)
            elif crossing.time_s <= due_s < track.last.time_s:
                may_grow = crossing.is_undecided and not is_good
                if may_grow and not any(is_duplicate_of(crossing, other) for other in better):
                    self._waiting[track] = due_s + RETRY_S
                else:  # it may have started on a roof, and moved to a real vehicle since
                    self._uncrossed[track] = crossing.time_s + RETRY_S
        due = sorted((c for c in vehicles if c.time_s <= due_s), key=lambda c: c.time_s)
        self._counted += due
        self._directions.add(due)
        return [self._passage(crossing, mode) for crossing in due]

    def _passage(self, crossing: Crossing, mode: Mode) -> Passage:
        calibration = self._calibration
        speed = speed_kmh(crossing, calibration, self._speed_method) if calibration else None
        long = length_m(crossing, calibration) if calibration else None
        two_way = crossing.lane.lane.two_way
        return Passage(
            lane=crossing.lane.lane.id,
            time_s=max(crossing.time_s, self._previous_s - MAX_LATENCY_S, self._start_s),
            vehicle_class=classify(crossing),
            speed_kmh=None if speed is None else round(speed, 1),
            wrong_way=crossing.wrong_way and not two_way,
            mode=mode,
            length_m=None if long is None else round(long, 1),
            two_way=two_way,
            reverse=crossing.wrong_way and two_way,
            speed_estimated=bool(calibration and calibration.is_estimated),
            track_number=crossing.track.number,
            in_doubt=is_in_doubt(crossing),
        )
