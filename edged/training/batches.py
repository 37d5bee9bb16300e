"""Examples as the network takes them: cropped, disguised, and with their targets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from edged.kernels.interface import Bytes, Singles
from edged.kernels.network import fixed_planes
from edged.kernels.pixels import halve
from edged.road.view import CELLS_PER_LANE
from edged.training.examples import Example, Mark
from edged.training.gradients import Targets
from edged.vision.network import OUTPUT_STEP, OUTPUTS, place_of_output

CROP = (48, 64)  # rows and columns of the planes
PLANE_CELLS = CELLS_PER_LANE // 2  # for each lane
OUTPUT_CELLS = CELLS_PER_LANE // OUTPUT_STEP
PEAK_SIGMA = 0.9  # output steps
OFFSET_REACH, DOUBT_REACH = 1.2, 3.5


_GRID = np.mgrid[: CROP[0] // 2, : CROP[1] // 2][::-1].transpose(1, 2, 0).astype(np.float32)
_NOISE = np.random.default_rng(0).standard_normal((2, 2048, CROP[1], 3), np.float32)
_NOISE[0] = _NOISE[0, ..., :1]  # a monochrome camera's


class Prepared(NamedTuple):
    """An example at the network's size."""

    view: Bytes
    road: Bytes
    fixed: NDArray[np.int16]  # the lean, and what can be seen
    marks: list[Mark]
    trusted_downs: tuple[float, float]


class Pool(NamedTuple):
    examples: Sequence[Prepared]
    share: float  # of the batches


def pools_of(simulated: Sequence[Prepared], clips: Sequence[Sequence[Prepared]]) -> list[Pool]:
    """Half is simulated, so that a few cameras cannot teach it to forget all others."""
    sizes = [sum(mark.certain for one in clip for mark in one.marks) ** 0.3 + 1 for clip in clips]
    pools = [Pool(clip, size / sum(sizes)) for clip, size in zip(clips, sizes, strict=True)]
    return [*pools, Pool(simulated, 1.0)] if simulated else pools


def prepare(example: Example) -> Prepared:
    fixed = fixed_planes(example.valid, example.leans)[..., 6:].astype(np.int16)
    return Prepared(
        halve(example.view), halve(example.road), fixed, example.marks, example.trusted_downs
    )


def sample(example: Prepared, chance: np.random.Generator) -> tuple[Singles, Targets]:
    rows, columns, _ = example.view.shape
    scale = np.exp(chance.uniform(-0.15, 0.15) + np.array([0, chance.uniform(-0.15, 0.15)]))
    scale[0] *= chance.choice((-1, 1))
    low, high = np.clip(np.array(example.trusted_downs) * PLANE_CELLS, 0, rows)
    slack = np.maximum(np.array([columns - CROP[1], high - low - CROP[0]]) / 2, 0) + 6
    centre = np.array([columns / 2, (low + high) / 2]) + chance.uniform(-slack, slack)
    shift = np.array(CROP[::-1]) / 2 - centre * scale
    warp = np.column_stack([np.diag(scale), shift])
    shake = np.column_stack([np.zeros((2, 2)), chance.normal(0, chance.choice((0, 0, 0.3, 1)), 2)])
    view, road, fixed = (
        cv2.warpAffine(part, matrix, CROP[::-1], borderValue=0)
        for part, matrix in (
            (example.view, warp),
            (example.road, warp + shake),
            (example.fixed, warp),
        )
    )
    lean, seen = cv2.split(fixed.astype(np.float32))
    visible = cv2.merge([seen / 128] * 3)
    pictures = [picture * visible for picture in _disguised((view, road), chance)]
    planes = np.asarray(cv2.merge([*pictures, lean * float(scale[0] / scale[1]), seen]), np.float32)

    # From lane widths, through the planes' cells and the warp, to output steps of the crop.
    per_lane, corner = scale * OUTPUT_CELLS, np.array([0.5, 0.25])
    origin = (shift + corner * (1 - scale)) / 2 - np.array(place_of_output(0, 0)) * OUTPUT_CELLS

    targets = Targets(*np.zeros((2, CROP[0] // 2, CROP[1] // 2, len(OUTPUTS)), np.float32))
    first, last = np.array(example.trusted_downs) * per_lane[1] + origin[1]
    targets.known[..., 0] = (_GRID[..., 1] >= first) & (_GRID[..., 1] <= last)
    for mark in sorted(example.marks, key=lambda mark: mark.certain):
        x, y = (per_lane * mark[:2] + origin).tolist()
        _add_mark(targets, x, y, _traits(mark, *np.abs(scale)) if mark.certain else None)
    return planes, targets


def _traits(mark: Mark, wider: float, longer: float) -> Singles:
    """The outputs after the offsets. NaN is not known."""
    classes = [mark.vehicle_class and mark.vehicle_class == name for name in OUTPUTS[-2:]]
    footprint = mark.footprint and np.log(mark.footprint * longer)
    return np.array([mark.width and mark.width * wider, footprint, *classes], np.float32)


def _add_mark(targets: Targets, x: float, y: float, traits: Singles | None) -> None:
    rows, columns, _ = targets.values.shape
    if not (-DOUBT_REACH < x < columns + DOUBT_REACH and -DOUBT_REACH < y < rows + DOUBT_REACH):
        return
    near = tuple(slice(max(0, round(at) - 4), round(at) + 5) for at in (y, x))
    values, known, offsets = targets.values[near], targets.known[near], (x, y) - _GRID[near]
    distance = np.hypot(offsets[..., 0], offsets[..., 1])
    if traits is None or not (1 < x < columns - 1 and 1.5 < y < rows - 1):
        known[distance < DOUBT_REACH, 0] = 0
        return
    peak = np.exp(-(distance**2 - distance.min() ** 2) / (2 * PEAK_SIGMA**2))
    own = (distance < OFFSET_REACH) & (peak > values[..., 0])
    values[own, 1:3], values[own, 3:] = offsets[own], np.nan_to_num(traits)
    known[own, :3], known[own, 3:] = 1, np.isfinite(traits)
    np.maximum(values[..., 0], peak, out=values[..., 0])


def _disguised(pictures: Sequence[np.ndarray], chance: np.random.Generator) -> list[np.ndarray]:
    """The view and the background, as another camera would have filmed them."""
    keep = 0.0 if chance.random() < 0.12 else chance.uniform(0.6, 1.25)
    mix = np.eye(3) * keep + (1 - keep) * np.array([0.11, 0.59, 0.3])
    mix *= np.exp(chance.normal(0, 0.06, (3, 1)) if keep else 0) * chance.uniform(0.75, 1.25)
    black, noise = chance.uniform(-10, 20), chance.exponential(2.0)
    curve = (np.linspace(0, 1, 256) ** chance.uniform(0.75, 1.4) * (255 - black) + black).clip(0)
    disguised = []
    for picture, gain, grain in zip(
        pictures, (1, chance.uniform(0.88, 1.12)), (noise, noise / 2), strict=True
    ):
        toned = cv2.LUT(cv2.transform(picture, mix * gain), curve.astype(np.uint8))
        speckle = _NOISE[int(keep > 0), chance.integers(_NOISE.shape[1] - CROP[0]) :][: CROP[0]]
        disguised.append(cv2.scaleAdd(speckle, grain, toned.astype(np.float32)).clip(0, 255))
    return disguised
