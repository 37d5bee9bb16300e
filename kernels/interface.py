"""What a back end does, and the small results that it hands back."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Counts = NDArray[np.int32]
Singles = NDArray[np.float32]

UNIT_GAIN = 128  # the exposure gain that changes nothing

# One row for each connected region, in the order of their first cells. `mass` sums the response,
# and the moments sum it times column and row. `summit` is 1 unless a much stronger one is near.
REGION_FIELDS = (
    *("first", "area", "left", "top", "right", "bottom"),
    *("mass", "column_moment", "row_moment", "peak", "summit"),
)
REGION = np.dtype([(name, np.int32) for name in REGION_FIELDS])
Regions = NDArray[np.void]


class PeakRule(NamedTuple):
    """Which cells of a response (0 to 255) belong to a peak."""

    floor: int  # a cell must be above this,
    percent: int  # and reach this share of the strongest response
    columns: int  # within so many columns
    rows: int  # and rows of it


class PairRule(NamedTuple):
    """How two lamps of one vehicle lie, in lane widths."""

    closest: float
    usual: float
    widest: float
    row_gap: float


class DaySegmentation(NamedTuple):
    edges: Regions  # dark edges that have bare road below them
    change: Bytes  # for each cell, 256 times its relative difference from the background


class Backend(Protocol):
    """Serves one road view of frames of one size. Everything works on the frame loaded last."""

    name: str

    def load(self, frame: Bytes) -> None:
        """Take a BGR frame and resample it to the road view. The first is also the background."""

    def hsv_histograms(self) -> Counts:
        """Hue (0 to 179), saturation and value, (3, 256), over a grid on the whole frame."""

    def gain_histogram(self) -> Counts:
        """How much brighter than the background the view's cells are, about `UNIT_GAIN`."""

    def update_background(self, gain: int, elapsed_ms: int) -> None:
        """Scale the background by `gain`, then learn from the view."""

    def segment_day(self, gain: int, rule: PeakRule) -> DaySegmentation: ...

    def find_spots(self, gain: int, rule: PeakRule) -> Regions:
        """Small bright spots that the background does not have."""

    def score_pairs(self, lamps: Singles, rule: PairRule) -> Singles:
        """For lamps (across, down, strength), each pair's score above the diagonal, or 0."""
