"""The lamp methods' kernels in a row: bright spots, regions, lamps or not, and pair scores."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple

from ._arrays import Float32Array, Image
from .device import Device, DeviceArray
from .foreground import CudaExposure
from .interface import Backend, PeakRule
from .lamp_classifier import CudaLampClassifier, Stumps, lamps_by_adaboost
from .lamp_pairs import CudaPairScores, PairingRule, pair_scores
from .lamp_spots import CudaSpotMarker, ThresholdSpots, mark_spots, peak_rule
from .lamp_table import CudaLampTable, LampLimits, SpotScale, lamps_by_rules, spot_table
from .pairs import MAX_LAMPS
from .pixels import apply_gain
from .regions import CudaRegions, find_regions, top_regions
from .spots import CudaSpots

Spots = Literal["peaks", ThresholdSpots]

SPOT_PEAKS = PeakRule(floor=25, percent=85, columns=5, rows=5)
FULL_CONTRAST = 100  # a certain lamp is this many levels above its surroundings
_SCALES = {"peaks": SpotScale(1, FULL_CONTRAST), "multilevel_local": SpotScale(2, 255)}
_MASK_SCALE = SpotScale(1, 1)


class LampPlan(NamedTuple):
    """Which kernels a lamp method runs."""

    spots: Spots
    judge: LampLimits | Stumps | None  # tells lamps from other spots


class FoundLamps(NamedTuple):
    """A frame's lamps."""

    table: Float32Array  # rows of `Lamps`
    scores: Image | None  # their `pair_scores`, if a rule was given


def threshold_spots(method: ThresholdSpots, view: Image, background: Image) -> Float32Array:
    """Return a method's strongest spots, against a background at the view's exposure."""
    regions = find_regions(mark_spots(method, view, background), peak_rule(method))
    return spot_table(top_regions(regions, MAX_LAMPS), _SCALES.get(method, _MASK_SCALE))


class CpuLampStage:
    """A `LampStage` on NumPy and OpenCV. It needs only a back end's pictures and spots."""

    def __init__(self, backend: Backend, plan: LampPlan) -> None:
        self._backend, self._plan = backend, plan

    def find_lamps(self, gain: int, rule: PairingRule | None = None) -> FoundLamps:
        backend, (method, judge) = self._backend, self._plan
        if method == "peaks":
            table = spot_table(backend.find_spots(gain, SPOT_PEAKS), _SCALES[method])
        else:
            table = threshold_spots(method, backend.view(), apply_gain(backend.background(), gain))
        if isinstance(judge, LampLimits):
            table = lamps_by_rules(table, judge)
        elif judge is not None:
            table = lamps_by_adaboost(backend.view(), table, judge)
        return FoundLamps(table, pair_scores(table, rule) if rule else None)


class CudaLampStage:
    """A `LampStage` on CUDA. It has run in the emulator, and not yet on a GPU."""

    def __init__(
        self,
        device: Device,
        view: Callable[[], DeviceArray],
        background: DeviceArray,
        valid: DeviceArray,
        plan: LampPlan,
    ) -> None:
        shape, (method, judge) = valid.shape, plan
        self._marker = (
            CudaSpots(device, valid) if method == "peaks" else CudaSpotMarker(device, shape, method)
        )
        self._rule = SPOT_PEAKS if method == "peaks" else peak_rule(method)
        self._scale = _SCALES.get(method, _MASK_SCALE)
        self._judge = CudaLampClassifier(device, judge) if isinstance(judge, Stumps) else judge
        self._exposure, self._regions = CudaExposure(device, shape), CudaRegions(device, shape)
        self._table, self._pairs = CudaLampTable(device), CudaPairScores(device)
        self._device, self._view, self._background = device, view, background

    def find_lamps(self, gain: int, rule: PairingRule | None = None) -> FoundLamps:
        view, table = self._view(), self._table
        if isinstance(self._marker, CudaSpots):
            response = self._marker.run(view, self._background, gain)
        else:
            response = self._marker.run(view, self._exposure.run(self._background, gain))
        table.fill(self._regions.launch(response, self._rule, MAX_LAMPS).device, self._scale)
        if isinstance(self._judge, LampLimits):
            table.apply_rules(self._judge)
        elif self._judge is not None:
            self._judge.run(view, table)
        launched = [self._pairs.launch(table, rule)] if rule else []
        (count,), rows, *scores = self._device.fetch(table.count, table.rows, *launched)
        return FoundLamps(rows[:count], scores[0][:count, :count] if scores else None)
