"""From a pixel of the upright crop back to a place on the road."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from edged.arrays import FloatArray
from edged.road.calibration import Calibration
from edged.road.crop import USUAL_PITCH_SINE, UprightCrop, lane_axes
from edged.road.geometry import cross, length
from edged.road.view import MARGIN_LANES, RoadView, Strip, ViewLane, cell_to_view

SPACING_PX = 4  # of the crop, between the grid's points
SEARCH_STRIDE = 16  # cells of the road view, between the places that a search may start from
NEWTON_STEPS, MAX_NEWTON_STEP, MAX_RESIDUAL = 5, 2.0, 0.2  # lane widths
KEPT_PATCHES = 1024  # vehicles keep to the same few paths

Vector = tuple[float, float]


class GroundPatch(NamedTuple):
    """The road around one point of the crop, taken as flat. Vectors are in the crop's pixels."""

    strip: Strip
    lane: ViewLane
    point: Vector
    place: Vector  # its (across, down) in the road view
    across_per_px: Vector  # how `across` changes with x and with y
    down_per_px: Vector
    along_m: Vector  # a metre along the road, towards the camera
    across_m: Vector  # a metre across it
    full_m: float  # the pixels of a metre that is not foreshortened
    up_m: float  # those of a metre of height

    def place_of(self, x: float, y: float) -> Vector:
        """Return the (across, down) of a point near this one."""
        dx, dy = x - self.point[0], y - self.point[1]
        return (
            self.place[0] + dx * self.across_per_px[0] + dy * self.across_per_px[1],
            self.place[1] + dx * self.down_per_px[0] + dy * self.down_per_px[1],
        )


class GroundLookup:
    """A grid of `GroundPatch` over the crop. Beyond their drawn ends, the lanes go straight on."""

    def __init__(self, view: RoadView, crop: UprightCrop) -> None:
        rows, columns = (side // SPACING_PX for side in crop.shape)
        points = (np.mgrid[:rows, :columns][::-1].reshape(2, -1).T + 0.5) * SPACING_PX
        self._view, self._last = view, (columns - 1, rows - 1)
        self._table = np.zeros((len(points), 12))
        self._asides = np.full(len(points), np.inf)  # from the middle of the nearest lane
        self._strips = np.zeros(len(points), np.uint8)
        with np.errstate(all="ignore"):  # where lanes meet or fold, a point gets no place
            for number, strip in enumerate(view.strips):
                table, asides = _patches(strip, crop, points)
                nearer = asides < self._asides
                self._table[nearer], self._asides[nearer] = table[nearer], asides[nearer]
                self._strips[nearer] = number
        self._patch = lru_cache(KEPT_PATCHES)(self._read_patch)

    def at(self, x: float, y: float) -> GroundPatch | None:
        """Return the nearest patch, or None where no lane reaches, such as above the horizon."""
        column = min(max(int(x / SPACING_PX), 0), self._last[0])
        return self._patch(column, min(max(int(y / SPACING_PX), 0), self._last[1]))

    def _read_patch(self, column: int, row: int) -> GroundPatch | None:
        index = row * (self._last[0] + 1) + column
        if self._asides.item(index) == np.inf:
            return None
        strip, values = self._view.strips[self._strips.item(index)], self._table[index].tolist()
        point = (column + 0.5) * SPACING_PX, (row + 0.5) * SPACING_PX
        return GroundPatch(
            strip,
            strip.nearest_lane(values[0]),
            point,
            (values[0], values[1]),
            (values[2], values[3]),
            (values[4], values[5]),
            (values[6], values[7]),
            (values[8], values[9]),
            *values[10:],
        )


def _patches(strip: Strip, crop: UprightCrop, points: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A row of `GroundPatch`'s numbers for each point, and how far it is from a lane's middle."""
    pixels = crop.to_pixel(points)
    places, jacobians, found = _locate(strip, pixels)
    lanes = (
        np.nan_to_num(places[:, 0] - strip.left - MARGIN_LANES)
        .clip(0, len(strip.lanes) - 1)
        .astype(int)
    )
    middles, widths_m = np.array([(one.middle, one.lane.width_m) for one in strip.lanes])[lanes].T
    direction, lane_px = lane_axes(jacobians)
    # From metres on the ground to pixels: by the calibration, or else for a usual pitch.
    from_ground = np.diag([1, USUAL_PITCH_SINE]) * (lane_px / widths_m)[:, None, None]
    if crop.road.calibration:
        from_ground = _inverse(_to_ground(crop.road.calibration, pixels))
    from_ground /= crop.step
    way = _times(_inverse(from_ground), direction)
    way /= length(way)[:, None]
    # The matrix's two singular values are the full scale, and that foreshortened by the pitch.
    squares, area = (
        np.square(from_ground).sum(axis=(1, 2)),
        cross(from_ground[:, 0], from_ground[:, 1]),
    )
    difference = np.sqrt(np.maximum(squares**2 - 4 * area**2, 0))
    table = np.column_stack(
        [
            places,
            (_inverse(jacobians) * crop.step).reshape(-1, 4),
            _times(from_ground, way),
            _times(from_ground, way[:, ::-1] * (1, -1)),
            np.sqrt((squares + difference) / 2),
            np.sqrt(difference),
        ]
    )
    return table, np.where(
        found & np.isfinite(table).all(axis=1), np.abs(places[:, 0] - middles), np.inf
    )


def _locate(strip: Strip, pixels: FloatArray) -> tuple[FloatArray, FloatArray, np.ndarray]:
    """Each pixel's place in a strip, the Jacobian there, and whether Newton's method found it."""
    places, distances = np.zeros_like(pixels), np.full(len(pixels), np.inf)
    for row in range(0, len(strip.pixels), SEARCH_STRIDE):
        offsets = length(strip.pixels[row, ::SEARCH_STRIDE] - pixels[:, None])
        column, distance = offsets.argmin(axis=1) * float(SEARCH_STRIDE), offsets.min(axis=1)
        nearer = distance < distances
        places[nearer] = np.column_stack(cell_to_view(column, np.full_like(column, row)))[nearer]
        distances[nearer] = distance[nearer]
    places[:, 0] += strip.left
    for _ in range(NEWTON_STEPS):
        reached, jacobians = strip.linearise(places)
        change = _times(_inverse(jacobians), pixels - reached)
        places += np.nan_to_num(change).clip(-MAX_NEWTON_STEP, MAX_NEWTON_STEP)
    return places, jacobians, length(change) < MAX_RESIDUAL


def _to_ground(calibration: Calibration, pixels: FloatArray) -> FloatArray:
    """The Jacobian of the calibration at each pixel."""
    here = calibration.to_ground(pixels)
    return np.stack([calibration.to_ground(pixels + step) - here for step in np.eye(2)], axis=2)


def _inverse(matrices: FloatArray) -> FloatArray:
    """Of 2 by 2 matrices. Unlike NumPy's, it gives infinities for a singular one."""
    adjugates = matrices[:, ::-1, ::-1].swapaxes(1, 2) * [(1, -1), (-1, 1)]
    return np.asarray(adjugates / cross(matrices[:, 0], matrices[:, 1])[:, None, None])


def _times(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    return np.asarray((matrices * vectors[:, None]).sum(axis=2))
