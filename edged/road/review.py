"""Doubts about a road that is drawn validly, but will count or measure badly."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from edged.road.calibration import Calibration
from edged.road.geometry import IN_LINE_FLATNESS, Floats, cross, flatness, length
from edged.road.view import RoadView

ROOM_LANES = 0.3  # of the view on each side of the line, in which a track must be seen
NARROWEST_LANE_PX = 20
WIDTH_SLACK, HEIGHT_SLACK = 0.15, 0.25  # shares
POOR_FIT_M = 0.5
LEAST_FOR_BLAME = 6  # with fewer, any four points agree
CLEARLY_BETTER = 3.0


def lane_doubts(view: RoadView) -> Iterator[str]:
    for strip in view.strips:
        for lane in strip.lanes:
            name, down = f"lane {lane.lane.id}", lane.line_down
            around = np.array(
                [strip.to_pixel(lane.middle, down + d) for d in (-ROOM_LANES, ROOM_LANES)]
            )
            if not np.all((around >= 0) & (around < view.road.frame_size)):
                yield f"{name}: the count line is too near the picture's edge; move it inwards"
            elif not ROOM_LANES <= down <= strip.bottom - ROOM_LANES:
                yield f"{name}: the count line is too near the lane's end; draw the lane further"
            if (width_px := strip.width_px(lane)) < NARROWEST_LANE_PX:
                yield (
                    f"{name}: it is {width_px:.0f} pixels wide at the count line, and needs "
                    f"{NARROWEST_LANE_PX}; zoom in, or move the line nearer"
                )


def scale_doubts(view: RoadView, given_height_m: float | None) -> Iterator[str]:
    """What the calibration makes of sizes that the site file also states."""
    if (calibration := view.road.calibration) is None:
        return
    for strip in view.strips:
        for lane in strip.lanes:
            onward = strip.to_pixel(lane.left, lane.line_down + ROOM_LANES)
            left, right, ahead = calibration.to_ground(np.array([*strip.line_ends(lane), onward]))
            width_m = abs(float(cross(right - left, ahead - left) / length(ahead - left)))
            if not abs(width_m / lane.lane.width_m - 1) < WIDTH_SLACK:
                yield (
                    f"lane {lane.lane.id}: the calibration makes it {width_m:.1f} m wide, and "
                    f"width_m says {lane.lane.width_m:g}; one of them is wrong"
                )
    implied_m = calibration.implied_height_m(view.road.frame_size)
    if given_height_m and implied_m and abs(implied_m / given_height_m - 1) > HEIGHT_SLACK:
        yield (
            f"the calibration puts the camera {implied_m:.1f} m high, and camera_height_m says "
            f"{given_height_m:g}; check both, unless the picture is cropped or stretched"
        )


def fit_error_m(calibration: Calibration, pixels: Floats, ground_m: Floats) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(calibration.errors_m(pixels, ground_m) ** 2)))


def point_doubts(calibration: Calibration, pixels: Floats, ground_m: Floats) -> Iterator[str]:
    error_m = fit_error_m(calibration, pixels, ground_m)
    trials = []
    for index in range(len(pixels) if len(pixels) >= LEAST_FOR_BLAME else 0):
        rest = np.delete(pixels, index, axis=0), np.delete(ground_m, index, axis=0)
        if flatness(rest[1]) > IN_LINE_FLATNESS and (without := Calibration.fit(*rest)):
            off_m = float(without.errors_m(pixels[index], ground_m[index]))
            trials.append((fit_error_m(without, *rest), off_m, index))
    rest_m, off_m, index = min(trials, default=(np.inf, 0.0, 0))
    if off_m > max(POOR_FIT_M, 2 * CLEARLY_BETTER * rest_m) and rest_m < error_m / 1.5:
        x, y = pixels[index]
        yield (
            f"road.calibration.points[{index}], at pixel [{x:g}, {y:g}], is {off_m:.1f} m from "
            "where the other points put it; correct or remove it"
        )
    elif error_m > POOR_FIT_M:
        yield f"the calibration points disagree by {error_m:.1f} m; check them, or add more"
