"""The body methods' kernels in a row: foreground, shadows, and what the shapes are made from."""

from __future__ import annotations

from collections.abc import Callable, Set
from typing import Literal, NamedTuple

import numpy as np

from ._arrays import Image, Mask
from .adaptive_background import AdaptiveBackground, CudaAdaptiveBackground
from .block_classifier import BlockClassifier, BlockModel, CudaBlockClassifier, block_sums
from .device import Device, DeviceArray
from .foreground import CudaDifference, CudaExposure, Foreground, Segmenter, subtract_background
from .gdvm import CudaGdvm, Gdvm
from .interface import REGION, Backend, PeakRule, Regions
from .morphology import OPEN_AND_CLOSE_3X3, CudaMorphology
from .pixels import apply_gain
from .projections import CudaProjections, LaneLayout, Projections, project_lanes
from .regions import MAX_EDGES, CpuRegions, CudaRegions, in_raster_order, top_regions
from .shadow_gamma import CudaGammaShadows, without_gamma_shadows

Foregrounds = Literal["difference", "adaptive", "gdvm"]
Shadows = Literal["keep", "gamma", "blocks"]
BodyOutput = Literal["regions", "cover", "mask", "view"]

EVERY_CELL = PeakRule(floor=0, percent=0, columns=0, rows=0)


class BodyPlan(NamedTuple):
    """Which kernels a body method runs, and what it needs of them beside the projections."""

    foreground: Foregrounds
    shadows: Shadows
    outputs: Set[BodyOutput]
    layout: LaneLayout
    blocks: BlockModel


class Bodies(NamedTuple):
    """A frame's foreground without its shadows. What the plan does not ask for is empty."""

    projections: Projections
    regions: Regions = np.zeros(0, REGION)  # the largest, in raster order
    cover: Image = np.zeros((0, 0), np.uint8)  # the foreground cells in each block
    mask: Mask = np.zeros((0, 0), bool)
    view: Image = np.zeros((0, 0, 3), np.uint8)


class CpuBodyStage:
    """A `BodyStage` on NumPy and OpenCV. It needs only a back end's view and background."""

    def __init__(self, backend: Backend, plan: BodyPlan) -> None:
        shape = plan.layout.beneath.shape[:2]
        segmenters: dict[Foregrounds, Callable[[], Segmenter]] = {
            "difference": lambda: subtract_background,
            "adaptive": lambda: AdaptiveBackground(shape),
            "gdvm": lambda: Gdvm(plan.layout.inside()),
        }
        shadow_removers: dict[Shadows, Callable[[Foreground], Mask]] = {
            "keep": lambda foreground: foreground.mask,
            "gamma": without_gamma_shadows,
            "blocks": BlockClassifier(plan.blocks),
        }
        self.segment = segmenters[plan.foreground]()
        self.remove_shadows = shadow_removers[plan.shadows]
        self._backend, self._plan, self._regions = backend, plan, CpuRegions(shape)

    def find_bodies(self, gain: int, time_s: float) -> Bodies:
        view, background = self._backend.view(), apply_gain(self._backend.background(), gain)
        mask = self.remove_shadows(self.segment(view, background, time_s))
        makers: dict[BodyOutput, Callable[[], np.ndarray]] = {
            "regions": lambda: self._largest_regions(mask),
            "cover": lambda: block_sums(mask).astype(np.uint8),
            "mask": lambda: mask,
            "view": lambda: view,
        }
        outputs = {str(name): makers[name]() for name in self._plan.outputs}
        return Bodies(project_lanes(mask, self._plan.layout), **outputs)

    def _largest_regions(self, mask: Mask) -> Regions:
        regions = self._regions.run(mask.view(np.uint8), EVERY_CELL)
        return in_raster_order(top_regions(regions, MAX_EDGES))


class CudaBodyStage:
    """A `BodyStage` on CUDA. It has run in the emulator, and not yet on a GPU."""

    _segmenter: CudaDifference | CudaAdaptiveBackground | CudaGdvm
    _shadows: CudaGammaShadows | CudaBlockClassifier | None = None

    def __init__(
        self,
        device: Device,
        view: Callable[[], DeviceArray],
        background: DeviceArray,
        plan: BodyPlan,
    ) -> None:
        shape = background.shape[:2]
        if plan.foreground == "gdvm":
            self._segmenter = CudaGdvm(device, plan.layout.inside())
        elif plan.foreground == "adaptive":
            self._segmenter = CudaAdaptiveBackground(device, shape)
        else:
            self._segmenter = CudaDifference(device, shape)
        if plan.shadows == "gamma":
            self._shadows = CudaGammaShadows(device, shape)
        elif plan.shadows == "blocks":
            self._shadows = CudaBlockClassifier(device, shape, plan.blocks)
        self._exposure, self._morphology = (
            CudaExposure(device, shape),
            CudaMorphology(device, shape),
        )
        self._projections = CudaProjections(device, plan.layout)
        self._regions = CudaRegions(device, shape)
        self._view, self._mask = view, device.mirrored(shape, np.uint8)
        self._fetched_view = device.mirror(background)  # only its host side is used
        self._device, self._background, self._outputs = device, background, plan.outputs

    def find_bodies(self, gain: int, time_s: float) -> Bodies:
        view, background = self._view(), self._exposure.run(self._background, gain)
        changed = self._segmenter.run(view, background, time_s)
        mask = self._morphology.run(changed, OPEN_AND_CLOSE_3X3)
        if self._shadows:
            self._shadows.run(mask, view, background)
        wanted = {"projections": self._projections.launch(mask)}
        if "regions" in self._outputs:
            wanted["regions"] = self._regions.launch(mask, EVERY_CELL, MAX_EDGES)
        if "cover" in self._outputs:
            wanted["cover"] = self._projections.launch_cover(mask)
        if "mask" in self._outputs:
            wanted["mask"] = self._mask._replace(device=mask)
        if "view" in self._outputs:
            wanted["view"] = self._fetched_view._replace(device=view)
        found = dict(zip(wanted, self._device.fetch(*wanted.values()), strict=True))
        if "regions" in found:
            found["regions"] = in_raster_order(self._regions.read(found["regions"]))
        if "mask" in found:
            found["mask"] = found["mask"].view(bool)
        return Bodies(**found)
