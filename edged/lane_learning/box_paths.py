"""From the boxes of vehicles to their paths on the road, the road's shape and a lane's width."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edged.arrays import FloatArray
from edged.lane_learning.box_tracks import BoxTrack
from edged.lane_learning.road_shape import RoadShape, weighted_median
from edged.road.geometry import length

LANE_M = 3.5
# For motorbike, car and heavy: the length, the width and the height.
SIZES_M = np.array([(2.0, 0.8, 1.6), (4.3, 2.0, 1.5), (10.0, 2.7, 3.2)])
ROOF_SHARE = 0.65  # of a footprint's extent up the picture, by which a car's box is taller
SQUARENESS = np.array([0.25, 0.25, 1.0])  # of a footprint: 0 for an ellipse and 1 for a rectangle
# For the lanes' places and for their width. A lorry's box places it badly.
CLASS_WEIGHTS, SCALE_WEIGHTS = np.array([0.4, 1.0, 0.6]), np.array([0.1, 1.0, 0.0])
FULL_CONFIDENCE, FULL_TRAVEL_LANES = 0.6, 1.5
PITCH_SINES, USUAL_PITCH_SINE, PITCH_SIGMA, SHAPE_SIGMA = np.arange(0.2, 1, 0.02), 0.4, 0.3, 0.12
TOLERANCE_LANES, MAX_WANDER_LANES = 0.08, 0.3
# Of the prior that lanes are equally wide, in cars one lane from the middle.
EVEN_WIDTH_WEIGHT = 4.0
MIN_DOWNWARD = 0.3  # of the traffic's direction, for level rungs to be tried
OTHER_SHAPE_SHARE = 0.9  # of its support, which a shape other than the first is left with


class GroundPath(NamedTuple):
    """Where one vehicle drove."""

    pixels: FloatArray  # the middle of its footprint
    lane_px: FloatArray  # a lane's width at each, at right angles to its way in the picture
    weight: float
    scale_weight: float  # how well its size tells a lane's width
    is_whole: bool
    is_motorbike: bool

    def near(self, shape: RoadShape, depth: float) -> GroundPath:
        """The half that is nearest the count line. A path that never gets there counts for less."""
        misses = np.abs(shape.place(self.pixels)[1] - depth)
        kept = np.sort(np.argsort(misses)[: max(3, len(misses) // 2)])
        share = 1 / (1 + (misses.min() / self.lane_px[misses.argmin()]) ** 2)
        weights = self.weight * share, self.scale_weight * share
        return GroundPath(self.pixels[kept], self.lane_px[kept], *weights, *self[4:])


class LaneScale(NamedTuple):
    """A lane's width at depth 0. From the side, it is less on the far side of the road."""

    lane_px: float
    middle: float = 0.0  # the offset at which it is `lane_px`
    growth: float = 1e-9  # the share by which it grows for each pixel of offset

    @classmethod
    def fit(cls, shape: RoadShape, paths: Sequence[GroundPath]) -> LaneScale:
        widths = np.log([np.median(_lane_widths(shape, one)) for one in paths])
        offsets = np.array([np.median(shape.place(one.pixels)[0]) for one in paths])
        weights = np.array([one.scale_weight for one in paths])
        middle, usual = np.average(offsets, weights=weights), weighted_median(widths, weights)
        lanes, excess = (offsets - middle) / np.exp(usual), (widths - usual).clip(-0.5, 0.5)
        growth = weights @ (lanes * excess) / (weights @ lanes**2 + EVEN_WIDTH_WEIGHT)
        lane_px = float(np.exp(weighted_median(widths - growth * lanes, weights)))
        return cls(lane_px, float(middle), float(growth / lane_px) or 1e-9)

    def to_lanes(self, offsets: FloatArray) -> FloatArray:
        return np.asarray(
            -np.expm1(-self.growth * (offsets - self.middle)) / self.growth / self.lane_px
        )

    def to_offsets(self, lanes: FloatArray) -> FloatArray:
        shrunk = np.maximum(-self.growth * self.lane_px * lanes, -0.9)
        return np.asarray(self.middle - np.log1p(shrunk) / self.growth)


def ground_paths(tracks: Sequence[BoxTrack]) -> list[GroundPath]:
    """Place each vehicle on the road, at the pitch that best explains the shapes of the boxes."""

    def misfit(pitch_sine: float) -> float:
        upright_m = SIZES_M[1, 2] * np.sqrt(1 - pitch_sine**2)
        errors = [
            np.median(np.log(track.sides[:, 1] / (metre_px * (ROOF_SHARE * depth_m + upright_m))))
            for track in tracks
            if track.classes.argmax() == 1
            for metre_px, depth_m, _ in [_footprints(track, pitch_sine)]
        ]
        unusual = np.log(pitch_sine / USUAL_PITCH_SINE) / PITCH_SIGMA
        return float((np.median(errors or [0]) / SHAPE_SIGMA) ** 2 + unusual**2)

    pitch_sine = min(PITCH_SINES.tolist(), key=misfit)
    return [_path_of(track, pitch_sine) for track in tracks]


def fit_shape(
    shapes: Sequence[RoadShape], paths: Sequence[GroundPath]
) -> tuple[RoadShape, list[GroundPath]]:
    """Return the shape that the most traffic follows, and that traffic."""
    tolerance_px = TOLERANCE_LANES * float(np.median([one.lane_px.max() for one in paths]))

    def refitted(shape: RoadShape, own: Sequence[GroundPath]) -> RoadShape:
        whole = [one.pixels for one in own if one.is_whole]
        return shape.refitted(whole, tolerance_px) if 2 * len(whole) > len(own) else shape

    fitted = [refitted(one, paths) for one in [*shapes, *_levelled(paths)]]

    def support(shape: RoadShape) -> float:
        wanders = np.array([_wander(shape, one) for one in paths]) / (2 * TOLERANCE_LANES)
        total = float([one.weight for one in paths] @ (1 / (1 + wanders**2)))
        return total * (1 if shape is fitted[0] else OTHER_SHAPE_SHARE)

    shape = max(fitted, key=support)
    kept = [one for one in paths if _wander(shape, one) < MAX_WANDER_LANES]
    return refitted(shape, kept), kept


def _lane_widths(shape: RoadShape, path: GroundPath) -> FloatArray:
    """A lane's width by one vehicle's size at each of its places, as a difference of offsets."""
    offsets, depths = shape.place(path.pixels)
    slants = length(shape.to_pixels(offsets, depths + 1) - shape.to_pixels(offsets, depths))
    return np.asarray(path.lane_px * slants / shape.scale(depths))


def _wander(shape: RoadShape, path: GroundPath) -> float:
    """The standard deviation of a path's offset, in lanes. Distant places count for less."""
    offsets, weights = shape.place(path.pixels)[0], path.lane_px**2
    misses = (offsets - np.average(offsets, weights=weights)) / _lane_widths(shape, path)
    return float(np.sqrt(np.average(misses**2, weights=weights)))


def _levelled(paths: Sequence[GroundPath]) -> list[RoadShape]:
    """A shape with level rungs, which can follow a sharp bend of a road that comes nearer."""
    pixels = np.concatenate([one.pixels for one in paths])
    ways = np.concatenate([_ways(one.pixels) for one in paths])
    if np.median(np.abs(ways[:, 1])) < MIN_DOWNWARD or not any(one.is_whole for one in paths):
        return []
    origin = np.percentile(pixels, 60, axis=0)
    widths = np.concatenate([one.lane_px for one in paths]) / np.maximum(np.abs(ways[:, 1]), 0.2)
    growth, width = np.polyfit(pixels[:, 1] - origin[1], widths, 1)
    flat = RoadShape(origin, np.array([1.0, 0]), float(growth / width), np.zeros(4))
    asides, depths = (pixels - origin).T
    return [replace(flat, bend=np.polyfit(depths, asides, 3))]


def _ways(pixels: FloatArray) -> FloatArray:
    """The direction of travel at each place, over a few places."""
    numbers = np.arange(len(pixels))
    steps = pixels[(numbers + 3).clip(max=len(pixels) - 1)] - pixels[(numbers - 3).clip(0)]
    return np.asarray(steps / np.maximum(length(steps), 1e-9)[:, None])


def _footprints(track: BoxTrack, pitch_sine: float) -> tuple[FloatArray, FloatArray, FloatArray]:
    """At each box: the pixels of a metre, and the footprint's and a lane's extent in those."""
    ways = _ways(track.middles)
    heading = np.abs(ways) / (1, pitch_sine)
    heading /= np.maximum(length(heading), 1e-9)[:, None]
    parts = np.array([heading, heading[:, ::-1]]) * (track.classes @ SIZES_M)[:2]
    square = track.classes @ SQUARENESS
    width_m, depth_m = square * parts.sum(axis=2) + (1 - square) * length(parts)
    lane_m = LANE_M * pitch_sine / length(heading * (1, pitch_sine)).clip(pitch_sine)
    return track.sides[:, 0] / width_m, depth_m * pitch_sine, lane_m


def _path_of(track: BoxTrack, pitch_sine: float) -> GroundPath:
    metre_px, depth_m, lane_m = _footprints(track, pitch_sine)
    below = (track.sides[:, 1] - np.minimum(metre_px * depth_m, track.sides[:, 1])) / 2
    pixels = track.middles + np.outer(below, (0, 1))
    travel = length(pixels[-1] - pixels[0]) / np.median(metre_px * LANE_M) / FULL_TRAVEL_LANES
    sureness = min(1.0, track.confidence / FULL_CONFIDENCE) ** 2 * min(1.0, float(travel)) ** 0.5
    weight, scale_weight = (
        sureness * track.classes @ one for one in (CLASS_WEIGHTS, SCALE_WEIGHTS)
    )
    is_motorbike = bool(track.classes.argmax() == 0)
    return GroundPath(pixels, metre_px * lane_m, weight, scale_weight, track.is_whole, is_motorbike)
