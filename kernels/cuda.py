"""The back end on CUDA through CuPy. It has run in the emulator, and not yet on a GPU."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .background import CudaBackground
from .day import CudaDayEdges
from .device import Device, Mirrored
from .hsv import CudaHistograms
from .interface import (
    Bytes,
    Counts,
    DaySegmentation,
    HsvSummary,
    Layer,
    PairRule,
    PeakRule,
    Regions,
    Singles,
)
from .network import CudaNetwork, fixed_planes
from .pairs import CudaPairs
from .regions import CudaRegions
from .resample import CudaResampler, Sampling
from .spots import CudaSpots


class CudaBackend:
    name = "cuda"

    def __init__(self, device: Device, sampling: Sampling) -> None:
        valid = device.upload(sampling.valid)
        self._frame = device.mirrored((*sampling.frame_size[::-1], 3), np.uint8)
        self._resampler = CudaResampler(device, sampling)
        self._histograms = CudaHistograms(device, sampling.frame_size)
        self._background = CudaBackground(device, valid)
        self._edges = CudaDayEdges(device, valid)
        self._spots = CudaSpots(device, valid)
        self._regions = CudaRegions(device, sampling.shape)
        self._pairs = CudaPairs(device)
        self._view = self._resampler.view
        self._picture = device.mirrored(self._view.shape, np.uint8).host
        self._valid = sampling.valid
        self._device = device
        self._started = False

    def load(self, frame: Bytes) -> None:
        self._device.send(self._frame, frame)
        self.shift_view(0, 0)
        if not self._started:
            self._background.start(self._view)
            self._started = True

    def shift_view(self, dx: int, dy: int) -> None:
        self._resampler.run(self._frame.device, dx, dy)

    def hsv_histograms(self) -> HsvSummary:
        return HsvSummary(*self._device.fetch(*self._histograms.launch(self._frame.device)))

    def gain_histogram(self) -> Counts:
        return self._device.fetch(self._background.launch_gains(self._view))[0]

    def both_histograms(self) -> tuple[Counts, HsvSummary]:
        gains, *summary = self._device.fetch(
            self._background.launch_gains(self._view), *self._histograms.launch(self._frame.device)
        )
        return gains, HsvSummary(*summary)

    def update_background(self, gain: int, elapsed_ms: int) -> None:
        self._background.update(self._view, gain, elapsed_ms)

    def segment_day(self, gain: int, rule: PeakRule) -> DaySegmentation:
        response, change = self._edges.run(self._view, self._background.road, gain)
        table, changed = self._device.fetch(self._regions.launch(response, rule), change)
        return DaySegmentation(self._regions.read(table), changed)

    def find_spots(self, gain: int, rule: PeakRule) -> Regions:
        return self._regions.run(self._spots.run(self._view, self._background.road, gain), rule)

    def load_network(self, layers: Sequence[Layer], leans: Singles) -> None:
        self._network = CudaNetwork(self._device, layers, fixed_planes(self._valid, leans))

    def run_network(self, gain: int) -> Singles:
        return self._network.run(self._view, self._background.road, gain)

    def view(self) -> Bytes:
        return self._device.fetch(Mirrored(self._view, self._picture))[0]

    def road(self) -> Bytes:
        return self._device.fetch(Mirrored(self._background.road, self._picture))[0]

    def score_pairs(self, lamps: Singles, rule: PairRule) -> Singles:
        return self._pairs.run(lamps, rule)
