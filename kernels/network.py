"""A small convolutional network on the road view.

Its input has eight planes at half the view's size: the view, the background, the lean across the
road, and which cells can be seen. Weights and activations are whole numbers held as floats, small
enough for every sum to be exact. So the order of summing does not matter, and BLAS, a GPU and any
board give the same bits.

An output cell sleeps, with all its layers, while all near it is bare road that has not changed.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

import cv2
import numpy as np
from numpy.typing import NDArray

from .background import largest_channel, scaled
from .device import THREADS_PER_BLOCK, Device, DeviceArray
from .interface import Bytes, Layer, Singles

PLANES = 8
MOST_ACTIVE, MOST_WEIGHT = 511, 113
MOST_TAPS = 2**24 // (MOST_ACTIVE * MOST_WEIGHT)  # for each output, or a sum could be rounded
LEAN_LEVELS = 40  # for each lane width
WAKING_LEVELS, WAKING_SHARE = 4, 24  # it has changed by 4 levels and a 24th of its brightness
WAKING_REACH = 3  # output cells; with fewer, a faint motorbike is fainter still
BODY_SHARE = 3  # a third of a difference from the road counts too, as a plain roof never changes
FULL_EVERY = 16  # runs, so that fainter changes are not missed for long
BATCH_CELLS = 96  # whose inputs stay in the cache


def halve(picture: np.ndarray) -> np.ndarray:
    rows, columns = picture.shape[0] // 2, picture.shape[1] // 2
    even = picture[: 2 * rows, : 2 * columns]
    return np.asarray(cv2.resize(even, (columns, rows), interpolation=cv2.INTER_AREA))


def fixed_planes(valid: Bytes, leans: Singles) -> Singles:
    """The input, with the two planes that never change filled in."""
    seen = halve(valid * np.uint8(128))
    planes = np.zeros((*seen.shape, PLANES), np.float32)
    planes[..., 6] = np.rint(halve(leans)[..., 0] * LEAN_LEVELS) * (seen > 0)
    planes[..., 7] = seen
    return planes


def windows_of(padded: Singles, layer: Layer) -> Singles:
    """What each output sees, without a copy: (rows, columns, side, side, inputs)."""
    side, (down, across, deep) = len(layer.weights), padded.strides
    rows, columns = ((size - 2 * layer.padding) // layer.stride for size in padded.shape[:2])
    strides = (
        down * layer.stride,
        across * layer.stride,
        down * layer.dilation,
        across * layer.dilation,
        deep,
    )
    return np.ndarray(
        (rows, columns, side, side, padded.shape[2]), padded.dtype, padded, 0, strides
    )


class _Waker:
    """Which output cells must be worked out again."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._known = np.zeros((2, 2 * shape[0], 2 * shape[1], 3), np.uint8)
        self._around = np.ones((2 * WAKING_REACH + 1,) * 2, np.uint8)

    def wake(self, view: Bytes, road: Bytes, everything: bool) -> NDArray[np.intp]:
        _, rows, columns, _ = self._known.shape
        pairs = list(zip((view[:rows, :columns], road[:rows, :columns]), self._known, strict=True))
        (view, _), (road, _) = pairs
        change = largest_channel(cv2.max(*(cv2.absdiff(*pair) for pair in pairs)))
        body = largest_channel(cv2.absdiff(view, road)) // np.uint8(BODY_SHARE)
        beyond = cv2.subtract(
            cv2.max(change, body), largest_channel(view) // np.uint8(WAKING_SHARE)
        )
        changed = (halve(beyond) > WAKING_LEVELS) | everything
        awake = cv2.dilate(changed.view(np.uint8), self._around)
        if len(cells := np.flatnonzero(awake)):
            mask = cv2.resize(awake, (columns, rows), interpolation=cv2.INTER_NEAREST)
            for picture, known in pairs:
                cv2.copyTo(picture, mask, known)
        return cells


def _in_whole_batches(cells: int) -> int:
    return -(-cells // BATCH_CELLS) * BATCH_CELLS


class _CpuLayer:
    def __init__(
        self, layer: Layer, source: Singles, shape: tuple[int, int], scratch: Singles
    ) -> None:
        """`source` has a row for each cell of `shape`, and then one of zeros for the padding."""
        numbers = np.arange(len(source) - 1, dtype=np.float32).reshape(shape)
        padded = np.pad(numbers, layer.padding, constant_values=numbers.size)
        windows = windows_of(padded[..., None], layer)
        self.shape = (windows.shape[0], windows.shape[1])
        cells, outputs = self.shape[0] * self.shape[1], len(layer.biases)
        self.values = np.zeros((cells + 1, outputs), np.float32)
        self._source, self._skip = source, layer.skip
        self._taps = windows.reshape(cells, -1).astype(np.intp)
        self._weights = layer.weights.reshape(-1, outputs)
        # Tiled, because NumPy is slow to repeat a short row.
        self._scales, self._biases = (np.tile(row, BATCH_CELLS) for row in layer[1:3])
        self._patches = np.empty((BATCH_CELLS, self._taps.shape[1], source.shape[1]), np.float32)
        self._sums = scratch[: _in_whole_batches(cells) * outputs].reshape(-1, outputs)
        self._row = np.dtype((np.void, self.values[0].nbytes))

    def run(self, cells: NDArray[np.intp], inputs: Singles | None, activate: bool) -> Singles:
        """Returns the values at `cells`. `inputs` are those of the layer before."""
        taps, values = self._taps.take(cells, axis=0), self._sums[: len(cells)]
        for first in range(0, len(cells), BATCH_CELLS):
            batch = taps[first : first + BATCH_CELLS]
            patches = self._source.take(batch, 0, self._patches[: len(batch)], "clip")
            np.dot(patches.reshape(len(batch), -1), self._weights, values[first:][: len(batch)])
        batches = self._sums[: _in_whole_batches(len(cells))]
        batches[len(cells) :] = 0
        batches = batches.reshape(-1, len(self._scales))
        batches *= self._scales
        batches += self._biases
        if self._skip and inputs is not None:
            values += inputs
        if activate:
            cv2.threshold(values, MOST_ACTIVE, 0, cv2.THRESH_TRUNC, values)
            cv2.threshold(values, 0, 0, cv2.THRESH_TOZERO, values)
            np.rint(values, out=values)
        self.values.view(self._row).put(cells, values.view(self._row))
        return values


class CpuNetwork:
    """Only the first layer may stride."""

    def __init__(self, layers: Sequence[Layer], planes: Singles) -> None:
        source = np.pad(planes.reshape(-1, PLANES), ((0, 1), (0, 0)))
        self._planes = source[:-1].reshape(planes.shape)
        self._layers: list[_CpuLayer] = []
        shape = (planes.shape[0], planes.shape[1])
        cells = _in_whole_batches((shape[0] // layers[0].stride) * (shape[1] // layers[0].stride))
        widest = max(len(layer.biases) for layer in layers)
        # Two serve all the layers, as each reads only the sums of the one before it.
        scratches = cycle(np.empty((2, cells * widest), np.float32))
        for layer in layers:
            self._layers.append(built := _CpuLayer(layer, source, shape, next(scratches)))
            source, shape = built.values, built.shape
        self._output = source[:-1].reshape(*shape, -1)
        self._waker = _Waker(shape)
        self._turns = cycle(range(FULL_EVERY))

    def run(self, view: Bytes, road: Bytes, gain: int) -> Singles:
        view, road = halve(view), scaled(halve(road), gain)
        if len(cells := self._waker.wake(view, road, not next(self._turns))):
            pictures = [view.astype(np.float32), road.astype(np.float32)]
            cv2.mixChannels(pictures, [self._planes], np.arange(6).repeat(2).tolist())
            values = None
            for layer in self._layers:
                values = layer.run(cells, values, activate=layer is not self._layers[-1])
        return self._output


class CudaNetwork:
    """The last layer, which must be 1 by 1, shares a launch with the one before it."""

    def __init__(self, device: Device, layers: Sequence[Layer], planes: Singles) -> None:
        *hidden, last = layers
        if THREADS_PER_BLOCK % last.weights.shape[2]:
            raise ValueError("a block must hold whole cells of the last hidden layer")
        self._device, self._kernels = device, device.compile("network")
        self._planes = source = device.upload(planes)
        shape = (planes.shape[0] // 2, planes.shape[1] // 2)
        cells, size = shape[0] * shape[1], shape[::-1]
        self._known = device.zeros(planes.shape, np.uint8)
        self._changed, awake = (device.zeros(shape, np.uint8) for _ in range(2))
        self._output = device.mirrored((*shape, len(last.biases)), np.float32)
        waking = source, source.shape[1], self._changed, *size, awake, self._known
        self._launches = [self._kernels["wake_cells"].bind(cells, *waking)]
        for layer in hidden:
            side, _, inputs, outputs = layer.weights.shape
            target = device.zeros((*shape, outputs), np.float32)
            form = (side, layer.stride, layer.dilation, layer.padding, layer.skip)
            given = (source, *source.shape[1::-1], inputs, *map(device.upload, layer[:3]), *form)
            name, results = "convolve", [target]
            if layer is hidden[-1]:
                name = "convolve_and_read_out"
                results = [*map(device.upload, last[:3]), len(last.biases), self._output.device]
            launch = self._kernels[name].bind(target.size, *given, awake, *size, outputs, *results)
            self._launches.append(launch)
            source = target
        self._turns = cycle(range(FULL_EVERY))

    def run(self, view: DeviceArray, road: DeviceArray, gain: int) -> Singles:
        rows, columns, _ = self._planes.shape
        threads, everything = -(-rows // 2) * -(-columns // 2), not next(self._turns)
        given = view, road, view.shape[1], columns, rows, gain, everything, self._known
        self._kernels["fill_planes"](threads, *given, self._planes, self._changed)
        for launch in self._launches:
            launch()
        return self._device.fetch(self._output)[0]
