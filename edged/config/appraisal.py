"""How well a valid road is drawn and calibrated, in words."""

from __future__ import annotations

from typing import NamedTuple

from edged.config.model import RoadConfig
from edged.road import review
from edged.road.view import RoadView


class Appraisal(NamedTuple):
    facts: list[str]
    doubts: list[str]


def appraise(road: RoadConfig, view: RoadView) -> Appraisal:
    facts, doubts = [], list(review.lane_doubts(view))
    if (given := road.calibration) and (calibration := view.road.calibration):
        fit = "from the lanes' widths and one distance, so it has no error to show"
        if given.points:
            count, error_m = len(given.points), review.fit_error_m(calibration, *given.marks)
            advice = "; any four fit exactly, so add two to test them" if count == 4 else ""
            fit = f"error {error_m:.2f} m over {count} points{advice}"
            doubts += review.point_doubts(calibration, *given.marks)
        facts.append(f"calibration: {fit}")
        if height_m := calibration.camera_height_m:
            source = "given" if given.camera_height_m else "worked out"
            facts.append(f"camera height: {height_m:.1f} m, {source}")
        doubts += review.scale_doubts(view, given.camera_height_m)
    return Appraisal(facts, doubts)
