"""The day module: foreground segmentation and a box CNN on a crop around the count line."""

from __future__ import annotations

import math
from collections.abc import Sequence

from edged.kernels.box_crop import CropSampling
from edged.kernels.box_layout import NO_STRETCH, ConvWeights
from edged.kernels.interface import Backend
from edged.road.crop import UprightCrop
from edged.road.view import RoadView
from edged.vision.background import BackgroundUpdater
from edged.vision.day.box_decoding import BoxDetection, decode_peaks
from edged.vision.day.contrast import ContrastStretcher
from edged.vision.day.footprints import FootprintEstimator
from edged.vision.day.frame_pacing import FAST_INTERVAL_S, FramePacer
from edged.vision.observation import FrameDetections
from edged.vision.occupancy import covered_lanes

FULL_PASS_INTERVAL_S = 3.0  # so that a change too faint for the segmentation is not missed for good
STRETCH_INTERVAL_S = 1.0
RESTART_AFTER_S = 10.0  # with no frame, as through a night; the old background is then of no use


class BoxDetector:
    """Finds each vehicle's box, and from that its footprint on the road."""

    def __init__(self, view: RoadView, backend: Backend, layers: Sequence[ConvWeights]) -> None:
        self.min_interval_s = FAST_INTERVAL_S
        self.crop = crop = UprightCrop(view)
        self.footprints = FootprintEstimator(view, crop)
        size = backend.frame_size
        sampling = CropSampling(*crop.samples(size), size, crop.needed_tiles())
        self._backend, self._stage = backend, backend.box_stage(sampling, layers)
        self._lanes = view.lanes
        self._pacer = FramePacer()
        self._background = BackgroundUpdater(self._stage)
        self._stretcher, self._stretch = ContrastStretcher(), NO_STRETCH
        self._last_s = self._full_pass_s = self._stretched_s = -math.inf

    def detect(self, gain: int, time_s: float) -> FrameDetections:
        """The crop has a background of its own, so the road view's `gain` is not used."""
        return self.place(self.find_boxes(time_s), time_s)

    def find_boxes(self, time_s: float, may_stretch: bool = True) -> list[BoxDetection]:
        """Return the boxes in the frame that the back end holds."""
        restart, self._last_s = time_s - self._last_s > RESTART_AFTER_S, time_s
        former = self._stretch
        if not may_stretch:
            self._stretch = NO_STRETCH
        elif time_s - self._stretched_s >= STRETCH_INTERVAL_S:
            self._stretched_s = time_s
            self._stretch = self._stretcher.update(self._backend.hsv_histograms())
        # After a change of the stretch, a tile that was skipped would keep the old one.
        everything = self._stretch != former or time_s - self._full_pass_s >= FULL_PASS_INTERVAL_S
        if everything:
            self._full_pass_s = time_s
        self._stage.load(restart)  # after the histograms, whose upload to a GPU serves both
        gain = self._background.update(time_s)
        return decode_peaks(self._stage.find_peaks(gain, everything, self._stretch))

    def place(self, boxes: Sequence[BoxDetection], time_s: float) -> FrameDetections:
        """Put boxes on the road, and choose how soon the next frame is needed."""
        found = list(filter(None, map(self.footprints.observe, boxes)))
        self.min_interval_s = self._pacer.interval_after(found, time_s)
        return FrameDetections(found, covered_lanes(found, self._lanes))
