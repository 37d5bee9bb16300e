"""One frame through the detector that its lighting calls for."""

from __future__ import annotations

from typing import Protocol

from edged.kernels.interface import Backend, Bytes
from edged.road.view import RoadView
from edged.vision.background import Background
from edged.vision.day.bodies import BodyDetector, BodyStages
from edged.vision.day.edges import EdgeDetector
from edged.vision.lighting import LightingSwitch, Mode, measure
from edged.vision.methods import Method, Methods
from edged.vision.network import NetworkDetector
from edged.vision.night.lamps import LampDetector, LampStages
from edged.vision.observation import Sighting
from edged.vision.steadying import Steadier
from edged.vision.watch import CameraWatch


class Detector(Protocol):
    rest_s: float  # frames that come sooner than this after the last would add nothing

    def detect(self, gain: int, time_s: float) -> Sighting: ...


class Detection:
    def __init__(
        self,
        view: RoadView,
        backend: Backend,
        methods: Methods,
        lighting: LightingSwitch,
        watch: CameraWatch,
    ) -> None:
        self._backend = backend
        self._lighting = lighting
        self._watch = watch
        self._sun_height = methods.sun_height
        self._background = Background(backend)
        self._steadier = Steadier() if methods.steady else None
        wanted: dict[Mode, Method] = {"day": methods.day, "night": methods.night}
        built = {one: _detector(one, view, backend, methods) for one in set(wanted.values())}
        self._detectors = {mode: built[method] for mode, method in wanted.items()}
        self._due_s = 0.0

    def look(self, frame: Bytes, time_s: float) -> Sighting | None:
        """None for a frame that is passed over."""
        if time_s < self._due_s:
            return None
        self._backend.load(frame)
        steadier = self._steadier if self._steadier and self._steadier.is_due(time_s) else None
        if steadier or self._lighting.is_due(time_s) or self._watch.is_due(time_s):
            histograms, values = self._backend.hsv_histograms()
            if self._watch.is_due(time_s):
                self._watch.look(values, time_s, self._sun_height(time_s))
            if self._lighting.is_due(time_s):
                self._lighting.update(measure(histograms, values), time_s)
            if steadier and any(shift := steadier.shift(values, frame.shape[1::-1], time_s)):
                self._backend.shift_view(*shift)
        detector = self._detectors[self._lighting.mode]
        self._due_s = time_s + detector.rest_s
        return detector.detect(self._background.follow(time_s), time_s)


def _detector(method: Method, view: RoadView, backend: Backend, methods: Methods) -> Detector:
    if isinstance(method, LampStages):
        return LampDetector(view, backend, method, methods.models.lamps)
    if isinstance(method, BodyStages):
        return BodyDetector(view, backend, method, methods.models.blocks)
    if method == "edges":
        return EdgeDetector(view, backend)
    return NetworkDetector(view, backend, methods.models.network)
