"""Estimates the lanes from buffered frames of traffic.

The box detector follows each vehicle, and its size gives a lane's width. Tracklets and the
vehicles' paths give the road's shape. Those paths and the lane markings give the lanes. Where the
box detector follows too few, the road-view CNN is tried at several scales in its place.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from statistics import fmean, median
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from edged.arrays import FloatArray, Image
from edged.config.model import RoadConfig
from edged.config.road_faults import road_faults
from edged.errors import UserError
from edged.kernels.cpu import CpuBackend
from edged.kernels.resample import CpuResampler, Sampling
from edged.lane_learning.bands import Band, find_bands, paint_profile, spacing
from edged.lane_learning.box_paths import GroundPath, LaneScale, fit_shape, ground_paths
from edged.lane_learning.box_tracks import MAX_PIXELS, BoxTrack, track_boxes
from edged.lane_learning.frame_buffer import MotionFrameBuffer
from edged.lane_learning.lane_hypothesis import LaneHypothesis, Tile
from edged.lane_learning.road_builder import build_road, line_depth
from edged.lane_learning.road_shape import RoadShape, find_road_shapes
from edged.lane_learning.tracklets import find_tracklets
from edged.road.lanes import Road
from edged.road.view import CELLS_PER_LANE, MARGIN_LANES, RoadView
from edged.traffic.classes import classify_by_cnn
from edged.vision.background import exposure_gain
from edged.vision.frame_processor import FrameProcessor
from edged.vision.methods import Methods
from edged.vision.observation import Observation
from edged.vision.road_view_cnn import decode_heatmap
from edged.vision.tracking import Track, Tracker

MIN_TRACKLETS, MIN_VEHICLES, GOOD_VEHICLES = 30, 6, 20
# Candidate lane widths, as shares of the image's width.
LANE_SHARES = np.geomspace(1 / 22, 1 / 1.8, 10)
TRIAL_FRAMES = 36
SCALE_POWER = 1.65  # favours one car over the same car's parts at a finer scale
BORDER_LANES = 0.3  # a vehicle cut off by the image's edge is located badly
FITTED_TRACKLETS = 500
CAR_WIDTH, CAR_WIDTH_SIGMA = 0.52, 0.15  # in lane widths, as the CNN measures it
MIN_HITS, MIN_TRAVEL, MIN_CONFIDENCE = 5, 0.5, 0.35
HIGH_CONFIDENCE = 0.65
LONG_VIEW_LANES = 3.0  # a shorter view requires proportionally less travel
MOTORBIKE_WEIGHT = 0.3  # motorbikes do not keep to the centre of a lane
TOLERANCE_LANES = 0.08
ROUNDS = 2
OVERRUN = 0.08  # of the way that vehicles were followed; the lanes go on so much further


class TooLittleTrafficError(UserError):
    """Too few vehicles were tracked to learn lanes from."""

    def __init__(self, vehicles: int) -> None:
        super().__init__(
            f"too little traffic to learn lanes from: {vehicles} vehicles could be followed, and "
            f"it takes {MIN_VEHICLES}, better {GOOD_VEHICLES} or more. Watch for longer or at a "
            "busier hour, with the camera still and a lane at least 20 pixels wide"
        )


class NoLanesError(UserError):
    """The tracked vehicles do not keep to lanes that can be drawn."""

    def __init__(self) -> None:
        super().__init__(
            "the traffic keeps to no lanes that can be drawn. Watch for longer, or aim the camera "
            "along one stretch of road, away from a junction"
        )


class LearnedLanes(NamedTuple):
    """A learned road, and the number of vehicles that it is based on."""

    road: RoadConfig  # in the camera's pixels
    vehicles: int


class _Path(NamedTuple):
    pixels: FloatArray
    weight: float


def learn_road(
    frames: MotionFrameBuffer, methods: Methods, max_pixels: int = MAX_PIXELS
) -> LearnedLanes:
    """Estimate the lanes and the count line. Raise a `UserError` if the traffic is too thin.

    Fewer `max_pixels` for the box detector save memory, and lose the most distant vehicles.
    """
    if len(frames) < 2:
        raise TooLittleTrafficError(0)
    background = frames.background()
    moving = find_tracklets(frames, background)
    if len(moving) < MIN_TRACKLETS:
        raise TooLittleTrafficError(0)
    shapes, tracklets = find_road_shapes(moving, frames.size)
    hypotheses = [_covering(one, tracklets, frames.size) for one in shapes]
    tracks = track_boxes(frames, background, moving, methods.models.boxes, max_pixels)
    try:
        road, vehicles = _by_boxes(hypotheses, tracks, background)
        return LearnedLanes(_checked(_enlarged(road, frames.frame_size)), vehicles)
    except (TooLittleTrafficError, NoLanesError):
        return _by_road_view(hypotheses, frames, background, replace(methods, day="network"))


def _by_boxes(
    hypotheses: list[LaneHypothesis], tracks: list[BoxTrack], background: Image
) -> tuple[Road, int]:
    """Return the road in the buffer's pixels, and the number of vehicles that keep to it."""
    if len(tracks) < MIN_VEHICLES:
        raise TooLittleTrafficError(len(tracks))
    shape, paths = fit_shape([one.shape for one in hypotheses], ground_paths(tracks))
    if len(paths) < MIN_VEHICLES:
        raise NoLanesError
    followed = np.array([_ends(shape.place(one.pixels)[1]) for one in paths])
    spans = followed[:, 1] - followed[:, 0]
    followed = followed[spans >= np.median(spans) / 2]  # the rest say little of where to count
    low, high = np.percentile(followed[:, 0], 10), np.percentile(followed[:, 1], 90)
    driven = low - (high - low) * OVERRUN, high + (high - low) * OVERRUN
    depth = line_depth(shape, LaneScale.fit(shape, paths).lane_px, driven, followed)
    near = [path.near(shape, depth) for path in paths]
    scale, lane_width = LaneScale.fit(shape, near), 1.0
    for _ in range(ROUNDS):
        scale = scale._replace(lane_px=scale.lane_px * lane_width)
        reach = _reach(shape, near, scale.lane_px)
        hypothesis = LaneHypothesis(shape, scale.lane_px, reach, driven, hypotheses[0].size)
        bands = _bands_of(hypothesis, near, background, scale)
        lane_width = spacing(bands)
    edges = [scale.to_offsets(np.array(band[:2])) / scale.lane_px for band in bands]
    bands = [band._replace(low=a, high=b) for band, (a, b) in zip(bands, edges, strict=True)]
    return build_road(shape, bands, scale.lane_px, driven, followed, hypothesis.size), len(paths)


def _by_road_view(
    hypotheses: list[LaneHypothesis], frames: MotionFrameBuffer, background: Image, methods: Methods
) -> LearnedLanes:
    """Find the scale and follow the vehicles, both with the road-view CNN."""
    trials = [_at_best_scale(one, frames, background, methods) for one in hypotheses]
    hypothesis = max(trials, key=lambda trial: trial[1])[0]
    lane_width = 1.0
    for _ in range(ROUNDS):
        hypothesis = replace(hypothesis, lane_px=hypothesis.lane_px * lane_width)
        tiles = hypothesis.tiles()
        paths = [path for tile in tiles for path in _follow(tile, frames, background, methods)]
        if len(paths) < MIN_VEHICLES:
            raise TooLittleTrafficError(len(paths))
        hypothesis = _fitted_to(paths, hypothesis)
        bands = _bands_of(hypothesis, paths, background)
        lane_width = spacing(bands)
    followed = np.array([_ends(hypothesis.shape.place(path.pixels)[1]) for path in paths])
    road = build_road(
        hypothesis.shape, bands, hypothesis.lane_px, hypothesis.depths, followed, hypothesis.size
    )
    return LearnedLanes(_checked(_enlarged(road, frames.frame_size)), len(paths))


def _covering(shape: RoadShape, tracklets: FloatArray, size: tuple[int, int]) -> LaneHypothesis:
    shape = shape.refitted(
        list(tracklets[:: 1 + len(tracklets) // FITTED_TRACKLETS]), tolerance_px=1.0
    )
    offsets, depths = shape.place(tracklets.reshape(-1, 2))
    return LaneHypothesis(shape, 1.0, _span(offsets, 2), _span(depths, 0.2), size)


def _ends(values: FloatArray) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _span(values: FloatArray, percent: float) -> tuple[float, float]:
    low, high = np.percentile(values, [percent, 100 - percent]).tolist()
    return min(low, -1.0), max(high, 1.0)


def _sampling(view: RoadView) -> Sampling:
    return Sampling(view.sample_points(view.road.frame_size), view.road.frame_size)


def _backend_for(view: RoadView, background: Image) -> CpuBackend:
    backend = CpuBackend(_sampling(view))
    backend.load(background)
    return backend


def _at_best_scale(
    hypothesis: LaneHypothesis, frames: MotionFrameBuffer, background: Image, methods: Methods
) -> tuple[LaneHypothesis, float]:
    """Find the lane width at which the CNN sees the most cars.

    At too fine a scale it sees lorries, and at too coarse a scale it sees motorbikes.
    """

    def cars_seen(trial: LaneHypothesis) -> float:
        score = 0.0
        for tile in trial.tiles():
            for observation in _samples(tile.view, frames, background, methods):
                if (
                    tile.contains(observation.across)
                    and observation.attributes
                    and classify_by_cnn(observation.attributes) == "car"
                ):
                    misfit = (observation.width - CAR_WIDTH) / CAR_WIDTH_SIGMA
                    score += observation.confidence**3 * np.exp(-(misfit**2) / 2)
        return float(score * trial.lane_px**SCALE_POWER)

    near = (hypothesis.depths[0] / 2, hypothesis.depths[1] / 2)
    trials = [
        replace(hypothesis, lane_px=share * hypothesis.size[0], depths=near)
        for share in LANE_SHARES
    ]
    scores = np.array([cars_seen(trial) for trial in trials])
    best = int(np.convolve(scores, (1, 2, 1), "same").argmax())
    around = slice(max(0, best - 1), best + 2)
    share = np.exp(np.average(np.log(LANE_SHARES[around]), weights=scores[around] ** 2 + 1e-9))
    return replace(hypothesis, lane_px=float(share * hypothesis.size[0])), float(
        scores[around].sum()
    )


def _samples(
    view: RoadView, frames: MotionFrameBuffer, background: Image, methods: Methods
) -> Iterator[Observation]:
    backend = _backend_for(view, background)
    backend.load_network(methods.models.network, view.leans())
    for image, _ in frames.sample(TRIAL_FRAMES):
        backend.load(image)
        yield from decode_heatmap(backend.run_network(exposure_gain(backend.gain_histogram())))


def _follow(
    tile: Tile, frames: MotionFrameBuffer, background: Image, methods: Methods
) -> Iterator[_Path]:
    for track in _ended_tracks(tile.view, frames, background, methods):
        is_own = tile.contains(median(hit.observation.across for hit in track.history))
        if is_own and (path := _path_of(track, frames.size)):
            yield path


def _ended_tracks(
    view: RoadView, frames: MotionFrameBuffer, background: Image, methods: Methods
) -> Iterator[Track]:
    backend = _backend_for(view, background)
    processor = FrameProcessor(view, backend, replace(methods, night="none"))
    tracker, alive = Tracker(view), list[Track]()
    for image, time_s in frames:
        if detections := processor.process(image, time_s, "day"):
            before, alive = alive, tracker.update(detections.observations, time_s)
            yield from (one for one in before if one.hits >= MIN_HITS and one not in alive)
    yield from alive


def _path_of(track: Track, size: tuple[int, int]) -> _Path | None:
    shortness = min(1.0, track.strip.bottom / LONG_VIEW_LANES)

    def is_in_frame(observation: Observation) -> bool:
        around = [
            (-observation.width / 2, 0),
            (observation.width / 2, 0),
            (0, BORDER_LANES * shortness),
        ]
        pixels = np.array(
            [track.strip.to_pixel(observation.across + x, observation.down + y) for x, y in around]
        )
        return bool(np.all((pixels > 0) & (pixels < size)))

    observations = [hit.observation for hit in track.history if is_in_frame(hit.observation)]
    if len(observations) < MIN_HITS:
        return None
    travel = abs(observations[-1].down - observations[0].down) / shortness
    confidence = fmean(one.confidence for one in observations)
    if travel < MIN_TRAVEL or confidence < MIN_CONFIDENCE:
        return None
    classes = [classify_by_cnn(one.attributes) for one in observations if one.attributes]
    kind = max(classes, key=classes.count)
    weight = min(1.0, travel) * min(1.0, confidence / HIGH_CONFIDENCE) ** 2
    return _Path(
        np.array([track.strip.to_pixel(one.across, one.down) for one in observations]),
        weight * (MOTORBIKE_WEIGHT if kind == "motorbike" else 1),
    )


def _fitted_to(paths: list[_Path], hypothesis: LaneHypothesis) -> LaneHypothesis:
    shape = hypothesis.shape.refitted(
        [path.pixels for path in paths], TOLERANCE_LANES * hypothesis.lane_px
    )
    return replace(hypothesis, shape=shape, offsets=_reach(shape, paths, hypothesis.lane_px))


def _reach(
    shape: RoadShape, paths: Sequence[_Path | GroundPath], lane_px: float
) -> tuple[float, float]:
    offsets = [float(np.median(shape.place(path.pixels)[0])) for path in paths]
    return min(offsets) - lane_px / 2, max(offsets) + lane_px / 2


def _bands_of(
    hypothesis: LaneHypothesis,
    paths: Sequence[_Path | GroundPath],
    background: Image,
    by_boxes: LaneScale | None = None,
) -> list[Band]:
    scale = by_boxes or LaneScale(hypothesis.lane_px)
    placed = [hypothesis.shape.place(path.pixels) for path in paths]
    places = scale.to_lanes(np.array([np.median(offsets) for offsets, _ in placed]))
    directions = np.sign([depths[-1] - depths[0] for _, depths in placed])
    resampler = CpuResampler(sampling := _sampling(hypothesis.view()))
    resampler.run(background)
    paint = paint_profile(resampler.view, sampling.valid)
    first = hypothesis.edges[0] / hypothesis.lane_px - MARGIN_LANES
    columns = first + (np.arange(len(paint)) + 0.5) / CELLS_PER_LANE
    marks = scale.to_lanes(columns * hypothesis.lane_px), paint
    weights = np.array([path.weight for path in paths])
    motorbikes = np.array([isinstance(one, GroundPath) and one.is_motorbike for one in paths])
    bands = find_bands(
        places, directions, weights, marks, motorbikes=motorbikes if by_boxes else None
    )
    if not bands:
        raise NoLanesError
    return bands


def _enlarged(road: Road, frame_size: tuple[int, int]) -> Road:
    def moved(pixels: FloatArray) -> FloatArray:
        return road.to_frame(pixels, frame_size).round(1)

    lanes = tuple(replace(lane, edges=moved(lane.edges)) for lane in road.lanes)
    return Road(frame_size, moved(road.count_line), lanes)


def _checked(road: Road) -> RoadConfig:
    with suppress(ValidationError):
        drawn = RoadConfig.of(road)
        if not any(road_faults(drawn.model_dump(mode="json"))):
            return drawn
    raise NoLanesError
