"""The back end on CUDA through CuPy. It has run in the emulator, and not yet on a GPU."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from ._arrays import Float32Array, Image, Int32Array
from .background import CudaBackground
from .body_stage import BodyPlan, CudaBodyStage
from .box_crop import CropSampling
from .box_layout import ConvWeights
from .box_stage import CudaBoxStage
from .day import CudaDayEdges
from .device import Device, DeviceArray, MirroredArray
from .frame_upload import FrameUploader
from .hsv import CudaHistograms
from .interface import DaySegmentation, HsvSummary, LampScale, Layer, PairRule, PeakRule, Regions
from .lamp_stage import CudaLampStage, LampPlan
from .network import CudaNetwork, fixed_planes
from .pairs import MAX_LAMPS, USUAL_LAMPS, CudaPairs, score_pairs
from .regions import MAX_EDGES, CudaRegions, in_raster_order
from .resample import CudaResampler, Sampling
from .spots import CudaSpots


class CudaBackend:
    """The `Backend` that runs on an NVIDIA GPU."""

    name = "cuda"

    def __init__(self, device: Device, sampling: Sampling) -> None:
        valid = device.upload(sampling.valid)
        self._frame = FrameUploader(device, sampling.frame_size)
        tops = sampling.corners[..., 1][sampling.valid > 0]
        # The first and last row of the frame that the road view or a crop reads.
        self._rows = int(tops.min(initial=sampling.frame_size[1])), int(tops.max(initial=0)) + 1
        self._resampler = CudaResampler(device, sampling)
        self._histograms = CudaHistograms(device, sampling.frame_size)
        self._background = CudaBackground(device, valid)
        self._edges = CudaDayEdges(device, valid)
        self._spots = CudaSpots(device, valid)
        self._regions = CudaRegions(device, sampling.shape)
        self._pairs = CudaPairs(device)
        self._images = [
            device.mirror(one) for one in (self._resampler.view, self._background.image)
        ]
        self._fetched: list[Image] = []  # host copies, valid until either image changes
        self._valid = sampling.valid
        self._device = device
        self.frame_size = sampling.frame_size
        self._shift = (0, 0)
        self._started = self._is_resampled = False

    def _view(self) -> DeviceArray:
        """The road view is resampled on first use, as the box detector seldom needs it."""
        if not self._is_resampled:
            self._resampler.run(*self._shifted_frame(*self._rows))
            self._is_resampled = True
        return self._resampler.view

    def _shifted_frame(self, first_row: int, last_row: int) -> tuple[DeviceArray, int, int]:
        dx, dy = self._shift
        return self._frame.rows(first_row + dy, last_row + dy), dx, dy

    def load(self, frame: Image) -> None:
        self._frame.load(frame)
        self.shift_view(0, 0)
        if not self._started:
            self._background.start(self._view())
            self._started = True

    def shift_view(self, dx: int, dy: int) -> None:
        self._shift, self._is_resampled, self._fetched = (dx, dy), False, []

    def hsv_histograms(self) -> HsvSummary:
        return HsvSummary(*self._device.fetch(*self._histograms.launch(self._frame.whole())))

    def gain_histogram(self) -> Int32Array:
        return self._device.fetch(self._background.launch_gains(self._view()))[0]

    def both_histograms(self) -> tuple[Int32Array, HsvSummary]:
        launched = self._histograms.launch(self._frame.whole())  # first, as it needs every row
        gains, *summary = self._device.fetch(self._background.launch_gains(self._view()), *launched)
        return gains, HsvSummary(*summary)

    def update_background(self, gain: int, elapsed_ms: int) -> None:
        self._background.update(self._view(), gain, elapsed_ms)
        self._fetched = []

    def segment_day(self, gain: int, rule: PeakRule) -> DaySegmentation:
        response, change = self._edges.run(self._view(), self._background.image, gain)
        edges = self._regions.launch(response, rule, MAX_EDGES)
        table, changed = self._device.fetch(edges, change)
        return DaySegmentation(in_raster_order(self._regions.read(table)), changed)

    def find_spots(self, gain: int, rule: PeakRule) -> Regions:
        return self._regions.read(*self._device.fetch(self._launch_spots(gain, rule)))

    def find_pairs(
        self, gain: int, peaks: PeakRule, scale: LampScale, pairs: PairRule
    ) -> tuple[Regions, Float32Array]:
        launched = self._launch_spots(gain, peaks)
        self._regions.place_lamps(scale, self._pairs.lamps.device)
        table, scores = self._device.fetch(launched, self._pairs.launch(USUAL_LAMPS, pairs))
        spots = self._regions.read(table)
        if len(spots) > USUAL_LAMPS:
            (scores,) = self._device.fetch(self._pairs.launch(len(spots), pairs))
        return spots, scores.reshape(max(len(spots), USUAL_LAMPS), -1)[: len(spots), : len(spots)]

    def load_network(self, layers: Sequence[Layer], leans: Float32Array) -> None:
        self._network = CudaNetwork(self._device, layers, fixed_planes(self._valid, leans))

    def run_network(self, gain: int) -> Float32Array:
        return self._network.run(self._view(), self._background.image, gain)

    def box_stage(self, sampling: CropSampling, layers: Sequence[ConvWeights]) -> CudaBoxStage:
        first, last = int(sampling.ys.min()), int(sampling.ys.max())
        self._rows = min(self._rows[0], first), max(self._rows[1], last)
        frame = partial(self._shifted_frame, first, last)
        return CudaBoxStage(self._device, frame, sampling, layers)

    def body_stage(self, plan: BodyPlan) -> CudaBodyStage:
        return CudaBodyStage(self._device, self._view, self._background.image, plan)

    def lamp_stage(self, plan: LampPlan) -> CudaLampStage:
        valid = self._device.upload(self._valid)
        return CudaLampStage(self._device, self._view, self._background.image, valid, plan)

    def frame(self) -> Image:
        return self._frame.image

    def view(self) -> Image:
        return self._both_images()[0]

    def background(self) -> Image:
        return self._both_images()[1]

    def score_pairs(self, lamps: Float32Array, rule: PairRule) -> Float32Array:
        """Score on the CPU, since uploading these lamps would cost a synchronisation."""
        return score_pairs(lamps, rule)

    def _launch_spots(self, gain: int, rule: PeakRule) -> MirroredArray:
        response = self._spots.run(self._view(), self._background.image, gain)
        return self._regions.launch(response, rule, MAX_LAMPS)

    def _both_images(self) -> list[Image]:
        self._view()
        self._fetched = self._fetched or self._device.fetch(*self._images)
        return self._fetched
