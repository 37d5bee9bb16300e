"""A random road, light and camera, drawn in linear light.

The numbers in this file and in `cast` are the ranges of a dice throw, not tuned constants.
They are wide on purpose: a real camera should look like one more throw.
"""

from __future__ import annotations

import math
from random import Random

import cv2
import numpy as np
from numpy.typing import ArrayLike

from edged.kernels.interface import Bytes, Singles
from edged.road.geometry import Floats
from edged.sim.canvas import flat
from edged.sim.layout import LANE_WIDTH_M, Layout

FRAME_SIZE = (288, 216)
LANES = 3
NEAREST_M = 0.5  # in front of the lens
# BGR, in linear light.
STREET_LIGHTS = [(1, 1, 1), (0.15, 0.6, 1.3), (0.4, 0.8, 1.2), (1.3, 0.8, 0.35), (0.9, 1.1, 0.9)]
BLOOMS = [(1, 1, 1), (1, 1, 1), (3, 0.15, 0.12), (2.5, 0.4, 0.3), (0.15, 0.6, 1.8), (1.6, 1.1, 0.6)]

Point = tuple[int, int]


class Dice(Random):
    def chance(self, share: float) -> bool:
        return self.random() < share

    def spread(self, low: float, high: float) -> float:
        """Even in ratio."""
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def tint(self, colour: ArrayLike, by: float = 1.2) -> Floats:
        return np.asarray(np.multiply(colour, [self.spread(1 / by, by) for _ in range(3)]))

    def clouds(self, columns: int, rows: int) -> Singles:
        """Smooth noise over the frame, of mean 0."""
        coarse = np.random.default_rng(self.getrandbits(32)).standard_normal((rows, columns), "f4")
        return np.asarray(cv2.resize(coarse, FRAME_SIZE, interpolation=cv2.INTER_CUBIC), np.float32)


def random_layout(dice: Dice) -> Layout:
    height = dice.spread(4.5, 16.0)
    pitch = math.radians(dice.spread(7, 48) if dice.chance(0.9) else dice.uniform(45, 70))
    reach = height / math.tan(pitch)
    yaw = math.radians(dice.gauss(0, 12) if dice.chance(0.6) else dice.uniform(-42, 42))
    if pitch < math.radians(12):
        yaw /= 2
    if dice.chance(0.12):  # on a wall or a short pole, close beside the road
        height, pitch = dice.uniform(3, 6), math.radians(dice.uniform(14, 32))
        reach, yaw = height / math.tan(pitch), math.radians(dice.uniform(-65, 65))
    line_m, distance = reach * math.cos(yaw), math.hypot(reach, height)
    half_m = min(2.3 * LANE_WIDTH_M / math.sin(pitch), 0.9 * line_m + 4)
    stretch = (max(line_m - half_m, 0.42 * line_m), line_m, line_m + 1.6 * half_m)
    way = dice.choice((1, -1))
    directions = (way, way, way) if dice.chance(0.7) else (way, dice.choice((1, -1)), -way)
    focal_px = dice.uniform(40, 62) / LANE_WIDTH_M * distance
    # People often draw straight across the picture, rather than across the road.
    skew = math.tan(yaw) * dice.uniform(0, 0.7) if abs(yaw) < 0.6 and dice.chance(0.3) else 0.0
    return Layout(directions, height, reach * math.sin(yaw), FRAME_SIZE, focal_px, stretch, skew)


class Stage:
    """What stays the same from frame to frame."""

    def __init__(self, dice: Dice) -> None:
        self.dice = dice
        self.layout = random_layout(dice)
        self.daylit = dice.chance(0.5)
        self.unlit = not self.daylit and dice.chance(0.35)
        self.wetness = dice.spread(0.25, 2.0) if dice.chance(0.3) else 0.0
        self.lamp_power = dice.spread(2.0, 100.0) * (3 if self.unlit else 1)
        self.beam_power = dice.spread(0.5, 30.0) * (2.5 if self.unlit else 1)
        self.size = dice.uniform(0.75, 1.25)  # of vehicles, as lanes are not all 3.5 m wide
        level = dice.spread(0.005, 0.15) if self.unlit else dice.spread(0.12, 2.2)
        self.colour = dice.tint(dice.choice(STREET_LIGHTS)) * level
        if self.daylit:
            self.colour = dice.tint((1, 1, 1), 1.15) * dice.spread(0.7, 4.0)
            self.lamp_power, self.beam_power = dice.spread(0.3, 8.0), 0.0
        low_sun = dice.spread(0.5, 1.8)
        depth = dice.spread(0.04, 0.5) if dice.chance(0.55) else dice.uniform(0.7, 1.0)
        self.sun = (dice.gauss(0, low_sun), dice.gauss(0, 1.3 * low_sun)), depth
        self.backlit = self.daylit and dice.chance(0.2)
        if self.backlit:
            self.sun = (dice.gauss(0, 1.1), -dice.spread(1.2, 7)), dice.spread(0.03, 0.35)
        self.motorbikes = dice.choice((1, 1, 1, 1, 5))  # times the usual share
        self.haze = dice.spread(0.02, 0.35) if self.daylit and dice.chance(0.3) else 0.0
        self._foliage = dice.clouds(5, 4) + dice.clouds(30, 40) * dice.uniform(0.1, 0.8)
        self._foliage -= dice.uniform(0, 1.2) if self.daylit and dice.chance(0.3) else 99
        self._poles = self._choose_poles()
        self.light = np.exp(dice.clouds(4, 4) * dice.uniform(0, 0.6))[..., None] * self.colour
        self.light = self.light.astype(np.float32)
        self.ground_x, self.ground_y = self._ground()
        self.albedo = self._surface()
        self.ripple = np.exp(
            dice.clouds(dice.randint(10, 60), dice.randint(15, 80)) * dice.uniform(0, 0.7)
        )
        self.fixtures = self._fixtures()
        self._blooms = [
            (dice.uniform(0.7, 2.0), dice.tint((1, 1, 1)) * dice.spread(0.03, 0.4)),
            (dice.uniform(2.5, 6.0), dice.tint(dice.choice(BLOOMS)) * dice.spread(0.015, 0.9)),
            (dice.uniform(8, 20), dice.tint(dice.choice(BLOOMS)) * dice.spread(0.003, 0.2)),
        ][: 1 if self.daylit else 3]
        self._sharpening = dice.uniform(0.3, 1.5) if dice.chance(0.3) else 0.0
        self._softness = dice.uniform(0.45, 1.0) if dice.chance(0.6) else dice.uniform(1.0, 1.8)
        self._black = dice.uniform(0, 45) if dice.chance(0.5) else 0.0
        self._gamma = dice.uniform(0.8, 1.3)
        self._shoulder = dice.uniform(0, 1) if dice.chance(0.5) else 0.0
        self._saturation = 0.0 if dice.chance(0.2) else dice.uniform(0.5, 1.3)
        self._smear = dice.uniform(2, 9) if dice.chance(0.2) else 0.0
        if self.unlit and dice.chance(0.3):  # a long exposure, at full gain
            self._smear, self.lamp_power = dice.uniform(4, 30), dice.spread(50, 1500)
        self._quality = dice.randint(25, 95)

    def pixels(self, points: ArrayLike) -> Floats | None:
        """None if any of the points is behind the lens."""
        matrix = self.layout.matrix
        seen = np.asarray(points) @ matrix[:, :3].T + matrix[:, 3]
        return None if seen[:, 2].min() < NEAREST_M else seen[:, :2] / seen[:, 2:]

    def fill(self, image: np.ndarray, corners: ArrayLike, colour: ArrayLike) -> None:
        if (pixels := self.pixels(corners)) is not None:
            hull = cv2.convexHull(np.rint(pixels * 16).astype(np.int32))
            cv2.fillConvexPoly(image, hull, np.asarray(colour, float).tolist(), cv2.LINE_8, 4)

    def veil(self, radiance: Singles) -> Singles:
        """What lies over road and vehicles alike: the shade of swaying trees, poles and haze."""
        if self._foliage.max() > 0:
            swaying = self._foliage + self.dice.clouds(30, 40) * 0.12
            radiance *= 1 - (1 - self.sun[1]) * (4 * swaying).clip(0, 1)[..., None]
        for start, end, colour, thickness in self._poles:
            cv2.line(radiance, start, end, colour, thickness)
        airlight = np.asarray(self.colour * self.haze / 2, np.float32)
        return np.asarray(radiance * np.float32(1 - self.haze) + airlight)

    def _choose_poles(self) -> list[tuple[Point, Point, list[float], int]]:
        """Lamp posts, gantries and wires in front of the road."""
        dice, poles = self.dice, []
        for _ in range(dice.choice((0, 0, 0, 0, 1, 2))):
            x, y = dice.randrange(FRAME_SIZE[0]), dice.randrange(FRAME_SIZE[1])
            end = (x, FRAME_SIZE[1]) if dice.chance(0.6) else (0, y + dice.randint(-30, 30))
            colour = self.colour * dice.spread(0.01, 0.5)
            poles.append(((x, y), end, colour.tolist(), dice.randint(1, 4)))
        return poles

    def photograph(self, radiance: Singles, *, moving: bool) -> Bytes:
        """Bloom, blur, clipping, the tone curve and compression."""
        if moving and self._smear:
            radiance = self._smeared(radiance)
        image = cv2.GaussianBlur(radiance, (0, 0), self._softness)
        excess = cv2.threshold(radiance - np.float32(0.8), 0, 0, cv2.THRESH_TOZERO)[1]
        for sigma, share in self._blooms:
            step = max(1, int(sigma / 1.5))
            small = cv2.resize(excess, None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA)
            small = cv2.transform(cv2.GaussianBlur(small, (0, 0), sigma / step), np.diag(share))
            image = image + cv2.resize(small, FRAME_SIZE)
        # A sensor's colours leak into each other, so a bright lamp of any colour has a white core.
        image = cv2.transform(image, np.eye(3) * 0.94 + 0.02)
        levels = cv2.convertScaleAbs(cv2.sqrt(image), alpha=128)
        light = np.arange(256) / 128
        light = (1 - self._shoulder) * np.minimum(light, 1) + self._shoulder * np.tanh(1.2 * light)
        curve = self._black + (256 - self._black) * light**self._gamma
        mix = np.eye(3) * self._saturation + (1 - self._saturation) * np.array([0.11, 0.59, 0.3])
        picture = cv2.transform(cv2.LUT(levels, curve.clip(0, 255).astype(np.uint8)), mix)
        if self._sharpening:
            soft = cv2.GaussianBlur(picture, (0, 0), 2)
            picture = cv2.addWeighted(picture, 1 + self._sharpening, soft, -self._sharpening, 0)
        packed = cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, self._quality])[1]
        return np.asarray(cv2.imdecode(packed, cv2.IMREAD_COLOR), np.uint8)

    def _smeared(self, radiance: Singles) -> Singles:
        line_m = self.layout.stretch_m[1]
        step = np.diff(self.layout.project([(0, line_m, 0), (0, line_m + 1, 0)]), axis=0)[0]
        reach = np.rint(step / np.hypot(*step) * self._smear / 2).astype(int)
        half = np.abs(reach).max()
        streak = np.zeros((2 * half + 1,) * 2, np.float32)
        cv2.line(streak, (half - reach).tolist(), (half + reach).tolist(), [1.0])
        return np.asarray(cv2.filter2D(radiance, -1, streak / streak.sum()), np.float32)

    def _ground(self) -> tuple[Singles, Singles]:
        """The place on the road that each pixel shows."""
        rows, columns = np.mgrid[: FRAME_SIZE[1], : FRAME_SIZE[0]]
        to_ground = np.linalg.inv(self.layout.matrix[:, [0, 1, 3]])
        x, y, scale = np.tensordot(to_ground, [columns, rows, np.ones_like(rows)], 1)
        scale = np.maximum(scale, 1e-4)
        return (x / scale).astype(np.float32), (y / scale).astype(np.float32)

    def _surface(self) -> Singles:
        dice, layout = self.dice, self.layout
        asphalt = dice.spread(0.05, 0.25)
        wear = np.sin(self.ground_x * dice.uniform(2, 8)) * dice.uniform(0, 0.2)
        grain = dice.clouds(9, 7) * dice.uniform(0, 0.2) + dice.clouds(70, 50) * dice.uniform(
            0, 0.12
        )
        albedo = np.repeat((asphalt * np.exp(wear + grain))[..., None], 3, axis=2)
        verge = np.abs(self.ground_x) > layout.edge_x(LANES) + dice.uniform(0.2, 4)
        albedo[verge] *= np.exp(dice.clouds(40, 30) * dice.uniform(0, 0.9))[verge, None]
        albedo[verge] *= dice.tint((1, 1, 1), 1.5) * dice.spread(0.2, 2.5)
        paint = np.full(3, asphalt * dice.spread(1.2, 7))
        near, line, far = layout.stretch_m
        for edge in range(LANES + 1):
            x, period = layout.edge_x(edge), dice.uniform(1.2, 12)
            dash = period if dice.chance(0.3) else period * dice.uniform(0.1, 0.6)
            for y in np.arange(near * 0.7, far, period).tolist():
                self.fill(albedo, flat((x - 0.05, x + 0.05), (y, y + dash)), paint)
        for _ in range(dice.choice((0, 0, 1, 3))):  # arrows, lettering, crossings, patches
            x, y = dice.uniform(-6, 5), line + dice.uniform(-0.4, 0.5) * (far - near) / 2
            wide, long = dice.uniform(0.1, 0.6), dice.uniform(0.4, 4)
            colour = paint if dice.chance(0.7) else paint * 0 + asphalt * 0.4
            for left in x + np.arange(dice.choice((1, 2, 5, 9))) * wide * 2:
                self.fill(albedo, flat((left, left + wide), (y, y + long)), colour)
        return np.asarray(albedo, np.float32)

    def _fixtures(self) -> Singles:
        """Street lamps, signs and their reflections."""
        dice, glow = self.dice, np.zeros((*FRAME_SIZE[::-1], 3), np.float32)
        for _ in range(dice.choice((0, 0, 1, 2, 6))):
            at = (dice.randrange(FRAME_SIZE[0]), dice.randrange(FRAME_SIZE[1]))
            colour = dice.tint(dice.choice(STREET_LIGHTS), 2) * dice.spread(0.2, 15)
            cv2.ellipse(
                glow, at, (dice.randint(1, 3), dice.randint(1, 5)), 0, 0, 360, colour.tolist(), -1
            )
        return glow
