"""The calibration's metre grid, drawn on a frame."""

from __future__ import annotations

import math

import cv2
import numpy as np

from edged.kernels.interface import Bytes
from edged.road.calibration import Calibration
from edged.road.geometry import Floats, length
from edged.road.view import RoadView

FINE, BOLD, LANE = (200, 200, 0), (0, 255, 255), (90, 220, 90)
BOLD_EVERY_M = 5
REACH_M = 60  # from the count line
LEAST_APART_PX = 4


def draw_grid(image: Bytes, view: RoadView, calibration: Calibration) -> Bytes:
    """Squares of a metre that run with the first lane, from where it meets the count line."""
    road, strip, lane = view.road, view.strips[0], view.lanes[0]
    zoom = math.ceil(1280 / image.shape[1])
    picture = np.asarray(cv2.resize(image, None, fx=zoom, fy=zoom), np.uint8)
    ends = np.array([strip.to_pixel(lane.left, lane.line_down - away) for away in (0, 0.5)])
    origin, ahead = calibration.to_ground(ends)
    along = (ahead - origin) / length(ahead - origin)
    axes = np.array([[along[1], -along[0]], along])
    drawn = np.concatenate([one.edges.reshape(-1, 2) for one in road.lanes])
    metres = (calibration.to_ground(drawn[calibration.sees(drawn)]) - origin) @ axes.T
    low, high = np.floor(metres.min(axis=0)), np.ceil(metres.max(axis=0))
    xs, ys = (
        np.arange(max(a, -REACH_M), min(b, REACH_M) + 1) for a, b in zip(low, high, strict=True)
    )
    nodes = calibration.to_pixels(origin + np.dstack(np.meshgrid(xs, ys)) @ axes)
    nodes[~calibration.sees(nodes)] = np.nan
    nodes = road.to_frame(nodes, (picture.shape[1], picture.shape[0]))
    for places, lines in ((ys, nodes), (xs, nodes.swapaxes(0, 1))):
        apart = length(np.diff(lines[:, lines.shape[1] // 2], axis=0, prepend=np.inf))
        for place, line, gap in zip(places, lines, apart, strict=True):
            if (is_bold := place % BOLD_EVERY_M == 0) or gap > LEAST_APART_PX:
                _line(picture, line, BOLD if is_bold else FINE)
    for edge in (edge for one in road.lanes for edge in one.edges):
        _line(picture, road.to_frame(edge, (picture.shape[1], picture.shape[0])), LANE)
    return picture


def _line(picture: Bytes, points: Floats, colour: tuple[int, int, int]) -> None:
    near = points[np.all(np.abs(points) < 30_000, axis=1)]
    cv2.polylines(picture, [np.rint(near * 16).astype(np.int32)], False, colour, 1, cv2.LINE_AA, 4)
