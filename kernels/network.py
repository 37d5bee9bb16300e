"""A small convolutional network on the road view.

Its input has eight planes at half the view's size: the view, the background, the lean across the
road, and which cells can be seen. Weights and activations are whole numbers held as floats, small
enough for every sum to be exact. So the order of summing does not matter, and BLAS, a GPU and any
board give the same bits.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from .background import scaled
from .device import Device, DeviceArray
from .interface import Bytes, Layer, Singles

PLANES = 8
MOST_ACTIVE, MOST_WEIGHT = 511, 113
MOST_TAPS = 2**24 // (MOST_ACTIVE * MOST_WEIGHT)  # for each output, or a sum could be rounded
LEAN_LEVELS = 40  # for each lane width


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


class _Step(NamedTuple):
    layer: Layer
    padded: Singles
    inside: Singles  # the part of `padded` that holds the input
    windows: Singles


class CpuNetwork:
    def __init__(self, layers: Sequence[Layer], planes: Singles) -> None:
        self._steps = []
        rows, columns, _ = planes.shape
        for layer in layers:
            pad, inputs = layer.padding, layer.weights.shape[2]
            padded = np.zeros((rows + 2 * pad, columns + 2 * pad, inputs), np.float32)
            windows = windows_of(padded, layer)
            inside = padded[pad : pad + rows, pad : pad + columns]
            self._steps.append(_Step(layer, padded, inside, windows))
            rows, columns = windows.shape[:2]
        self._steps[0].inside[:] = planes

    def run(self, view: Bytes, road: Bytes, gain: int) -> Singles:
        self._steps[0].inside[..., :3] = halve(view)
        self._steps[0].inside[..., 3:6] = scaled(halve(road), gain)
        for step, following in zip(self._steps, [*self._steps[1:], None], strict=True):
            layer, (rows, columns) = step.layer, step.windows.shape[:2]
            weights = layer.weights.reshape(-1, len(layer.biases))
            values = (step.windows.reshape(rows * columns, -1) @ weights).reshape(rows, columns, -1)
            values *= layer.scales
            values += layer.biases
            if layer.skip:
                values += step.inside
            if following:
                np.rint(values.clip(0, MOST_ACTIVE, out=values), out=following.inside)
        return np.asarray(values)


class CudaNetwork:
    def __init__(self, device: Device, layers: Sequence[Layer], planes: Singles) -> None:
        self._kernels = device.compile("network")
        self._planes = source = device.upload(planes)
        self._launches = []
        for layer in layers:
            side, _, inputs, outputs = layer.weights.shape
            columns, rows = (size // layer.stride for size in source.shape[1::-1])
            target = device.zeros((rows, columns, outputs), np.float32)
            trained = map(device.upload, (layer.weights, layer.scales, layer.biases))
            form = (side, layer.stride, layer.dilation, layer.padding, layer.skip)
            activate = layer is not layers[-1]
            arguments = (source, *source.shape[1::-1], inputs, *trained, *form, activate)
            self._launches.append((target.size, *arguments, columns, rows, outputs, target))
            source = target
        self._output = source

    def run(self, view: DeviceArray, road: DeviceArray, gain: int) -> Singles:
        planes = self._planes
        size = planes.shape[1::-1]
        self._kernels["fill_planes"](planes.size, view, road, view.shape[1], *size, gain, planes)
        for launch in self._launches:
            self._kernels["convolve"](*launch)
        return np.asarray(self._output.get())
