"""A frame in, events out.

Nothing here reads a clock, a file or a socket, or starts a thread. So a file, a camera and a test
give the same events, at any pace.
"""

from __future__ import annotations

from itertools import compress

from edged.kernels.cpu import CpuBackend
from edged.kernels.interface import Bytes
from edged.kernels.resample import Sampling
from edged.kernels.selection import BackendFactory
from edged.road.lanes import Road
from edged.road.view import RoadView
from edged.traffic.intervals import Interval, IntervalCounter
from edged.traffic.passages import Passage, PassageCounter
from edged.vision.detection import Detection
from edged.vision.lighting import LightingSwitch, Mode
from edged.vision.methods import Methods
from edged.vision.tracking import Track, Tracker

Event = Passage | Interval


class Pipeline:
    def __init__(
        self,
        road: Road,
        methods: Methods,
        create_backend: BackendFactory = CpuBackend,
        *,
        interval_s: int = 60,
        origin_ms: int = 0,
    ) -> None:
        """`origin_ms` is the first frame's UTC time, by which intervals are aligned."""
        self.view = RoadView(road)
        self._methods = methods
        self._create_backend = create_backend
        self._frame_size = (0, 0)
        self._detection: Detection
        self._lighting = LightingSwitch(methods.lighting, methods.sun_height)
        self._tracker = Tracker(self.view)
        self._passages = PassageCounter(road.calibration)
        self._intervals = IntervalCounter([lane.id for lane in road.lanes], interval_s, origin_ms)
        self._view_lanes = [lane.lane.id for lane in self.view.lanes]

    @property
    def mode(self) -> Mode:
        return self._lighting.mode

    @property
    def tracks(self) -> list[Track]:
        return self._tracker.tracks

    def process(self, frame: Bytes, time_s: float) -> list[Event]:
        """Take a BGR frame and its time in seconds since the first. Times must rise."""
        self._fit_to(frame)
        if (sighting := self._detection.look(frame, time_s)) is None:
            return [*self._intervals.advance(time_s, self.mode, None)]
        observations, line_covered = sighting
        tracks = self._tracker.update(observations, time_s)
        passages = self._tally(self._passages.update(tracks, time_s, self.mode))
        covered = None if line_covered is None else list(compress(self._view_lanes, line_covered))
        return [*passages, *self._intervals.advance(time_s, self.mode, covered)]

    def finish(self) -> list[Event]:
        """What is still held when the frames end: the last vehicles and the cut intervals."""
        passages = self._tally(self._passages.finish(self.mode))
        return [*passages, *self._intervals.finish()]

    def _fit_to(self, frame: Bytes) -> None:
        size = (frame.shape[1], frame.shape[0])
        if size != self._frame_size:
            backend = self._create_backend(Sampling(self.view.sample_points(size), size))
            self._detection = Detection(self.view, backend, self._lighting, self._methods)
            self._frame_size = size

    def _tally(self, passages: list[Passage]) -> list[Passage]:
        for passage in passages:
            self._intervals.add(passage)
        return passages
