"""Training the network, and turning it into whole numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edged.kernels.interface import Layer, Singles
from edged.kernels.network import MOST_WEIGHT
from edged.training.batches import Pool, sample
from edged.training.gradients import ACTIVE_UNIT, Gradient, gradient
from edged.vision.network import FORMS

INPUT_UNIT = 64.0  # levels of the planes for each unit of the float network
FIRST_OUTPUT = (-4.0, 0.0, 0.0, 0.5, -0.7, -2.0, -2.0)  # a vehicle is rare, and most are cars
BATCH = 12
FRESH_RATE, ONWARD_RATE = 0.02, 0.006
SMALL_PARTS_RATE = 0.15  # of that, for biases and the last layer
MOMENTUM, SQUARES_MOMENTUM, DECAY = 0.9, 0.99, 0.03
WARM_UP = 0.03  # of the steps


class Trained(NamedTuple):
    layers: list[Layer]
    loss: float  # for each picture, over the last tenth of the steps


def train_network(
    pools: Sequence[Pool],
    steps: int,
    *,
    start: Sequence[Layer] | None = None,
    progress: Callable[[range], Iterable[int]] = iter,
) -> Trained:
    """Seeded: the same examples give the same network."""
    layers = _random_layers() if start is None else _to_floats(start)
    shares = np.array([pool.share for pool in pools]) / sum(pool.share for pool in pools)
    optimiser = _Optimiser([array for layer in layers for array in (layer.weights, layer.biases)])

    def learn_from(seed: int) -> Gradient:
        chance = np.random.default_rng(seed)
        examples = pools[chance.choice(len(pools), p=shares)].examples
        planes, targets = sample(examples[int(chance.integers(len(examples)))], chance)
        return gradient(layers, planes / INPUT_UNIT, targets)

    losses = []
    for step in progress(range(steps)):
        batch = list(map(learn_from, range(step * BATCH, (step + 1) * BATCH)))
        parts = (
            [a for pair in zip(one.weights, one.biases, strict=True) for a in pair] for one in batch
        )
        ramp = min((step + 1) / (WARM_UP * steps), 1 - step / steps)
        rate = ramp * (FRESH_RATE if start is None else ONWARD_RATE)
        optimiser.step([np.mean(slopes, axis=0) for slopes in zip(*parts, strict=True)], rate)
        losses.append(np.mean([one.loss for one in batch]))
    return Trained(_to_whole_numbers(layers), float(np.mean(losses[-steps // 10 :])))


class _Optimiser:
    """Muon for the hidden weights (momentum, made orthogonal), and Adam for the rest."""

    def __init__(self, arrays: list[Singles]) -> None:
        self._arrays = arrays
        self._means = [np.zeros_like(array) for array in arrays]
        self._squares = [np.zeros_like(array) for array in arrays]
        self._steps = 0

    def step(self, slopes: Sequence[Singles], rate: float) -> None:
        self._steps += 1
        for array, slope, mean, square in zip(
            self._arrays, slopes, self._means, self._squares, strict=True
        ):
            mean += (1 - MOMENTUM) * (slope - mean)
            if array.ndim > 1 and len(array) > 1:
                ahead = (mean + (1 - MOMENTUM) * (slope - mean)).reshape(-1, array.shape[-1])
                left, _, right = np.linalg.svd(ahead, full_matrices=False)
                array -= rate * ((left @ right).reshape(array.shape) + DECAY * array)
            else:
                square += (1 - SQUARES_MOMENTUM) * (slope**2 - square)
                spread = np.sqrt(square / (1 - SQUARES_MOMENTUM**self._steps))
                array -= rate * SMALL_PARTS_RATE * mean / (spread + 1e-8)


def _random_layers() -> list[Layer]:
    chance, layers = np.random.default_rng(0), list[Layer]()
    for shape, stride, dilation, skip in FORMS:
        size = (0.5 if layers else 1.0) / np.sqrt(np.prod(shape[:3]))
        weights = chance.normal(0, size, shape).astype(np.float32)
        ones, zeros = np.ones(shape[3], np.float32), np.zeros(shape[3], np.float32)
        layers.append(Layer(weights, ones, zeros, stride, dilation, skip))
    layers[-1].weights[:] /= 10
    layers[-1].biases[:] = FIRST_OUTPUT
    return layers


def _units() -> list[tuple[float, float]]:
    """Of each layer's input and output."""
    return list(pairwise([INPUT_UNIT, *[ACTIVE_UNIT] * (len(FORMS) - 1), 1.0]))


def _to_floats(layers: Sequence[Layer]) -> list[Layer]:
    return [
        layer._replace(
            weights=layer.weights * layer.scales * (into / out), biases=layer.biases / out
        )
        for layer, (into, out) in zip(layers, _units(), strict=True)
    ]


def _to_whole_numbers(layers: Sequence[Layer]) -> list[Layer]:
    whole = []
    for layer, (into, out) in zip(layers, _units(), strict=True):
        weights = layer.weights * (out / into)
        scales = np.abs(weights).max(axis=(0, 1, 2)).clip(1e-12) / MOST_WEIGHT
        whole.append(
            layer._replace(
                weights=np.rint(weights / scales), scales=scales, biases=layer.biases * out
            )
        )
    return whole
