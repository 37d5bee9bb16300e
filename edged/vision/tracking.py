"""One tracker for day and night: a constant-velocity Kalman filter along the road."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections import deque
from heapq import nlargest
from itertools import count
from operator import attrgetter
from statistics import median
from typing import NamedTuple

import numpy as np

from edged.road.view import RoadView, Strip
from edged.vision.observation import Observation

# Distances are lane widths in the road view, and speeds are lane widths a second.
POSITION_NOISE = 0.05
SPEED_NOISE = 0.25  # the share of its speed by which a vehicle's speed wanders in a second
MIN_SPEED_NOISE = 0.1
INITIAL_SPEED_SIGMA = 2.5
GATE_SIGMAS = 3.5
GATE_ACROSS = 0.28
ACROSS_SMOOTHING_S = 0.1
CONFIDENCE_RISE_S, CONFIDENCE_FALL_S = 0.2, 2.0
CONFIDENCE_SIGMA = 0.4  # of the log ratio between a detection's confidence and its track's
# A detection with less than this share of a track's confidence is a stain or a shadow.
MIN_CONFIDENCE_RATIO = 0.5
# Boxes are matched by size too. As in ByteTrack, a faint box may extend a track but not start one.
BOX_GATE_SIGMAS, MAX_GATE_ACROSS = 4.0, 0.6
SIZE_SIGMA, MAX_LOG_SIZE_CHANGE = 0.25, 0.9
BOX_START_CONFIDENCE, BOX_CONFIDENCE_WEIGHT = 0.25, 4.0
CONFIRMING_HITS = 3
TENTATIVE_MAX_AGE_S = 0.2
COASTING_MAX_AGE_S = 0.6
# A vehicle that has moved and stopped is kept, since a queue may occlude it for minutes.
STANDING_SPEED, STANDING_SIGMA, MIN_DISPLACEMENT = 0.15, 0.06, 0.3
PEDESTRIAN_WIDTH, WALKING_SPEED = 0.42, 0.35
STANDING_MAX_AGE_S = 900.0
MAX_FRAME_GAP_S = 1.0  # no track, and no count, can be trusted across a longer gap in the frames
# Rain at night causes hundreds of detections in a frame. The most confident are kept.
MAX_DETECTIONS_PER_LANE = 8
HISTORY_HITS = 256
HISTORY_STEP = 0.02  # a standing vehicle must not push its approach out of its history


class Hit(NamedTuple):
    """An observation that was assigned to a track."""

    time_s: float
    along: float
    observation: Observation


def _down_noise(observation: Observation) -> float:
    return (
        max(observation.picture.down_noise, POSITION_NOISE)
        if observation.picture
        else POSITION_NOISE
    )


def _along_noise(strip: Strip, hit: Hit) -> float:
    """The standard deviation of a hit's `along`. A far row covers more road than a near one."""
    return strip.along(hit.observation.down + _down_noise(hit.observation)) - hit.along


class Track:
    """One tracked object, with its Kalman state and its history of hits."""

    def __init__(self, number: int, strip: Strip, first: Hit) -> None:
        self.number = number
        self.strip = strip
        self.first = self.last = first
        self.history = deque([first], maxlen=HISTORY_HITS)
        self.hits = 1
        self.frames = 1  # its age in frames, up to its last hit
        self.across = first.observation.across
        self.confidence = first.observation.confidence
        self.speed = 0.0  # in `Strip.along`; positive towards the camera
        self._along = first.along
        self._missed = 0
        # The covariance: position, position with speed, speed.
        speed_sigma = INITIAL_SPEED_SIGMA * first.observation.scale
        self._covariance = (POSITION_NOISE**2, 0.0, speed_sigma**2)
        # A box may first appear far away, where a row covers more road.
        if first.observation.picture:
            noise = _along_noise(strip, first)
            stretch = noise / _down_noise(first.observation)
            self._covariance = (noise**2, 0.0, (speed_sigma * max(stretch, 1.0)) ** 2)

    @property
    def confirmed(self) -> bool:
        return self.hits >= CONFIRMING_HITS

    @property
    def has_moved(self) -> bool:
        """Whether it has moved far enough not to be a stain on the road."""
        return (
            abs(self.last.along - self.first.along) > MIN_DISPLACEMENT * self.last.observation.scale
        )

    @property
    def may_be_pedestrian(self) -> bool:
        """Whether it is narrow and has never exceeded walking speed.

        A queueing motorbike passes this test too, so use it only to suppress incidents.
        """
        if median(hit.observation.width for hit in self.history) > PEDESTRIAN_WIDTH:
            return False
        times, alongs = np.array([hit[:2] for hit in self.history]).T
        return bool(
            np.abs(np.interp(times + 2, times, alongs) - alongs).max()
            < 2 * WALKING_SPEED * self.last.observation.scale
        )

    @property
    def standing(self) -> bool:
        return self.has_moved and abs(self.speed) < STANDING_SPEED * self.last.observation.scale

    def unseen_s(self, time_s: float) -> float:
        """Return how far a time lies after its history, or before it as a negative number."""
        return max(time_s - self.last.time_s, 0) + min(time_s - self.history[0].time_s, 0)

    def along_at(self, time_s: float) -> float:
        """Return its position at a time, extrapolated at constant speed beyond its history."""
        hits = self.history
        after = bisect_left(hits, time_s, key=attrgetter("time_s"))
        if not 0 < after < len(hits):
            return hits[-1 if after else 0].along + self.speed * self.unseen_s(time_s)
        (from_s, start, _), (to_s, end, _) = hits[after - 1], hits[after]
        return start + (end - start) * (time_s - from_s) / (to_s - from_s)

    def is_lost(self, time_s: float) -> bool:
        return time_s - self.last.time_s > (
            COASTING_MAX_AGE_S if self.confirmed else TENTATIVE_MAX_AGE_S
        )

    def predict(self, time_s: float) -> tuple[float, tuple[float, float, float]]:
        """Run the Kalman prediction, and return the position and the covariance."""
        if self.standing and self.is_lost(time_s):
            return self._along, (STANDING_SIGMA**2, 0.0, (3 * STANDING_SPEED) ** 2)
        step = time_s - self.last.time_s
        position, mixed, speed = self._covariance
        drift = (
            MIN_SPEED_NOISE * self.last.observation.scale + SPEED_NOISE * abs(self.speed)
        ) ** 2 * step
        return self._along + self.speed * step, (
            position + 2 * step * mixed + step**2 * (speed + drift / 3),
            mixed + step * (speed + drift / 2),
            speed + drift,
        )

    def correct(self, hit: Hit, noise: float) -> None:
        """Run the Kalman update with a hit whose position has this standard deviation."""
        waited = self.standing
        along, (position, mixed, speed) = self.predict(hit.time_s)
        total = position + noise**2
        self._along = along + position / total * (hit.along - along)
        self.speed += mixed / total * (hit.along - along)
        kept = 1 - position / total
        self._covariance = (position * kept, mixed * kept, speed - mixed**2 / total)
        weight = 1 - math.exp((self.last.time_s - hit.time_s) / ACROSS_SMOOTHING_S)
        self.across += weight * (hit.observation.across - self.across)
        lag_s = (
            CONFIDENCE_RISE_S if hit.observation.confidence > self.confidence else CONFIDENCE_FALL_S
        )
        weight = 1 - math.exp(max(self.last.time_s - hit.time_s, -CONFIDENCE_RISE_S) / lag_s)
        self.confidence += weight * (hit.observation.confidence - self.confidence)
        self.hits += 1
        self.frames += 1 if waited else self._missed + 1
        self._missed = 0
        self.last = hit
        if len(self.history) > 1 and abs(hit.along - self.history[-2].along) < HISTORY_STEP:
            self.history.pop()
        self.history.append(hit)

    def survives_miss(self, time_s: float) -> bool:
        """Record a frame without a hit, and return whether the track stays alive."""
        self._missed += 1
        if self.standing:
            return time_s - self.last.time_s <= STANDING_MAX_AGE_S
        return not self.is_lost(time_s)


class _Candidate(NamedTuple):
    hit: Hit
    strip: Strip
    noise: float  # of `along`


class Tracker:
    """A multi-object tracker with gated greedy association."""

    def __init__(self, view: RoadView) -> None:
        self._view = view
        self._numbers = count(1)
        self.tracks: list[Track] = []

    def update(self, observations: list[Observation], time_s: float) -> list[Track]:
        """Take one frame's observations and return the tracks that are alive."""
        most = MAX_DETECTIONS_PER_LANE * (len(self._view.lanes) + len(self._view.strips))
        if len(observations) > most:
            observations = nlargest(most, observations, key=attrgetter("confidence"))
        self.tracks = [
            track
            for track in self.tracks
            if time_s - track.last.time_s < MAX_FRAME_GAP_S
            or (track.standing and not self._is_driven_over(track, time_s))
        ]
        free = dict(enumerate(self._candidate(observation, time_s) for observation in observations))
        unmatched = set(self.tracks)
        for *_, index, track in sorted(self._gated_pairs(free, time_s)):
            if index in free and track in unmatched:
                candidate = free.pop(index)
                track.correct(candidate.hit, candidate.noise)
                unmatched.remove(track)
        self.tracks = [
            track for track in self.tracks if track not in unmatched or track.survives_miss(time_s)
        ]
        self.tracks += [
            Track(next(self._numbers), new.strip, new.hit)
            for new in free.values()
            if not new.hit.observation.picture
            or new.hit.observation.confidence > BOX_START_CONFIDENCE
        ]
        return self.tracks

    def _is_driven_over(self, place: Track, time_s: float) -> bool:
        """Return whether another track covers a standing one, which must have left."""
        return any(
            abs(track.across - place.across) < GATE_ACROSS
            and abs(track.last.along - place.last.along) < 2 * STANDING_SIGMA
            for track in self.tracks
            if track.confirmed and not track.is_lost(time_s)
        )

    def _candidate(self, observation: Observation, time_s: float) -> _Candidate:
        strip = self._view.strip_at(observation.across)
        hit = Hit(time_s, strip.along(observation.down), observation)
        return _Candidate(hit, strip, _along_noise(strip, hit))

    def _gated_pairs(
        self, candidates: dict[int, _Candidate], time_s: float
    ) -> list[tuple[bool, float, int, int, Track]]:
        """Return the matches within the gate. Confirmed tracks and low costs sort first."""
        pairs = []
        ordered = sorted(candidates.items(), key=lambda item: item[1].hit.observation.across)
        acrosses = [candidate.hit.observation.across for _, candidate in ordered]
        for track in self.tracks:
            along, (variance, _, _) = track.predict(time_s)
            unsettled = not track.confirmed or time_s - track.last.time_s > MAX_FRAME_GAP_S
            gate = _gate_across(track)
            first = bisect_left(acrosses, track.across - gate)
            end = bisect_right(acrosses, track.across + gate)
            for index, (hit, strip, noise) in ordered[first:end]:
                total = variance + noise**2
                sigmas_squared = (hit.along - along) ** 2 / total
                if strip is not track.strip or sigmas_squared >= GATE_SIGMAS**2:
                    continue
                sideways = (hit.observation.across - track.across) / gate
                cost = sigmas_squared + (GATE_SIGMAS * sideways) ** 2 + math.log(total)
                cost += _appearance_cost(track, hit.observation)
                if cost < math.inf:
                    pairs.append((unsettled, cost, track.number, index, track))
        return pairs


def _gate_across(track: Track) -> float:
    picture = track.last.observation.picture
    return (
        min(max(BOX_GATE_SIGMAS * picture.across_noise, GATE_ACROSS), MAX_GATE_ACROSS)
        if picture
        else GATE_ACROSS
    )


def _appearance_cost(track: Track, observation: Observation) -> float:
    """How unlike the track's vehicle an observation looks: infinite if it cannot be the same."""
    before, now = track.last.observation.picture, observation.picture
    if before and now:
        changes = (
            math.log(now.box.width / before.box.width),
            math.log(now.box.height / before.box.height),
        )
        if max(map(abs, changes)) > MAX_LOG_SIZE_CHANGE:
            return math.inf
        cost = (changes[0] ** 2 + changes[1] ** 2) / SIZE_SIGMA**2
        return cost - BOX_CONFIDENCE_WEIGHT * math.log(observation.confidence * track.confidence)
    if not observation.attributes:
        return 0.0
    ratio = observation.confidence / track.confidence
    # A standing vehicle fades into the background, so its confidence may fall.
    if ratio <= (0 if track.standing else MIN_CONFIDENCE_RATIO):
        return math.inf
    return (math.log(ratio) / CONFIDENCE_SIGMA) ** 2
