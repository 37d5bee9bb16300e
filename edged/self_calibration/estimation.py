"""Estimates a road's calibration, says how sure it is, and checks a typed one against it."""

from __future__ import annotations

import math
from itertools import combinations
from typing import NamedTuple

import cv2
import numpy as np

from edged.arrays import FloatArray
from edged.config.model import CalibrationConfig, PointConfig
from edged.errors import UserError
from edged.road.geometry import length
from edged.road.view import RoadView
from edged.self_calibration.camera_fit import CameraFit, RoadModel
from edged.self_calibration.dash_patterns import choose_scale, given_scale
from edged.self_calibration.dashes import find_dashes
from edged.self_calibration.evidence import Evidence
from edged.self_calibration.pinhole import Pinhole

MIN_CARS, GOOD_CARS = 4, 30
MAX_MISFIT = 2.0
CAMERA_HEIGHTS_M = (2.0, 200.0)
GOOD_UNCERTAINTY, MAX_UNCERTAINTY = 0.15, 0.75
FEET_PER_M = 3.281
BETTER = "for better, give site.timezone, the period of the dashes, or one measured distance"


class CannotCalibrateError(UserError):
    """The video does not tell the road's scale."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"the calibration cannot be estimated: {cause}. One distance measured along the road "
            "will do instead: see road.calibration.distance"
        )


class Estimate(NamedTuple):
    """An estimated calibration, with what it rests on."""

    calibration: CalibrationConfig
    uncertainty: float  # the share by which speeds may be wrong, at 95% confidence
    cars: int
    dash_period_m: float | None  # where dashes set the scale
    basis: str
    typed_ratio: float | None  # of the speeds of the road's own calibration to these

    @property
    def facts(self) -> list[str]:
        """Sentences for the user."""
        facts = [f"estimated from {self.basis}"]
        facts.append(f"speeds are within {self.uncertainty:.0%} of the truth, 19 times in 20")
        if self.typed_ratio and not self.doubts_typed:
            facts.append(f"the typed calibration agrees: {_compared(self.typed_ratio)}")
        return facts

    @property
    def doubts_typed(self) -> bool:
        """Whether the road's own calibration lies outside the uncertainty."""
        return abs(math.log(self.typed_ratio or 1)) > math.log1p(self.uncertainty)

    @property
    def warnings(self) -> list[str]:
        warnings = []
        if self.typed_ratio and self.doubts_typed:
            warnings.append(_doubt(self.typed_ratio))
        if self.uncertainty > GOOD_UNCERTAINTY:
            warnings.append(f"this estimate is rough: {BETTER}")
        return warnings


def estimate_calibration(
    view: RoadView,
    evidence: Evidence,
    timezone: str | None = None,
    dash_period_m: float | None = None,
) -> Estimate:
    """Estimate the calibration, or raise `CannotCalibrateError`."""
    cars, edges, still = evidence
    if len(cars) < MIN_CARS and not dash_period_m:
        raise CannotCalibrateError(
            f"{len(cars)} cars were seen whole by daylight, and it takes {MIN_CARS}, better "
            f"{GOOD_CARS}. Use a longer clip by day"
        )
    model = RoadModel(view, cars, edges)
    if not _is_sound(fit := model.fit()):
        raise CannotCalibrateError(
            "no camera over a flat road would see these lanes and these cars. Check the lanes' "
            "edges and their width_m"
        )
    dashes = None if still is None else find_dashes(view, fit.camera, still)
    basis, period_m = f"the lanes and {len(cars)} cars", dash_period_m
    if not period_m:
        choice = choose_scale(dashes, fit.scale_sigma, _keeps_left(view, fit.camera), timezone)
    elif dashes:
        choice = given_scale(dashes, period_m)
        basis += f", with dashes every {period_m:g} m, as given"
    else:
        raise CannotCalibrateError("no three dashes in a row were found on an edge of the lanes")
    if choice.pattern:
        period_m = round(sum(choice.pattern), 2)
        basis += ", with dashes taken to be {:g} m long and {:g} m apart".format(*choice.pattern)
    if (uncertainty := math.expm1(choice.log_error)) > MAX_UNCERTAINTY:
        seen = "the dashes fit several standards" if dashes else "no dashes were found"
        advice = "Give site.timezone or --dash-period" if dashes else "Try a clip with more cars"
        raise CannotCalibrateError(
            f"{seen}, and from this angle the cars give speeds only to {uncertainty:.0%}. {advice}"
        )
    if period_m and dashes and still is not None:
        fit = model.refit(fit, fit.scale_m * choice.factor)
        # The camera has changed in more than its scale, so the dashes are measured again.
        again = find_dashes(view, fit.camera, still)
        if again and abs(again.period_m / period_m - 1) < 0.1:
            fit = model.refit(fit, fit.scale_m * period_m / again.period_m)
    calibration = CalibrationConfig(
        camera_height_m=round(float(np.clip(fit.camera.height_m, *CAMERA_HEIGHTS_M)), 2),
        points=_corner_points(model.edges.reshape(-1, 2), fit.camera),
        estimated=True,
        uncertainty_percent=math.ceil(100 * uncertainty),
    )
    ratio = _typed_ratio(view, model, fit)
    return Estimate(
        calibration, math.ceil(100 * uncertainty) / 100, len(cars), period_m, basis, ratio
    )


def _is_sound(fit: CameraFit) -> bool:
    is_above = CAMERA_HEIGHTS_M[0] < fit.camera.height_m < CAMERA_HEIGHTS_M[1]
    return is_above and fit.misfit < MAX_MISFIT and math.isfinite(fit.scale_sigma)


def _typed_ratio(view: RoadView, model: RoadModel, fit: CameraFit) -> float | None:
    if (typed := view.road.calibration) is None or typed.is_estimated:
        return None
    ends = typed.to_ground(model.marks)
    return float(np.exp(np.log(length(ends[:, 1] - ends[:, 0])).mean()) / fit.scale_m)


def _compared(ratio: float) -> str:
    if abs(ratio - 1) <= 0.005:
        return "its speeds are the same"
    return f"its speeds are {abs(ratio - 1):.0%} {'higher' if ratio > 1 else 'lower'}"


def _doubt(ratio: float) -> str:
    feet = ", and that they are not in feet" if ratio > FEET_PER_M / 2 else ""
    return (
        f"road.calibration disagrees with this estimate: {_compared(ratio)}. Check its metres{feet}"
    )


def _keeps_left(view: RoadView, camera: Pinhole) -> bool | None:
    """Return which side the traffic keeps to, or None if all of it goes one way."""
    xs: dict[bool, list[float]] = {True: [], False: []}  # by whether it goes along the y axis
    for lane in view.road.lanes:
        if (crossing := lane.crossing(view.road.count_line)) is not None and not lane.two_way:
            way = lane.middle[-1] - lane.middle[0]
            here, onward = camera.locate(np.array([crossing, crossing + way / length(way)]))
            xs[bool(onward[1] > here[1])].append(here[0])
    return bool(np.mean(xs[True]) < np.mean(xs[False])) if all(xs.values()) else None


def _corner_points(pixels: FloatArray, camera: Pinhole) -> list[PointConfig]:
    """Return the four pixels that span the most of the picture, with their places on the road."""
    inside = pixels.clip(0, np.subtract(camera.frame_size, 1)).astype(np.float32)
    hull = cv2.convexHull(inside)[:, 0]
    hull = hull[:: 1 + len(hull) // 16]
    corners = max(combinations(hull, 4), key=lambda four: cv2.contourArea(np.array(four)))
    rounded = np.array(corners, float).round(1)
    places = camera.locate(rounded)[:, :2].round(3)
    return [
        PointConfig(pixel=pixel, ground_m=place)
        for pixel, place in zip(rounded.tolist(), places.tolist(), strict=True)
    ]
