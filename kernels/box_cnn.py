"""Inference of the box CNN, on the active tiles of the crop."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ._arrays import Float32Array, Image
from .box_layout import TILE_PX, ConvSpec
from .box_quantise import QuantisedLayer
from .device import THREADS_PER_BLOCK, Device, DeviceArray

PATCH_FLOATS = 64 * 1024  # gathered for one matrix product, so that they stay in the cache
# The GPU's blocks: so many rows of cells, in which a thread sums so many neighbours.
BLOCK_ROWS, CELLS_PER_THREAD = 4, 4
SHARED_FLOATS = 6144

Indices = NDArray[np.intp]


def _by_tile(cells: np.ndarray, side: int) -> np.ndarray:
    """From (rows, columns, ...) to (tiles, values of a tile), for tiles of `side` cells."""
    rows, columns = cells.shape[0] // side, cells.shape[1] // side
    return cells.reshape(rows, side, columns, -1).swapaxes(1, 2).reshape(rows * columns, -1)


class _FeatureMap:
    """A row of `values` for each cell, then one of zeros. `rows` tells which is whose."""

    def __init__(self, values: np.ndarray, rows: Indices, tile_side: int) -> None:
        self.values, self.rows, self.tile_side = values, rows, tile_side

    @classmethod
    def tiled(cls, tiles: tuple[int, int], side: int, channels: int) -> _FeatureMap:
        """Its cells are stored tile by tile, so that a tile is written in one piece."""
        order = np.arange(math.prod(tiles) * side**2).reshape(*tiles, side, side)
        rows = order.swapaxes(1, 2).reshape(tiles[0] * side, -1)
        return cls(np.zeros((rows.size + 1, channels), np.float32), rows, side)


class _Workspace:
    """Flat arrays that all the layers work in, in turn."""

    def __init__(self) -> None:
        self.indices = np.empty(PATCH_FLOATS // 4, np.intp)
        self.gathered = np.empty(PATCH_FLOATS, np.int8)
        self.patches, self.sums, self.added = np.empty((3, PATCH_FLOATS), np.float32)


class _CpuLayer:
    """A convolution as a gather (im2col) and a matrix product."""

    def __init__(
        self, layer: QuantisedLayer, maps: Sequence[_FeatureMap], space: _Workspace
    ) -> None:
        spec, source = layer.spec, maps[layer.spec.source]
        tiles = (len(source.rows) // source.tile_side, source.rows.shape[1] // source.tile_side)
        side = source.tile_side // spec.stride
        self.output = _FeatureMap.tiled(tiles, side, spec.outputs)
        self._layer, self._source, self._space = layer, source.values, space
        padded = np.pad(source.rows, spec.padding, constant_values=source.rows.size)
        windows = sliding_window_view(padded, (2 * spec.padding + 1,) * 2)
        self._taps = _by_tile(
            windows[:: spec.stride, :: spec.stride, :: spec.dilation, :: spec.dilation], side
        )
        self._added: tuple[Float32Array, Indices] | None = None
        if spec.adds is not None:
            added = maps[spec.adds]
            times = side // added.tile_side
            self._added = added.values, _by_tile(added.rows.repeat(times, 0).repeat(times, 1), side)
        self._weights = layer.weights.reshape(-1, spec.outputs)
        self._chunk = PATCH_FLOATS // (side**2 * max(self._weights.shape))  # tiles
        # Tiled, because NumPy is slow to repeat a short row.
        self._biases = np.tile(layer.biases, (self._chunk * side**2, 1))
        self._tile = np.dtype((np.void, side**2 * self.output.values[0].nbytes))
        self._tiles = self.output.values[:-1].ravel().view(self._tile)

    def run(self, active: Indices) -> None:
        space, (inputs, outputs) = self._space, self._weights.shape
        for first in range(0, len(active), self._chunk):
            tiles = active[first : first + self._chunk]
            if self._source.dtype == np.float32:
                patches = self._gather(self._source, self._taps, tiles, space.patches)
            else:
                gathered = self._gather(self._source, self._taps, tiles, space.gathered)
                np.copyto(patches := space.patches[: gathered.size], gathered)
            cells = len(patches) // inputs
            flat = space.sums[: cells * outputs]
            sums = np.dot(
                patches.reshape(cells, inputs), self._weights, flat.reshape(cells, outputs)
            )
            sums += self._biases[:cells]
            if self._added:
                flat += self._gather(*self._added, tiles, space.added)
            np.rint(flat.clip(self._layer.low, self._layer.high, flat), flat)
            self._tiles.put(tiles, flat.view(self._tile), "clip")

    def _gather(
        self, values: np.ndarray, rows: Indices, tiles: Indices, out: np.ndarray
    ) -> np.ndarray:
        """The values of the rows that these tiles need. Under "clip", `take` needs no buffer."""
        indices = self._space.indices[: len(tiles) * rows.shape[1]]
        rows.take(tiles, 0, indices.reshape(len(tiles), -1), "clip")
        flat = out[: len(indices) * values.shape[1]]
        values.take(indices, 0, flat.reshape(len(indices), -1), "clip")
        return flat


class CpuBoxCnn:
    """`output` is (rows, columns, outputs), and tiles that are not active keep their values."""

    def __init__(
        self, layers: Sequence[QuantisedLayer], planes: NDArray[np.int8], shape: tuple[int, int]
    ) -> None:
        maps, space = (
            [_FeatureMap(planes, np.arange(math.prod(shape)).reshape(shape), TILE_PX)],
            _Workspace(),
        )
        self._layers = []
        for layer in layers:
            self._layers.append(built := _CpuLayer(layer, maps, space))
            maps.append(built.output)
        self._last = maps[-1]
        self._last.values.fill(layers[-1].low)  # so that a tile that is never active has no peak
        self.output = self._last.values[self._last.rows]

    def run(self, active: Image) -> None:
        if len(tiles := np.flatnonzero(active)):
            for layer in self._layers:
                layer.run(tiles)
            self._last.values.take(self._last.rows, 0, self.output, "clip")


class CudaBoxCnn:
    """The same on a GPU: one launch for each layer, which a 1 by 1 layer after it shares."""

    def __init__(
        self,
        device: Device,
        layers: Sequence[QuantisedLayer],
        planes: DeviceArray,
        active: DeviceArray,
    ) -> None:
        convolve, maps = device.compile("box_cnn")["convolve_tiles"], [planes]
        for layer in layers:
            shape = (side // layer.spec.stride for side in maps[layer.spec.source].shape[:2])
            maps.append(device.upload(np.full((*shape, layer.spec.outputs), layer.low, np.float32)))
        numbers = [(device.upload(one.weights), device.upload(one.biases)) for one in layers]
        self._launches = []
        for index, (spec, _, _, *limits) in enumerate(layers):
            if _joins_previous(layers, index):
                continue
            source, target = maps[spec.source], maps[index + 1]
            rows, columns, _ = target.shape
            added = source if spec.adds is None else maps[spec.adds]
            enlargement = 0 if spec.adds is None else rows // added.shape[0]
            block_columns = _block_columns(spec)
            blocks = -(-rows // BLOCK_ROWS) * -(-columns // block_columns)
            then = (*numbers[index], 0, 0, 0, target)  # nothing, as it has no outputs
            if _joins_previous(layers, index + 1):
                joined, _, _, low, high = layers[index + 1]
                then = (*numbers[index + 1], low, high, joined.outputs, maps[index + 2])
            self._launches.append(
                convolve.bind(
                    blocks * THREADS_PER_BLOCK,
                    *(source, spec.inputs, *numbers[index]),
                    *(spec.side, spec.stride, spec.dilation, added, enlargement, *limits),
                    *(active, rows // active.shape[0], block_columns),
                    *(columns, rows, spec.outputs, target, *then),
                )
            )
        self.output = maps[-1]

    def run(self) -> None:
        for launch in self._launches:
            launch()


def _joins_previous(layers: Sequence[QuantisedLayer], index: int) -> bool:
    """Whether there is such a layer, and each of its cells needs only that of the layer before."""
    return any(
        (spec.source, spec.side, spec.stride, spec.adds) == (index, 1, 1, None)
        for spec, *_ in layers[index : index + 1]
    )


def _block_columns(spec: ConvSpec) -> int:
    """As many columns of cells as give nearly every thread of a block one output channel."""
    columns = CELLS_PER_THREAD * max(1, THREADS_PER_BLOCK // (BLOCK_ROWS * spec.outputs))
    patch = ((side - 1) * spec.stride + 2 * spec.padding + 1 for side in (BLOCK_ROWS, columns))
    if math.prod(patch) * spec.inputs > SHARED_FLOATS:
        raise ValueError("a block's input does not fit in shared memory")
    return columns
