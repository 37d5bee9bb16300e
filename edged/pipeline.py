"""A frame in, events out.

Nothing here reads a clock, a file or a socket, or starts a thread. So a file, a camera and a test
give the same events, at any pace.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

import numpy as np

from edged.kernels.cpu import CpuBackend
from edged.kernels.interface import Bytes, GpuFaultError
from edged.kernels.resample import Sampling
from edged.kernels.selection import BackendFactory
from edged.road.lanes import Lane, Road
from edged.road.view import RoadView
from edged.traffic.incidents import Incident, IncidentLog, Trouble
from edged.traffic.intervals import Interval, IntervalCounter
from edged.traffic.passages import Passage, PassageCounter
from edged.traffic.patrol import Patrol, PatrolRules
from edged.vision.detection import Detection, Lap, untimed
from edged.vision.lighting import LightingSwitch, Mode
from edged.vision.methods import Methods
from edged.vision.observation import Sighting
from edged.vision.tracking import Track, Tracker
from edged.vision.watch import Blindness, CameraWatch

Event = Passage | Interval | Incident

STAND_IN = Road(
    (100, 100),
    np.array([(35.0, 50), (65, 50)]),
    (Lane("none", np.array([[(40.0, 40), (40, 60)], [(60, 40), (60, 60)]])),),
)


def _lane_ids(road: Road | None) -> list[str]:
    return [lane.id for lane in road.lanes] if road else []


class Pipeline:
    """Times are seconds since the first frame, and must rise."""

    def __init__(
        self,
        road: Road | None,
        methods: Methods,
        create_backend: BackendFactory = CpuBackend,
        *,
        interval_s: int = 60,
        origin_ms: int = 0,
        rules: PatrolRules | None = None,
        lap: Lap = untimed,
    ) -> None:
        """`origin_ms` is the first frame's UTC time, by which intervals are aligned.

        With no road it only watches the lighting and the camera.
        """
        self.rules = rules or PatrolRules()
        self.intervals = IntervalCounter(_lane_ids(road), interval_s, origin_ms)
        self.incidents = IncidentLog()
        self._time_s = 0.0
        self._lap = lap
        self._set_up(road, methods, create_backend)

    def _set_up(self, road: Road | None, methods: Methods, create_backend: BackendFactory) -> None:
        if road is None:
            road, methods = STAND_IN, replace(methods, day="none", night="none")
        self.view = RoadView(road)
        self._methods = methods
        self._create_backend = create_backend
        self.gpu_fault: str | None = None
        self._frame_size = (0, 0)
        self._detection: Detection
        self._lighting = LightingSwitch(methods.lighting, methods.sun_height)
        self._watch = CameraWatch(self.view.narrowest_px / road.frame_size[0], self._time_s)
        self._tracker = Tracker(self.view)
        self._passages = PassageCounter(road.calibration, methods.speed, self._time_s)
        self._patrol = Patrol()
        self._blindness: Blindness | None = None

    @property
    def mode(self) -> Mode:
        return self._lighting.mode

    @property
    def mode_reason(self) -> str:
        return self._lighting.reason

    @property
    def tracks(self) -> list[Track]:
        return self._tracker.tracks

    @property
    def due_s(self) -> float:
        """Frames before then are passed over, so a source need not convert them."""
        return self._detection.due_s if any(self._frame_size) else 0.0

    def process(self, frame: Bytes, time_s: float) -> list[Event]:
        """Take a BGR frame. If the GPU fails on it, the CPU goes on with the same tracks."""
        try:
            self._fit_to(frame)
            sighting = self._detection.look(frame, time_s)
        except GpuFaultError as fault:
            self.gpu_fault, self._create_backend, self._frame_size = str(fault), CpuBackend, (0, 0)
            return self.process(frame, time_s)
        if sighting is None:
            return []
        self._watch.note_frame(time_s)
        return self._step(sighting, time_s, self.mode)

    def wait(self, time_s: float) -> list[Event]:
        """Let time pass with no frame."""
        return self._step(Sighting([]), time_s, None)

    def change(
        self, road: Road | None, methods: Methods, create_backend: BackendFactory
    ) -> list[Event]:
        """Go on with other lanes or methods. The open interval is cut only if the ids change."""
        events = self._flush()
        self.intervals.change_lanes(_lane_ids(road))
        self._time_s += 0.001
        self._set_up(road, methods, create_backend)
        return events

    def finish(self) -> list[Event]:
        """What is still held when the frames end: vehicles, ends of incidents, cut intervals."""
        return [*self._flush(), *self.intervals.finish()]

    def _step(self, sighting: Sighting, time_s: float, mode: Mode | None) -> list[Event]:
        self._time_s, covered = time_s, None
        tracks = self._tracker.update(sighting.observations, time_s)
        self._lap("tracking")
        passages = self._tally(self._passages.update(tracks, time_s, self.mode))
        troubles = self._patrol.update(tracks, passages, time_s, self.rules)
        self._watch.queueing = self._patrol.queueing
        if sighting.line_covered is not None:
            covered = [one.lane.id for one in compress(self.view.lanes, sighting.line_covered)]
        was_blind, self._blindness = self._blindness, self._watch.blindness(time_s)
        if blindness := self._blindness:
            troubles = {blindness.fault: Trouble(blindness.fault, None, blindness.since_s)}
            if mode and not was_blind:
                self.intervals.disown(blindness.since_s)
        intervals = self.intervals.advance(
            time_s, None if blindness or was_blind else mode, covered
        )
        self._lap("counting")
        return [*passages, *self.incidents.update(troubles, time_s), *intervals]

    def _flush(self) -> list[Event]:
        passages = self._tally(self._passages.finish(self.mode))
        last = self._patrol.update([], passages, self._time_s, self.rules)
        starts = self.incidents.update(self.incidents.open | last, self._time_s)
        return [*passages, *starts, *self.incidents.update({}, self._time_s)]

    def _fit_to(self, frame: Bytes) -> None:
        size = (frame.shape[1], frame.shape[0])
        if size != self._frame_size:
            backend = self._create_backend(Sampling(self.view.sample_points(size), size))
            onlookers = self._lighting, self._watch, self._lap
            self._detection = Detection(self.view, backend, self._methods, *onlookers)
            self._frame_size = size

    def _tally(self, passages: list[Passage]) -> list[Passage]:
        for passage in passages:
            self.intervals.add(passage)
            if not passage.wrong_way:
                self._watch.note_vehicle(passage.time_s)
        return passages
