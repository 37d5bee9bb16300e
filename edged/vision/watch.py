"""Tells a camera that is lost, covered, frozen or turned from one that sees an empty road.

It compares the edges in the picture, averaged over a few seconds so that traffic, noise and shake
drop out, with those that it has learned.
"""

from __future__ import annotations

import math
from collections import deque
from typing import Literal, NamedTuple

import cv2
import numpy as np

from edged.kernels.interface import Bytes, Singles

CameraFault = Literal["camera_lost", "camera_blocked", "camera_frozen", "camera_moved"]

LOOK_PERIOD_S = 0.5
LOST_S, FROZEN_S, DOUBT_S = 7.0, 10.0, 4.0
RECENT_S, LEARNED_S = 1.5, 30.0
FIRST_LOOKS, HELD_LOOKS = 6, 8
SIZE = (96, 72)
ROWS = slice(9, 63)  # without the captions that cameras print at the top and bottom
TILES = (4, 3)
EDGE_SIGMAS_CELLS = (0.8, 2.0)
EDGE_LEVELS = 8.0  # stronger edges count no more, so that a lamp does not outweigh a kerb
FLAT_LEVELS = 0.35
ALIKE, ALIKE_TILES = 0.35, 0.2  # a correlation, and a share of the tiles that show anything
FADED = 0.35
LIT_VALUE, SUN_UP_DEG = 70, 3.0
TURNED_LANES, LEAST_TURN_CELLS, CLEARLY_BETTER = 0.35, 1.2, 0.15
FURTHEST_SHARE = 0.4
# So many vehicles show that the road can be seen, however its picture has changed.
PROOF: dict[CameraFault, int] = {"camera_blocked": 3, "camera_moved": 20}
PROOF_S = 300.0


class Blindness(NamedTuple):
    fault: CameraFault
    since_s: float


class CameraWatch:
    def __init__(self, lane_share: float, start_s: float = 0.0) -> None:
        """`lane_share` is the narrowest lane's share of the picture's width."""
        self.queueing = False  # standing vehicles may hide all that was learned
        self._turn_cells = max(LEAST_TURN_CELLS, TURNED_LANES * lane_share * SIZE[0])
        self._framed_s = self._changed_s = start_s
        self._looked_s = -math.inf
        self._previous: Bytes = np.zeros(0, np.uint8)
        self._looks = 0
        self._recent = np.zeros((ROWS.stop - ROWS.start, SIZE[0]), np.float32)
        self._learned = self._recent.copy()
        self._unlearned: deque[Singles] = deque()  # held back until a fault in them would show
        self._doubt: Blindness | None = None
        self._vehicles: deque[float] = deque(maxlen=max(PROOF.values()))

    def note_frame(self, time_s: float) -> None:
        self._framed_s = time_s

    def note_vehicle(self, time_s: float) -> None:
        self._vehicles.append(time_s)

    def blindness(self, time_s: float) -> Blindness | None:
        if time_s - self._framed_s >= LOST_S:
            return Blindness("camera_lost", self._framed_s)
        doubt = self._doubt
        if doubt and self._looked_s - doubt.since_s < DOUBT_S + RECENT_S:
            doubt = None
        if self._looked_s - self._changed_s >= FROZEN_S and not doubt:
            is_flat = _level(self._recent) < FLAT_LEVELS
            return Blindness("camera_blocked" if is_flat else "camera_frozen", self._changed_s)
        return doubt

    def is_due(self, time_s: float) -> bool:
        return time_s - self._looked_s >= LOOK_PERIOD_S

    def look(self, values: Bytes, time_s: float, sun_height_deg: float | None) -> None:
        if not np.array_equal(values, self._previous):
            self._previous, self._changed_s = values.copy(), time_s
        self._looked_s, self._looks = time_s, self._looks + 1
        edges = _edges(values)
        cv2.accumulateWeighted(edges, self._recent, max(LOOK_PERIOD_S / RECENT_S, 1 / self._looks))
        is_lit = values.mean() > LIT_VALUE or (sun_height_deg or 0) > SUN_UP_DEG
        fault = self._judge(bool(is_lit), time_s) if self._looks > FIRST_LOOKS else None
        if fault is None:
            self._doubt = None
            self._unlearned.append(edges)
            if self._looks <= FIRST_LOOKS or len(self._unlearned) > HELD_LOOKS:
                weight = max(LOOK_PERIOD_S / LEARNED_S, 1 / self._looks)
                cv2.accumulateWeighted(self._unlearned.popleft(), self._learned, weight)
        elif self._doubt is None:
            self._unlearned.clear()
            self._doubt = Blindness(fault, time_s - RECENT_S)
        elif time_s - self._doubt.since_s < DOUBT_S + RECENT_S + LOOK_PERIOD_S:
            self._doubt = self._doubt._replace(fault=fault)  # its kind shows as the average settles

    def _judge(self, is_lit: bool, time_s: float) -> CameraFault | None:
        level, learned_level = _level(self._recent), _level(self._learned)
        fault: CameraFault = "camera_blocked"
        if learned_level < FLAT_LEVELS:
            if level > FLAT_LEVELS or not is_lit:  # an unlit road shows nothing either
                return None
        elif self._is_shifted():
            return "camera_moved"
        elif self.queueing or _alike_share(self._recent, self._learned) >= ALIKE_TILES:
            return None
        elif level > max(FLAT_LEVELS, FADED * learned_level):
            fault = "camera_moved"
        from_s = max(time_s - PROOF_S, self._doubt.since_s + DOUBT_S if self._doubt else time_s)
        if sum(at_s > from_s for at_s in self._vehicles) >= PROOF[fault]:
            self._learned = self._recent.copy()
            return None
        return fault

    def _is_shifted(self) -> bool:
        at_rest = _correlation(self._recent, self._learned)
        if at_rest > 1 - CLEARLY_BETTER:
            return False
        rows, columns = (round(side * FURTHEST_SHARE) for side in self._recent.shape)
        padded = np.pad(self._recent, ((rows, rows), (columns, columns)))
        likeness = cv2.matchTemplate(padded, self._learned, cv2.TM_CCORR_NORMED)
        _, best, _, (x, y) = cv2.minMaxLoc(likeness)
        is_far = math.hypot(x - columns, y - rows) > self._turn_cells
        return is_far and best > max(ALIKE, at_rest + CLEARLY_BETTER)


def _edges(values: Bytes) -> Singles:
    small = cv2.resize(values, SIZE, interpolation=cv2.INTER_AREA).astype(np.float32)[ROWS]
    band = np.subtract(*(cv2.GaussianBlur(small, (0, 0), sigma) for sigma in EDGE_SIGMAS_CELLS))
    return np.asarray(band.clip(-EDGE_LEVELS, EDGE_LEVELS), np.float32)


def _level(edges: Singles) -> float:
    return float(np.sqrt(np.mean(edges**2)))


def _correlation(first: Singles, second: Singles) -> float:
    return float(np.mean(first * second)) / (_level(first) * _level(second) + 1e-6)


def _alike_share(recent: Singles, learned: Singles) -> float:
    both, own, known = (
        cv2.resize(product, TILES, interpolation=cv2.INTER_AREA)
        for product in (recent * learned, recent**2, learned**2)
    )
    shows = known > 0.99 * FLAT_LEVELS**2
    return float(np.mean((both > ALIKE * np.sqrt(own * known) + 1e-3)[shows]))
