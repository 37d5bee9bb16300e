"""Turns a camera frame into detections."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from edged.arrays import Image, Int32Array
from edged.kernels.hsv import Thumbnailer
from edged.kernels.interface import UNIT_GAIN, Backend, HsvSummary
from edged.road.view import RoadView
from edged.vision.background import STANDBY_PERIOD_S, BackgroundUpdater
from edged.vision.day.box_detector import BoxDetector
from edged.vision.detectors import Detector, Method, create_detector
from edged.vision.lighting import Mode
from edged.vision.methods import Methods
from edged.vision.observation import FrameDetections
from edged.vision.stabilizer import Stabilizer

StageTimer = Callable[[str], None]  # called with the name of each stage as it ends


def no_timer(_stage: str) -> None:
    """The `StageTimer` that measures nothing."""


class LoadedFrame:
    """The frame that a back end holds. Its measures are computed once, on first use."""

    def __init__(
        self, backend: Backend, thumbnailer: Thumbnailer, image: Image, time_s: float
    ) -> None:
        self.size = (image.shape[1], image.shape[0])
        self.time_s = time_s
        self._backend, self._thumbnailer, self._image = backend, thumbnailer, image
        self._gains: Int32Array | None = None
        self._hsv: HsvSummary | None = None

    @cached_property
    def values(self) -> Image:
        """The thumbnail of the value channel. Taking it on the host saves a GPU synchronisation."""
        return self._hsv.values if self._hsv else self._thumbnailer.run(self._image)

    @property
    def hsv(self) -> HsvSummary:
        """The HSV histograms of the whole frame, and a thumbnail of its value channel."""
        if self._hsv is None:  # fetching the gains as well saves a GPU synchronisation
            self._gains, self._hsv = self._backend.both_histograms()
        return self._hsv

    @property
    def gains(self) -> Int32Array:
        """The histogram of the road view's brightness relative to the background."""
        return self._backend.gain_histogram() if self._gains is None else self._gains


class FrameProcessor:
    """Runs the detector on frames of one size, after stabilisation and the background update.

    `process` does all of it. A caller that needs the frame's histograms to choose the mode calls
    `load` and then `detect`.
    """

    def __init__(
        self, view: RoadView, backend: Backend, methods: Methods, timer: StageTimer = no_timer
    ) -> None:
        self.due_s = 0.0  # frames before this time are skipped
        self._timer = timer
        self._backend = backend
        self._thumbnailer: Thumbnailer | None = None
        self._background = BackgroundUpdater(backend)
        self._stabilizer = Stabilizer() if methods.steady else None
        wanted: dict[Mode, Method] = {"day": methods.day, "night": methods.night}
        built: dict[Method, Detector] = {}
        self._detectors = {
            mode: create_detector(method, view, backend, methods.models, built)
            for mode, method in wanted.items()
        }

    def process(self, image: Image, time_s: float, mode: Mode) -> FrameDetections | None:
        """Return the detections in a BGR frame, or None if the frame is skipped."""
        frame = self.load(image, time_s)
        return None if frame is None else self.detect(frame, mode)

    def load(self, image: Image, time_s: float) -> LoadedFrame | None:
        """Give a BGR frame to the back end. Return None if the frame is skipped."""
        if time_s < self.due_s:
            return None
        self._backend.load(image)
        self._timer("road view")
        self._thumbnailer = self._thumbnailer or Thumbnailer((image.shape[1], image.shape[0]))
        return LoadedFrame(self._backend, self._thumbnailer, image, time_s)

    def detect(self, frame: LoadedFrame, mode: Mode) -> FrameDetections:
        """Run this mode's detector on the frame that was loaded last."""
        time_s = frame.time_s
        if self._stabilizer and self._stabilizer.is_due(time_s):
            if any(shift := self._stabilizer.shift(frame.values, frame.size, time_s)):
                self._backend.shift_view(*shift)
            self._timer("camera and shake")
        detector, gain = self._detectors[mode], UNIT_GAIN
        if not isinstance(detector, BoxDetector):
            gain = self._background.update(time_s, frame.gains)
        elif self._background.is_stale(time_s):  # it is only kept ready for the other mode
            self._background.update(time_s, frame.gains, STANDBY_PERIOD_S)
        self._timer("background")
        detections = detector.detect(gain, time_s)
        self._timer("detection")
        self.due_s = time_s + detector.min_interval_s
        return detections
