"""The network in floats, its loss, and the gradient of that loss for one picture.

A few layers need no framework, so training works on a plain install.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edged.kernels.interface import Layer, Singles
from edged.kernels.network import MOST_ACTIVE, windows_of

ACTIVE_UNIT = 24.0  # levels of the whole-number network for each unit of this one
CEILING = MOST_ACTIVE / ACTIVE_UNIT
CARES = np.array([1, 0.12, 0.15, 0.4, 0.15, 0.15, 0.2], np.float32)  # for each output
SIZES, CLASSES = slice(1, 5), slice(5, 7)


class Targets(NamedTuple):
    values: Singles
    known: Singles  # 1 where a value is to be learned


class Gradient(NamedTuple):
    loss: float
    weights: list[Singles]
    biases: list[Singles]


def loss(output: Singles, targets: Targets) -> tuple[float, Singles]:
    """CenterNet's focal loss on the peaks, L1 on sizes and log loss on classes; then its slope."""
    values, cares = targets.values, targets.known * CARES
    sign = np.where(values[..., 0] > 0.999, np.float32(1), np.float32(-1))
    weight = np.where(sign > 0, 1, (1 - values[..., 0]) ** 4)
    surprise = np.logaddexp(0, -sign * output[..., 0])
    right = np.exp(-surprise)
    focus = weight * (1 - right) ** 2
    errors = output[..., SIZES] - values[..., SIZES]
    odds, labels = output[..., CLASSES], values[..., CLASSES]
    losses = [focus * surprise, np.abs(errors), np.logaddexp(0, odds) - labels * odds]
    slopes = [
        -sign * focus * (2 * right * surprise + 1 - right),
        np.sign(errors),
        (1 + np.tanh(odds / 2)) / 2 - labels,
    ]
    return float((np.dstack(losses) * cares).sum()), np.dstack(slopes) * cares


def gradient(layers: Sequence[Layer], planes: Singles, targets: Targets) -> Gradient:
    """`layers` have float weights, and their scales are not used."""
    values, patches, actives = planes, [], []
    for layer in layers:
        patches.append(_patches(values, layer))
        result = patches[-1] @ layer.weights.reshape(-1, len(layer.biases)) + layer.biases
        result = result.reshape(*targets.values.shape[:2], -1) + (values if layer.skip else 0)
        values = result.clip(0, CEILING)
        actives.append(values == result)
    found, slope = loss(result, targets)

    weights, biases = list[Singles](), list[Singles]()
    for index, layer in reversed(list(enumerate(layers))):
        flat = slope.reshape(-1, len(layer.biases))
        weights.insert(0, (patches[index].T @ flat).reshape(layer.weights.shape))
        biases.insert(0, flat.sum(axis=0))
        if index:  # only the first layer strides, so this is a convolution with turned weights
            turned = layer.weights[::-1, ::-1].swapaxes(2, 3).reshape(-1, layer.weights.shape[2])
            back = (_patches(slope, layer) @ turned).reshape(actives[index - 1].shape)
            slope = (back + slope if layer.skip else back) * actives[index - 1]
    return Gradient(found, weights, biases)


def _patches(values: Singles, layer: Layer) -> Singles:
    rows, columns, channels = values.shape
    pad = layer.padding
    padded = np.zeros((rows + 2 * pad, columns + 2 * pad, channels), values.dtype)
    padded[pad : pad + rows, pad : pad + columns] = values
    return windows_of(padded, layer).reshape(-1, len(layer.weights) ** 2 * channels)
