"""The back end on CUDA through CuPy. It has run in the emulator, and not yet on a GPU."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .background import CudaBackground
from .day import CudaDayEdges
from .device import Device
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
        self._frame = device.zeros((*sampling.frame_size[::-1], 3), np.uint8)
        self._resampler = CudaResampler(device, sampling)
        self._histograms = CudaHistograms(device, sampling.frame_size)
        self._background = CudaBackground(device, valid)
        self._edges = CudaDayEdges(device, valid)
        self._spots = CudaSpots(device, valid)
        self._regions = CudaRegions(device, sampling.shape)
        self._pairs = CudaPairs(device)
        self._view = self._resampler.view
        self._valid = sampling.valid
        self._device = device
        self._started = False

    def load(self, frame: Bytes) -> None:
        self._frame.set(np.ascontiguousarray(frame))
        self._resampler.run(self._frame)
        if not self._started:
            self._background.start(self._view)
            self._started = True

    def shift_view(self, dx: int, dy: int) -> None:
        self._resampler.run(self._frame, dx, dy)

    def hsv_histograms(self) -> HsvSummary:
        return self._histograms.run(self._frame)

    def gain_histogram(self) -> Counts:
        return self._background.gain_histogram(self._view)

    def update_background(self, gain: int, elapsed_ms: int) -> None:
        self._background.update(self._view, gain, elapsed_ms)

    def segment_day(self, gain: int, rule: PeakRule) -> DaySegmentation:
        response, change = self._edges.run(self._view, self._background.road, gain)
        return DaySegmentation(self._regions.run(response, rule), change.get())

    def find_spots(self, gain: int, rule: PeakRule) -> Regions:
        return self._regions.run(self._spots.run(self._view, self._background.road, gain), rule)

    def load_network(self, layers: Sequence[Layer], leans: Singles) -> None:
        self._network = CudaNetwork(self._device, layers, fixed_planes(self._valid, leans))

    def run_network(self, gain: int) -> Singles:
        return self._network.run(self._view, self._background.road, gain)

    def view(self) -> Bytes:
        return np.asarray(self._view.get())

    def road(self) -> Bytes:
        return np.asarray(self._background.road.get())

    def score_pairs(self, lamps: Singles, rule: PairRule) -> Singles:
        return self._pairs.run(lamps, rule)
