"""Scores lamp pairs by how level they are, their spacing, and the weaker lamp's strength."""

from __future__ import annotations

import numpy as np

from ._arrays import Float32Array
from .device import Device, MirroredArray
from .interface import PairRule

MAX_LAMPS = 128
USUAL_LAMPS = 48  # the GPU scores so many before their number is known, and more if there are


def score_pairs(lamps: Float32Array, rule: PairRule) -> Float32Array:
    """Return the score of each pair of lamps (across, down, strength), in the upper triangle."""
    closest, usual, widest, row_gap = np.array(rule, np.float32)
    across, down, strength = lamps.T
    apart = np.abs(across[:, None] - across)
    tilt = (down[:, None] - down) / row_gap
    misfit = (apart - usual) / usual
    possible = np.triu((apart > closest) & (apart < widest) & (np.abs(tilt) < 1), 1)
    scores = (1 - tilt * tilt) * (1 - misfit * misfit) * np.minimum(strength[:, None], strength)
    return np.asarray(np.where(possible, scores, 0), np.float32)


class CudaPairs:
    """Pair scoring on the GPU."""

    def __init__(self, device: Device) -> None:
        self._kernel = device.compile("pairs")["score_pairs"]
        self.lamps = device.mirrored((MAX_LAMPS, 3), np.float32)
        self._scores = device.mirrored(MAX_LAMPS**2, np.float32)
        self._device = device

    def run(self, lamps: Float32Array, rule: PairRule) -> Float32Array:
        count = len(lamps)
        if count > MAX_LAMPS:
            raise ValueError(f"at most {MAX_LAMPS} lamps can be paired")
        if count < 2:
            return np.zeros((count, count), np.float32)
        self._device.send(self.lamps.head(count), lamps)
        return self._device.fetch(self.launch(count, rule))[0].reshape(count, count)

    def launch(self, count: int, rule: PairRule) -> MirroredArray:
        """Start scoring the first `count` of `lamps`, and return the flattened scores."""
        self._kernel(count**2, self.lamps.device, count, *rule, self._scores.device)
        return self._scores.head(count**2)
