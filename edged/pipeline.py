"""The pipeline: frames go in, and passages, intervals and incidents come out.

Nothing here reads a clock, a file or a socket, or starts a thread. So a file, a camera and a test
give the same events, at any pace.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Collection
from dataclasses import replace
from itertools import compress

import numpy as np

from edged.arrays import Image
from edged.kernels.cpu import CpuBackend
from edged.kernels.interface import GpuFaultError
from edged.kernels.resample import Sampling
from edged.kernels.selection import BackendFactory
from edged.road.lanes import Lane, Road
from edged.road.plausibility import frame_warnings, road_errors
from edged.road.view import RoadView
from edged.traffic.coverage import CoverageMonitor
from edged.traffic.incident_detector import IncidentDetector, IncidentRules
from edged.traffic.incidents import (
    ADVICE,
    ActiveIncident,
    ActiveIncidents,
    Incident,
    IncidentLog,
    fault_warnings,
)
from edged.traffic.intervals import Interval, IntervalCounter
from edged.traffic.passages import Passage, PassageCounter
from edged.traffic.site_checks import DirectionCheck, ScaleCheck
from edged.vision.detectors import stretches_contrast
from edged.vision.frame_processor import FrameProcessor, StageTimer, no_timer
from edged.vision.lane_fit import MISFIT_WARNING, LaneFit
from edged.vision.lighting import LightingSwitch, Mode, night_score
from edged.vision.lighting_features import LightingFeatures, lighting_features
from edged.vision.lighting_memory import LightingMemory
from edged.vision.methods import Methods
from edged.vision.observation import FrameDetections
from edged.vision.tamper import (
    RECENT_VEHICLES,
    SUN_UP_DEG,
    CameraFault,
    TamperDetector,
    TrafficEvidence,
)
from edged.vision.tracking import MAX_FRAME_GAP_S, Track, Tracker
from edged.vision.view_memory import ViewMemory, drawing_key
from edged.vision.visibility import WholePicture

Event = Passage | Interval | Incident

PLACEHOLDER_ROAD = Road(
    (100, 100),
    np.array([(35.0, 50), (65, 50)]),
    (Lane("none", np.array([[(40.0, 40), (40, 60)], [(60, 40), (60, 60)]])),),
)


def _lane_ids(road: Road | None) -> list[str]:
    return [lane.id for lane in road.lanes] if road else []


def _two_way_ids(road: Road | None) -> list[str]:
    return [lane.id for lane in road.lanes if lane.two_way] if road else []


class Pipeline:
    """Detection, tracking, counting and incident detection for one camera.

    Times are seconds since the first frame, and must increase.
    """

    def __init__(
        self,
        road: Road | None,
        methods: Methods,
        create_backend: BackendFactory = CpuBackend,
        *,
        interval_s: int = 60,
        origin_ms: int = 0,
        rules: IncidentRules | None = None,
        timer: StageTimer = no_timer,
        lighting_memory: LightingMemory | None = None,
        view_memory: ViewMemory | None = None,
    ) -> None:
        """Set up the stages.

        `origin_ms` is the UTC time of the first frame, and aligns the intervals to the clock.
        Without a road, the pipeline only checks the lighting and the camera.
        The two memories hold what earlier runs learned of this camera's day and night, and view.
        """
        self.rules = rules or IncidentRules()
        self.intervals = IntervalCounter(_lane_ids(road), interval_s, origin_ms, _two_way_ids(road))
        self.incidents = IncidentLog()
        self._time_s = 0.0
        self._timer = timer
        self._warned: dict[str, None] = {}
        self._lighting_memory = lighting_memory or LightingMemory()
        self._tamper = TamperDetector(0.0, memory=view_memory)
        self._camera_fault: CameraFault | None = None
        self._former_tamper: TamperDetector | None = None
        self._set_up(road, methods, create_backend)

    def _set_up(
        self,
        road: Road | None,
        methods: Methods,
        create_backend: BackendFactory,
        earlier: CoverageMonitor | None = None,
    ) -> None:
        if road is None:
            road, methods = PLACEHOLDER_ROAD, replace(methods, day="none", night="none")
        self._road_errors = road_errors(road)
        self._frame_warnings: list[str] = []
        self.view = RoadView(road)
        self._methods = methods
        self._create_backend = create_backend
        self.gpu_fault: str | None = None
        self._frame_size = (0, 0)
        self._processor: FrameProcessor
        self._lighting = LightingSwitch(methods.lighting, methods.sun_height)
        self._follow_drawing(road)
        self._coverage: CoverageMonitor = CoverageMonitor(self.view, earlier)
        self._vehicle_times_s: deque[float] = deque(maxlen=RECENT_VEHICLES)
        self._tracker = Tracker(self.view)
        has_speeds = not any(error.spoils_speeds for error in self._road_errors)
        calibration = road.calibration if has_speeds else None
        self._passages = PassageCounter(calibration, methods.speed, self._time_s)
        self._lane_fit, self._directions = LaneFit(road), DirectionCheck()
        self._scale = ScaleCheck(self.view, calibration) if calibration else None
        self._incident_detector = IncidentDetector()

    def _follow_drawing(self, road: Road) -> None:
        """Lanes that are redrawn accept the view. All other changes keep the reference."""
        drawing, former = drawing_key(road), self._former_tamper
        if self._tamper.memory.drawing not in (None, drawing):
            self._former_tamper = self._tamper
            is_undone = former and former.memory.drawing == drawing  # as by a patch's rollback
            self._tamper = former if former and is_undone else TamperDetector(0.0, self._time_s)
            self._tamper.note_frame(self._time_s)
        self._tamper.memory.drawing = drawing
        self._tamper.set_lane_share(self.view.min_lane_width_px / road.frame_size[0])

    @property
    def view_memory(self) -> ViewMemory:
        """The reference pictures of the accepted view, for a later run to start from."""
        return self._tamper.memory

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
    def warnings(self) -> list[str]:
        """Why figures may be wrong or missing now, as sentences for the user."""
        return [
            *map(str, self._road_errors),
            *self._frame_warnings,
            *[MISFIT_WARNING] * self._lane_fit.is_misfit,
            *self._directions.warnings,
            *(self._scale.warnings if self._scale else ()),
            *self._fault_warnings,
        ]

    @property
    def _fault_warnings(self) -> list[str]:
        return fault_warnings(one.kind for one in self.incidents.open.values())

    @property
    def warnings_so_far(self) -> list[str]:
        """The present warnings, and those of the faults that have ended, once each."""
        return list(self._warned | dict.fromkeys(self.warnings))

    @property
    def due_s(self) -> float:
        """The time before which frames are skipped, so that a source need not convert them."""
        return self._processor.due_s if any(self._frame_size) else 0.0

    def process(self, frame: Image, time_s: float) -> list[Event]:
        """Process a BGR frame and return the events that it completes.

        If the GPU fails, the pipeline falls back to the CPU and keeps its tracks.
        """
        due_s = self.due_s
        try:
            self._prepare_for(frame)
            detections = self._detect(frame, time_s)
        except GpuFaultError as fault:
            self.gpu_fault, self._create_backend, self._frame_size = str(fault), CpuBackend, (0, 0)
            return self.process(frame, time_s)
        if detections is None:
            return []
        self._tamper.note_frame(time_s)
        self._tamper.freeze.update(frame, time_s)
        self._coverage.note_frame(time_s, due_s, detections.observations)
        return self._step(detections, time_s, self.mode)

    def wait(self, time_s: float) -> list[Event]:
        """Advance the time without a frame, as when the camera is lost."""
        return self._step(FrameDetections([]), time_s, None)

    def change(
        self, road: Road | None, methods: Methods, create_backend: BackendFactory
    ) -> list[Event]:
        """Switch to other lanes or methods. The open interval is cut only if lane ids change."""
        events = self._flush(keep=ADVICE)  # no patch mends a camera
        self.intervals.change_lanes(_lane_ids(road), _two_way_ids(road))
        self._time_s += 0.001
        self._set_up(road, methods, create_backend, self._coverage)
        return events

    def accept_view(self) -> None:
        """Take what the camera shows now as the right view, which ends a `camera_moved`."""
        self._tamper.accept_view()

    def finish(self) -> list[Event]:
        """Flush the pending vehicles, end the open incidents and close the open intervals."""
        return [*self._flush(), *self.intervals.finish()]

    def _detect(self, image: Image, time_s: float) -> FrameDetections | None:
        """Check the lighting and the camera when they are due, then run the detector."""
        if (frame := self._processor.load(image, time_s)) is None:
            return None
        if self._lighting.is_due(time_s):
            self._update_lighting(lighting_features(*frame.hsv), time_s)
            self._timer("lighting")
        if self._lane_fit.wants_next_frame:
            self._lane_fit.end_pair(frame.values, time_s)
        if self._tamper.is_due(time_s):
            self._check_camera(image, frame.values, time_s)
            self._timer("camera and shake")
        return self._processor.detect(frame, self.mode)

    def _check_camera(self, image: Image, values: Image, time_s: float) -> None:
        sun_deg = self._methods.sun_height(time_s)
        traffic = TrafficEvidence(self._incident_detector.queueing, self._vehicle_times_s)
        self._tamper.update(values, time_s, sun_deg, traffic)
        if not self._tamper.is_in_doubt and self.view.road is not PLACEHOLDER_ROAD:
            method = self._methods.day if self.mode == "day" else self._methods.night
            whole = WholePicture.of(values, sun_is_up=(sun_deg or 0) > SUN_UP_DEG)
            whole = whole._replace(is_stretched=stretches_contrast(method))
            self._coverage.check_picture(image, whole, time_s)
            self._lane_fit.begin_pair(values, time_s)

    def _update_lighting(self, features: LightingFeatures, time_s: float) -> None:
        memory, sun_deg = self._lighting_memory, self._methods.sun_height(time_s)
        if self._camera_fault is None:
            memory.observe(features, night_score(features), time_s, sun_deg)
        self._lighting.update(features, time_s, memory.bias(features))

    def _step(self, detections: FrameDetections, time_s: float, mode: Mode | None) -> list[Event]:
        is_gap = time_s - self._time_s > MAX_FRAME_GAP_S
        self._time_s, covered = time_s, None
        tracks = self._tracker.update(detections.observations, time_s)
        self._timer("tracking")
        passages = self._count(self._passages.update(tracks, time_s, self.mode))
        active = self._traffic_incidents(tracks, passages) | self._coverage.incidents(time_s)
        if self._scale:
            self._scale.update(tracks)
        if detections.line_covered is not None:
            covered = [one.lane.id for one in compress(self.view.lanes, detections.line_covered)]
        had_fault, self._camera_fault = self._camera_fault, self._tamper.fault_at(time_s)
        if fault := self._camera_fault:
            active = {fault.kind: ActiveIncident(fault.kind, None, fault.since_s)}
            self._coverage.restart()
            if mode and not had_fault:
                self.intervals.retract_coverage(fault.since_s)
        is_blind = fault or had_fault or any(error.spoils_counts for error in self._road_errors)
        intervals = self.intervals.advance(time_s, None if is_blind else mode, covered)
        self._coverage.book(self.intervals, time_s, bool(mode) and not (is_blind or is_gap))
        self._timer("counting")
        if incidents := self.incidents.update(active, time_s):
            self._warned |= dict.fromkeys(self._fault_warnings)
        return [*passages, *incidents, *intervals]

    def _traffic_incidents(self, tracks: list[Track], passages: list[Passage]) -> ActiveIncidents:
        """The active ones. None starts in a lane that is seen too badly to be sure."""
        active = self._incident_detector.update(tracks, passages, self._time_s, self.rules)
        return {
            key: one
            for key, one in active.items()
            if key in self.incidents.open or self._coverage.is_trusted(one.lane)
        }

    def _flush(self, keep: Collection[str] = ()) -> list[Event]:
        passages = self._count(self._passages.finish(self.mode))
        last = {} if self._camera_fault else self._traffic_incidents([], passages)
        starts = self.incidents.update(self.incidents.open | last, self._time_s)
        kept = {key: one for key, one in self.incidents.open.items() if one.kind in keep}
        return [*passages, *starts, *self.incidents.update(kept, self._time_s)]

    def _prepare_for(self, frame: Image) -> None:
        size = (frame.shape[1], frame.shape[0])
        if size != self._frame_size:
            backend = self._create_backend(Sampling(self.view.sample_points(size), size))
            self._processor = FrameProcessor(self.view, backend, self._methods, self._timer)
            self._frame_size = size
            if self.view.road is not PLACEHOLDER_ROAD:
                self._frame_warnings = list(frame_warnings(self.view, size))

    def _count(self, passages: list[Passage]) -> list[Passage]:
        if not self._coverage.has_speeds:
            passages = [replace(passage, speed_kmh=None) for passage in passages]
        self._directions.update(passages)
        for passage in passages:
            self.intervals.add(passage)
            if not passage.wrong_way:
                self._vehicle_times_s.append(passage.time_s)
        return passages
