"""The interface of a compute back end, and the types of its arguments and results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ._arrays import Float32Array, Image, Int32Array
from .box_layout import NO_STRETCH, ConvWeights, Stretch

if TYPE_CHECKING:
    from .body_stage import Bodies, BodyPlan
    from .box_crop import CropSampling
    from .lamp_pairs import PairingRule
    from .lamp_stage import FoundLamps, LampPlan

UNIT_GAIN = 128  # the exposure gain that changes nothing

# One row for each connected region. `mass` sums the response, and the moments sum it times column
# and row. `summit` is 1 unless a much stronger one is near.
REGION_FIELDS = (
    *("first", "area", "left", "top", "right", "bottom"),
    *("mass", "column_moment", "row_moment", "peak", "summit"),
)
REGION = np.dtype([(name, np.int32) for name in REGION_FIELDS])
Regions = NDArray[np.void]


class GpuFaultError(Exception):
    """The GPU has failed, and its back end can no longer be used."""


class PeakRule(NamedTuple):
    """The thresholds that decide which cells of a response (0 to 255) belong to a peak."""

    floor: int  # a cell must be above this,
    percent: int  # and reach this share of the strongest response
    columns: int  # within so many columns
    rows: int  # and rows of it


class PairRule(NamedTuple):
    """The allowed geometry of one vehicle's two lamps, in lane widths."""

    closest: float
    usual: float
    widest: float
    row_gap: float


class LampScale(NamedTuple):
    """The scales that convert a bright region to the units of `PairRule`."""

    cells_per_lane: float
    full_contrast: float  # the peak of a lamp whose strength is 1


class Layer(NamedTuple):
    """One quantised convolution. The outputs of all layers but the last are clipped and rounded."""

    weights: Float32Array  # (side, side, inputs, outputs), with integer values
    scales: Float32Array
    biases: Float32Array
    stride: int
    dilation: int
    skip: bool  # whether its input is added to its output

    @property
    def padding(self) -> int:
        return (len(self.weights) - 1) * self.dilation // 2


class HsvSummary(NamedTuple):
    """The HSV histograms and the value thumbnail of a grid of pixels over the whole frame."""

    histograms: Int32Array  # (3, 256): hue (0 to 179), saturation and value
    values: Image


class DaySegmentation(NamedTuple):
    """The result of day segmentation."""

    edges: Regions  # dark edges that have bare road below them, in the order of their first cells
    change: Image  # for each cell, 256 times its relative difference from the background


class BoxStage(Protocol):
    """The box detector's kernels. They work on a crop of the frame, with its own background."""

    def load(self, restart: bool) -> None:
        """Cut the crop from the frame. With `restart`, it also becomes the background."""

    def gain_histogram(self) -> Int32Array:
        """Return the gains of the crop before this one, which came down with its peaks."""

    def update_background(self, gain: int, elapsed_ms: int) -> None:
        """Scale the background by `gain`, then learn from the crop."""

    def find_peaks(self, gain: int, everything: bool, stretch: Stretch = NO_STRETCH) -> Int32Array:
        """Run the CNN on the changed tiles, or on `everything`, and return its `PEAK_FIELDS`."""


class BodyStage(Protocol):
    """The kernels of one body method."""

    def find_bodies(self, gain: int, time_s: float) -> Bodies:
        """Segment the road view and remove its shadows, with one GPU synchronisation."""


class LampStage(Protocol):
    """The kernels of one lamp method."""

    def find_lamps(self, gain: int, rule: PairingRule | None = None) -> FoundLamps:
        """Find the lamps and score their pairs, with one GPU synchronisation."""


class Backend(Protocol):
    """The kernels for one road view and one frame size. They work on the frame loaded last.

    An array that it returns may be overwritten by the next call of the same method.
    """

    name: str
    frame_size: tuple[int, int]

    def load(self, frame: Image) -> None:
        """Take a BGR frame, which must not change while it is used. The first is the background."""

    def shift_view(self, dx: int, dy: int) -> None:
        """Resample the frame again, shifted right and down by these pixels."""

    def hsv_histograms(self) -> HsvSummary:
        """Return the frame's HSV histograms and value thumbnail."""

    def gain_histogram(self) -> Int32Array:
        """Return the histogram of view over background, where `UNIT_GAIN` is equal."""

    def both_histograms(self) -> tuple[Int32Array, HsvSummary]:
        """Return the gain and HSV histograms with one GPU synchronisation."""

    def update_background(self, gain: int, elapsed_ms: int) -> None:
        """Scale the background by `gain`, then learn from the view."""

    def segment_day(self, gain: int, rule: PeakRule) -> DaySegmentation:
        """Return the dark edges under vehicles, and the difference from the background."""

    def find_spots(self, gain: int, rule: PeakRule) -> Regions:
        """Return the small bright spots that the background lacks, strongest first."""

    def find_pairs(
        self, gain: int, peaks: PeakRule, scale: LampScale, pairs: PairRule
    ) -> tuple[Regions, Float32Array]:
        """Return `find_spots` and their `score_pairs`, usually with one GPU synchronisation."""

    def load_network(self, layers: Sequence[Layer], leans: Float32Array) -> None:
        """Load the CNN, with each cell's lean as a constant input."""

    def run_network(self, gain: int) -> Float32Array:
        """Run CNN inference, and return (rows, columns, outputs). Do not keep it."""

    def box_stage(self, sampling: CropSampling, layers: Sequence[ConvWeights]) -> BoxStage:
        """Build the box detector's kernels, which follow the loaded frame and its shift."""

    def body_stage(self, plan: BodyPlan) -> BodyStage:
        """Build a body method's kernels, which follow the road view and its background."""

    def lamp_stage(self, plan: LampPlan) -> LampStage:
        """Build a lamp method's kernels, which follow the road view and its background."""

    def frame(self) -> Image:
        """Return the camera frame that was loaded last. Do not keep it."""

    def view(self) -> Image:
        """Return the road view. Do not keep it."""

    def background(self) -> Image:
        """Return the background of the road view. Do not keep it."""

    def score_pairs(self, lamps: Float32Array, rule: PairRule) -> Float32Array:
        """Score each pair of lamps (across, down, strength), in the upper triangle."""
