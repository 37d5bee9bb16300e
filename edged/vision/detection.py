"""One frame through the detector that its lighting calls for."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from edged.kernels.interface import Backend, Bytes, Counts
from edged.road.view import RoadView
from edged.vision.background import Background
from edged.vision.day.bodies import BodyDetector, BodyStages
from edged.vision.day.edges import EdgeDetector
from edged.vision.lighting import LightingSwitch, Mode, measure
from edged.vision.methods import Method, Methods
from edged.vision.network import REST_S, NetworkDetector
from edged.vision.night.lamps import LampDetector, LampStages
from edged.vision.observation import Sighting
from edged.vision.steadying import Steadier
from edged.vision.watch import CameraWatch

Lap = Callable[[str], None]  # is told the name of each stage as it ends, to time it


def untimed(_stage: str) -> None:
    pass


class Detector(Protocol):
    rest_s: float  # frames that come sooner than this after the last would add nothing

    def detect(self, gain: int, time_s: float) -> Sighting: ...


class NoDetector:
    """For a camera that has no lanes yet, whose lighting and faults are still watched."""

    rest_s = REST_S

    def detect(self, gain: int, time_s: float) -> Sighting:
        return Sighting([])


class Detection:
    def __init__(
        self,
        view: RoadView,
        backend: Backend,
        methods: Methods,
        lighting: LightingSwitch,
        watch: CameraWatch,
        lap: Lap = untimed,
    ) -> None:
        self._lap = lap
        self._backend = backend
        self._lighting = lighting
        self._watch = watch
        self._sun_height = methods.sun_height
        self._background = Background(backend)
        self._steadier = Steadier() if methods.steady else None
        wanted: dict[Mode, Method] = {"day": methods.day, "night": methods.night}
        built = {one: _detector(one, view, backend, methods) for one in set(wanted.values())}
        self._detectors = {mode: built[method] for mode, method in wanted.items()}
        self.due_s = 0.0  # frames before then are passed over

    def look(self, frame: Bytes, time_s: float) -> Sighting | None:
        """None for a frame that is passed over."""
        if time_s < self.due_s:
            return None
        self._backend.load(frame)
        self._lap("road view")
        gain = self._background.follow(time_s, self._survey(frame, time_s))
        self._lap("background")
        detector = self._detectors[self._lighting.mode]
        sighting = detector.detect(gain, time_s)
        self._lap("detection")
        self.due_s = time_s + detector.rest_s
        return sighting

    def _survey(self, frame: Bytes, time_s: float) -> Counts | None:
        """The looks at the whole picture that are due. The gains come along, to spare a wait."""
        steadier = self._steadier if self._steadier and self._steadier.is_due(time_s) else None
        if not (steadier or self._lighting.is_due(time_s) or self._watch.is_due(time_s)):
            return None
        gains, (histograms, values) = self._backend.both_histograms()
        if self._lighting.is_due(time_s):
            self._lighting.update(measure(histograms, values), time_s)
        self._lap("lighting")
        if self._watch.is_due(time_s):
            self._watch.look(values, time_s, self._sun_height(time_s))
        if steadier and any(shift := steadier.shift(values, frame.shape[1::-1], time_s)):
            self._backend.shift_view(*shift)
        self._lap("camera and shake")
        return gains


def _detector(method: Method, view: RoadView, backend: Backend, methods: Methods) -> Detector:
    if isinstance(method, LampStages):
        return LampDetector(view, backend, method, methods.models.lamps)
    if isinstance(method, BodyStages):
        return BodyDetector(view, backend, method, methods.models.blocks)
    if method == "none":
        return NoDetector()
    if method == "edges":
        return EdgeDetector(view, backend)
    return NetworkDetector(view, backend, methods.models.network)
