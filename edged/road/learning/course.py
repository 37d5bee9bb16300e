"""The course of the road through the picture: a fan of lines, which may bend.

`rung` runs across the road. A pixel's `depth` is its distance at right angles to that, from the
middle of the traffic, and its `offset` says which line of the fan it is on: that line's place along
the rung, at depth 0. Both are in pixels.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from random import Random  # NumPy's would take 2 MB of the daemon's memory

import numpy as np

from edged.road.geometry import Floats, cross, length

TRIALS = 300
ASTRAY = 0.09  # radians, by which a streak may miss the fan's direction
LONGEST_WEIGHT_PX = 30.0
FOCAL_WIDTHS = 1.3  # a usual lens, for want of the real one
LEAST_SINE = 0.45  # between the rung and the traffic
NARROWEST = 0.08  # of the fan's width at depth 0; beyond it lies the horizon
REFITS = 4
STIFFNESS = np.array([0.15, 0.1, 0.005, 0.005])  # of each term, so that noise bends no road


@dataclass(frozen=True, eq=False)
class Course:
    origin: Floats
    rung: Floats  # a unit vector
    spread: float  # by how much the fan widens for each pixel of depth
    bend: Floats  # the polynomial of depth that gives the line with offset 0

    @property
    def onward(self) -> Floats:
        return np.array([-self.rung[1], self.rung[0]])

    def scale(self, depths: Floats | float) -> Floats:
        return np.asarray(np.maximum(1 + self.spread * depths, NARROWEST))

    def to_pixels(self, offsets: Floats | float, depths: Floats) -> Floats:
        aside = offsets * self.scale(depths) + np.polyval(self.bend, depths)
        return np.asarray(
            self.origin + aside[..., None] * self.rung + depths[..., None] * self.onward
        )

    def place(self, pixels: Floats) -> tuple[Floats, Floats]:
        """Offsets and depths."""
        aside, depths = (pixels - self.origin) @ self.rung, (pixels - self.origin) @ self.onward
        return (aside - np.polyval(self.bend, depths)) / self.scale(depths), depths

    def refitted(self, paths: Sequence[Floats], slack_px: float) -> Course:
        """So that each path keeps to one offset, but for those that change lanes."""
        course, reach = self, max(np.abs(self.place(path)[1]).max() for path in paths)
        for _ in range(REFITS):
            rows, strays = [], []
            for path in paths:
                offsets, depths = course.place(path)
                share, scales = depths / reach, course.scale(depths)
                terms = np.c_[share**3, share**2, share, share * offsets / reach] / scales[:, None]
                weights = scales / scales.sum()
                stray = (offsets - weights @ offsets) * scales
                trust = np.sqrt(weights / (1 + (weights @ stray**2) / slack_px**2))
                rows.append((terms - weights @ terms) * (scales * trust)[:, None])
                strays.append(stray * trust)
            stiff = np.diag(STIFFNESS) * math.sqrt(len(paths)) * slack_px / reach * 4
            held = -stiff @ np.r_[(course.bend - self.bend)[:2] * reach ** np.array([3, 2]), 0, 0]
            step = np.linalg.lstsq(np.vstack([*rows, stiff]), np.r_[(*strays, held)], rcond=None)[0]
            bend = course.bend + np.r_[step[:3] / reach ** np.arange(3, 0, -1), 0]
            course = replace(course, spread=course.spread + step[3] / reach**2, bend=bend)
        return course


def find_courses(streaks: Floats, frame_size: tuple[int, int]) -> tuple[list[Course], Floats]:
    """Of the busiest road in the picture, one for each likely rung; and the streaks on it."""
    point, agree = _vanishing_point(streaks, frame_size)
    streaks = streaks[agree]
    nearness = length(streaks[:, 1] - streaks[:, 0]) ** 2  # what is near moves far
    origin = np.array([_weighted_median(axis, nearness) for axis in streaks.mean(axis=1).T])
    away = point[:2] - point[2] * origin
    courses = []
    for rung in _rungs(point, origin, away / length(away), frame_size):
        onward = np.array([-rung[1], rung[0]])
        slope, spread = away @ rung / (away @ onward), -point[2] / (away @ onward)
        courses.append(Course(origin, rung, float(spread), np.array([0, 0, slope, 0])))
    return courses, streaks


def _weights(streaks: Floats) -> Floats:
    return np.minimum(length(streaks[:, 1] - streaks[:, 0]), LONGEST_WEIGHT_PX)


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])


def _vanishing_point(streaks: Floats, frame_size: tuple[int, int]) -> tuple[Floats, np.ndarray]:
    """By RANSAC, as (x, y, w): it may lie at infinity. Also which streaks point at it."""
    unit = frame_size[0]
    middles, steps = streaks.mean(axis=1) / unit, streaks[:, 1] - streaks[:, 0]
    steps, weights = steps / length(steps)[:, None], _weights(streaks)
    lines = np.c_[-steps[:, 1], steps[:, 0], cross(middles, steps)]

    def distances(point: Floats) -> Floats:
        return length(point[:2] - point[2] * middles) + 1e-9

    def support(point: Floats) -> Floats:
        return np.asarray(weights * np.exp(-((lines @ point / distances(point) / ASTRAY) ** 2)))

    picked = Random(0).choices(range(len(lines)), weights.tolist(), k=2 * TRIALS)
    picks = np.reshape(picked, (2, TRIALS))
    guesses = [guess for guess in np.cross(*lines[picks]) if guess.any()] or [np.r_[steps[0], 0]]
    point = max(guesses, key=lambda guess: support(guess).sum())
    for _ in range(REFITS):
        rows = lines * (np.sqrt(support(point)) / distances(point))[:, None]
        point = np.linalg.eigh(rows.T @ rows)[1][:, 0]
    return point * (unit, unit, 1), support(point) > weights * math.exp(-4)


def _rungs(point: Floats, origin: Floats, away: Floats, frame_size: tuple[int, int]) -> Floats:
    """Towards the vanishing point of lines across the road, as a level camera would see it."""
    middle, focal = np.array(frame_size) / 2, FOCAL_WIDTHS * frame_size[0]
    ahead = np.r_[point[:2] - point[2] * middle, point[2] * focal]
    aside = np.cross([0, ahead[2], -ahead[1]], ahead)
    rung = aside[:2] * focal - aside[2] * (origin - middle)
    rung, square = rung / (length(rung) + 1e-9), np.array([-away[1], away[0]])
    rungs = np.array([rung])
    if abs(rung @ square) <= LEAST_SINE:  # it looks down or from the side, and the lens matters
        rungs = np.array([square, square + rung * np.sign(rung @ square)])
    return np.asarray(rungs * (np.where(rungs[:, 0] < 0, -1, 1) / length(rungs))[:, None])
