"""Estimates a calibration beside a running pipeline."""

from __future__ import annotations

from edged.arrays import Image
from edged.models.store import load_boxes
from edged.pipeline import Pipeline
from edged.self_calibration.estimation import Estimate, estimate_calibration
from edged.self_calibration.evidence import MAX_CARS, Evidence, RoadStills, VehicleSampler


class CalibrationMonitor:
    """Watches one road of a pipeline. Its fit may run on another thread while it is not fed."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.view = pipeline.view
        self._pipeline = pipeline
        self._sampler = VehicleSampler(pipeline.view)
        self._stills = RoadStills()
        self._has_night_stills = False

    @property
    def cars(self) -> int:
        """The number of cars that have been sampled so far."""
        return self._sampler.cars_seen

    @property
    def is_full(self) -> bool:
        return self.cars >= MAX_CARS

    def take(self, image: Image, time_s: float) -> None:
        """Take the frame that the pipeline has just processed."""
        is_day = self._pipeline.mode == "day"
        self._sampler.take(self._pipeline.tracks if is_day else [], image, time_s)
        if is_day and self._has_night_stills:  # a whole night's would outnumber the morning's
            self._stills = RoadStills()
        if is_day or not self.cars:
            self._stills.add(image, time_s)
            self._has_night_stills = not is_day

    def evidence(self) -> Evidence:
        """Measure all that was seen. The average car's outline is that of the shipped model."""
        self._sampler.end()
        if (still := self._stills.median()) is None:
            return Evidence([])
        return self._sampler.measure(still, load_boxes())

    def estimate(self, timezone: str | None, dash_period_m: float | None = None) -> Estimate:
        """Estimate from all that was seen, or raise `CannotCalibrateError`."""
        return estimate_calibration(self.view, self.evidence(), timezone, dash_period_m)
