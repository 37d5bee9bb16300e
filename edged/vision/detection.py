"""One frame through the detector that its lighting calls for."""

from __future__ import annotations

from edged.kernels.interface import Backend, Bytes
from edged.road.view import RoadView
from edged.vision.background import Background
from edged.vision.day.footing import DayDetector
from edged.vision.lighting import LightingSwitch, measure
from edged.vision.night.lamps import NightDetector
from edged.vision.observation import Sighting


class Detection:
    def __init__(self, view: RoadView, backend: Backend, lighting: LightingSwitch) -> None:
        self._backend = backend
        self._lighting = lighting
        self._background = Background(backend)
        self._day = DayDetector(view, backend)
        self._night = NightDetector(view, backend)

    def look(self, frame: Bytes, time_s: float) -> Sighting:
        self._backend.load(frame)
        if self._lighting.is_due(time_s):
            self._lighting.update(measure(self._backend.hsv_histograms()), time_s)
        gain = self._background.follow(time_s)
        return (self._day if self._lighting.mode == "day" else self._night).detect(gain)
