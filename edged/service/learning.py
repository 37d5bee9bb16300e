"""Finds the lanes in a reel of traffic.

Moving corners give the road's course. The network, tried at several scales, gives the size of a
car there, and then each vehicle's path on the ground. Those paths and the paint give the lanes.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from statistics import fmean, median
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from edged.config.model import RoadConfig
from edged.config.road_faults import road_faults
from edged.errors import UserError
from edged.kernels.cpu import CpuBackend
from edged.kernels.interface import Bytes
from edged.kernels.resample import CpuResampler, Sampling
from edged.road.geometry import Floats
from edged.road.lanes import Road
from edged.road.learning.bands import Band, find_bands, paint_profile, spacing
from edged.road.learning.course import Course, find_courses
from edged.road.learning.drawing import draw_road
from edged.road.learning.guess import Guess, Part
from edged.road.learning.streaks import find_streaks
from edged.road.view import CELLS_PER_LANE, MARGIN_LANES, RoadView
from edged.service.reel import Reel
from edged.traffic.classes import by_network
from edged.vision.background import exposure_gain
from edged.vision.detection import Detection
from edged.vision.lighting import LightingSwitch
from edged.vision.methods import Methods
from edged.vision.network import footings
from edged.vision.observation import Observation
from edged.vision.tracking import Track, Tracker
from edged.vision.watch import CameraWatch

LEAST_STREAKS, LEAST_VEHICLES, GOOD_VEHICLES = 30, 6, 20
LANE_SHARES = np.geomspace(1 / 22, 1 / 1.8, 10)  # of the picture's width, that a lane may have
TRIAL_PICTURES = 36
SCALE_POWER = 1.65  # one car explains more of the picture than each of its parts
BORDER_LANES = 0.3  # at the picture's edge a vehicle is cut off, and its mark slides
FITTED_STREAKS = 500
CAR_WIDTH, CAR_WIDTH_SIGMA = 0.52, 0.15  # in lanes, as the network measures it
LEAST_HITS, LEAST_TRAVEL, LEAST_STRENGTH = 5, 0.5, 0.35
SURE_STRENGTH = 0.65
LONG_VIEW_LANES = 3.0  # in a shorter view, a shorter way will do
MOTORBIKE_WEIGHT = 0.3  # it rides anywhere
SLACK_LANES = 0.08
ROUNDS = 2


class TooLittleTrafficError(UserError):
    def __init__(self, vehicles: int) -> None:
        super().__init__(
            f"too little traffic to learn lanes from: {vehicles} vehicles could be followed, and "
            f"it takes {LEAST_VEHICLES}, better {GOOD_VEHICLES} or more. Watch for longer or at a "
            "busier hour, with the camera still and a lane at least 20 pixels wide"
        )


class NoLanesError(UserError):
    def __init__(self) -> None:
        super().__init__(
            "the traffic keeps to no lanes that can be drawn. Watch for longer, or aim the camera "
            "along one stretch of road, away from a junction"
        )


class Learned(NamedTuple):
    road: RoadConfig  # in the camera's pixels
    vehicles: int


class _Path(NamedTuple):
    pixels: Floats
    weight: float


def learn_road(reel: Reel, methods: Methods) -> Learned:
    if len(reel) < 2:
        raise TooLittleTrafficError(0)
    empty_road = reel.empty_road()
    streaks = find_streaks(reel, empty_road)
    if len(streaks) < LEAST_STREAKS:
        raise TooLittleTrafficError(0)
    courses, streaks = find_courses(streaks, reel.size)
    trials = [
        _at_best_scale(_covering(one, streaks, reel.size), reel, empty_road, methods)
        for one in courses
    ]
    guess, lane_width = max(trials, key=lambda trial: trial[1])[0], 1.0
    for _ in range(ROUNDS):
        guess = replace(guess, lane_px=guess.lane_px * lane_width)
        paths = [
            path for part in guess.parts() for path in _follow(part, reel, empty_road, methods)
        ]
        if len(paths) < LEAST_VEHICLES:
            raise TooLittleTrafficError(len(paths))
        guess = _fitted_to(paths, guess)
        bands = _bands_of(guess, paths, empty_road)
        lane_width = spacing(bands)
    followed = np.array([_ends(guess.course.place(path.pixels)[1]) for path in paths])
    road = draw_road(guess.course, bands, guess.lane_px, guess.depths, followed, guess.size)
    return Learned(_checked(_enlarged(road, reel.frame_size)), len(paths))


def _covering(course: Course, streaks: Floats, size: tuple[int, int]) -> Guess:
    course = course.refitted(list(streaks[:: 1 + len(streaks) // FITTED_STREAKS]), slack_px=1.0)
    offsets, depths = course.place(streaks.reshape(-1, 2))
    return Guess(course, 1.0, _span(offsets, 2), _span(depths, 0.2), size)


def _ends(values: Floats) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _span(values: Floats, percent: float) -> tuple[float, float]:
    low, high = np.percentile(values, [percent, 100 - percent]).tolist()
    return min(low, -1.0), max(high, 1.0)


def _sampling(view: RoadView) -> Sampling:
    return Sampling(view.sample_points(view.road.frame_size), view.road.frame_size)


def _backend_for(view: RoadView, empty_road: Bytes) -> CpuBackend:
    backend = CpuBackend(_sampling(view))
    backend.load(empty_road)
    return backend


def _at_best_scale(
    guess: Guess, reel: Reel, empty_road: Bytes, methods: Methods
) -> tuple[Guess, float]:
    """At too fine a scale the network sees lorries, and at too coarse a one motorbikes."""

    def cars_seen(trial: Guess) -> float:
        score = 0.0
        for part in trial.parts():
            for seen in _samples(part.view, reel, empty_road, methods):
                if part.holds(seen.across) and seen.whole and by_network(seen.whole) == "car":
                    misfit = (seen.width - CAR_WIDTH) / CAR_WIDTH_SIGMA
                    score += seen.strength**3 * np.exp(-(misfit**2) / 2)
        return float(score * trial.lane_px**SCALE_POWER)

    near = (guess.depths[0] / 2, guess.depths[1] / 2)
    trials = [replace(guess, lane_px=share * guess.size[0], depths=near) for share in LANE_SHARES]
    scores = np.array([cars_seen(trial) for trial in trials])
    best = int(np.convolve(scores, (1, 2, 1), "same").argmax())
    around = slice(max(0, best - 1), best + 2)
    share = np.exp(np.average(np.log(LANE_SHARES[around]), weights=scores[around] ** 2 + 1e-9))
    return replace(guess, lane_px=float(share * guess.size[0])), float(scores[around].sum())


def _samples(
    view: RoadView, reel: Reel, empty_road: Bytes, methods: Methods
) -> Iterator[Observation]:
    backend = _backend_for(view, empty_road)
    backend.load_network(methods.models.network, view.leans())
    for picture, _ in reel.spread(TRIAL_PICTURES):
        backend.load(picture)
        yield from footings(backend.run_network(exposure_gain(backend.gain_histogram())))


def _follow(part: Part, reel: Reel, empty_road: Bytes, methods: Methods) -> Iterator[_Path]:
    for track in _ended_tracks(part.view, reel, empty_road, methods):
        is_own = part.holds(median(hit.seen.across for hit in track.history))
        if is_own and (path := _path_of(track, reel.size)):
            yield path


def _ended_tracks(
    view: RoadView, reel: Reel, empty_road: Bytes, methods: Methods
) -> Iterator[Track]:
    backend = _backend_for(view, empty_road)
    lighting = LightingSwitch("day", methods.sun_height)
    detection = Detection(view, backend, replace(methods, day="network"), lighting, CameraWatch(1))
    tracker, alive = Tracker(view), list[Track]()
    for image, time_s in reel:
        if sighting := detection.look(image, time_s):
            before, alive = alive, tracker.update(sighting.observations, time_s)
            yield from (one for one in before if one.hits >= LEAST_HITS and one not in alive)
    yield from alive


def _path_of(track: Track, size: tuple[int, int]) -> _Path | None:
    shortness = min(1.0, track.strip.bottom / LONG_VIEW_LANES)

    def is_whole(seen: Observation) -> bool:
        around = [(-seen.width / 2, 0), (seen.width / 2, 0), (0, BORDER_LANES * shortness)]
        pixels = np.array([track.strip.to_pixel(seen.across + x, seen.down + y) for x, y in around])
        return bool(np.all((pixels > 0) & (pixels < size)))

    if len(marks := [hit.seen for hit in track.history if is_whole(hit.seen)]) < LEAST_HITS:
        return None
    travel = abs(marks[-1].down - marks[0].down) / shortness
    strength = fmean(one.strength for one in marks)
    if travel < LEAST_TRAVEL or strength < LEAST_STRENGTH:
        return None
    classes = [by_network(one.whole) for one in marks if one.whole]
    kind = max(classes, key=classes.count)
    weight = min(1.0, travel) * min(1.0, strength / SURE_STRENGTH) ** 2
    return _Path(
        np.array([track.strip.to_pixel(one.across, one.down) for one in marks]),
        weight * (MOTORBIKE_WEIGHT if kind == "motorbike" else 1),
    )


def _fitted_to(paths: list[_Path], guess: Guess) -> Guess:
    course = guess.course.refitted([path.pixels for path in paths], SLACK_LANES * guess.lane_px)
    offsets = [float(np.median(course.place(path.pixels)[0])) for path in paths]
    reach = (min(offsets) - guess.lane_px / 2, max(offsets) + guess.lane_px / 2)
    return replace(guess, course=course, offsets=reach)


def _bands_of(guess: Guess, paths: list[_Path], empty_road: Bytes) -> list[Band]:
    placed = [guess.course.place(path.pixels) for path in paths]
    places = np.array([np.median(offsets) for offsets, _ in placed]) / guess.lane_px
    directions = np.sign([depths[-1] - depths[0] for _, depths in placed])
    resampler = CpuResampler(sampling := _sampling(guess.view()))
    resampler.run(empty_road)
    paint = paint_profile(resampler.view, sampling.valid)
    first = guess.edges[0] / guess.lane_px - MARGIN_LANES
    columns = first + (np.arange(len(paint)) + 0.5) / CELLS_PER_LANE
    weights = np.array([path.weight for path in paths])
    bands = find_bands(places, directions, weights, (columns, paint))
    if not bands:
        raise NoLanesError
    return bands


def _enlarged(road: Road, frame_size: tuple[int, int]) -> Road:
    def moved(pixels: Floats) -> Floats:
        return road.to_frame(pixels, frame_size).round(1)

    lanes = tuple(replace(lane, edges=moved(lane.edges)) for lane in road.lanes)
    return Road(frame_size, moved(road.count_line), lanes)


def _checked(road: Road) -> RoadConfig:
    with suppress(ValidationError):
        drawn = RoadConfig.of(road)
        if not any(road_faults(drawn.model_dump(mode="json"))):
            return drawn
    raise NoLanesError
