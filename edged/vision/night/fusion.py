"""Joins lamp pairs with the box CNN's boxes, which fail in different places.

A pair confirms the box that holds it, or makes a box where the body cannot be seen. Ahead of a pair
lie the pool of its beams and, on a wet road, its reflection, so neither is taken for a vehicle. A
box with no lamps stands as it is: an unlit vehicle, a side view, or a motorbike.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from edged.road.crop import UprightCrop
from edged.road.ground_lookup import GroundLookup, GroundPatch, Vector
from edged.road.view import RoadView, cell_to_view
from edged.vision.box import Box, Group
from edged.vision.day.box_decoding import BoxDetection
from edged.vision.day.footprints import CAR, car_box
from edged.vision.observation import BoundingBox

LAMP_HEIGHT_M = 0.65
MIN_STRENGTH = 0.3  # of a pair's weaker lamp
FULL_STRENGTH, PAIR_CONFIDENCE = 0.7, 0.6  # the confidence that so strong a pair gives
LONE_FULL_STRENGTH = 1.6  # with no box it must be stronger, as lamps in the dark are
DIM_SHARE = 0.68  # of real lamps' strength; a dimmer pair is light on the road
RECENT_PAIRS = 64
MIN_OWNER_IOU = 0.3
SURE_BODY = 0.45  # a box of this confidence explains the other pairs on it, such as roof lamps
# A reflection lies under its lamps in the picture. Both are in spacings of the pair's lamps.
REFLECTION_ASIDE, REFLECTION_BELOW = 0.35, 2.6
BEAM_M, BEAM_HALF_WIDTH_M = (1.0, 16.0), 1.6  # where the pool lies, ahead of the lamps
BEAM_WEIGHT = 0.5  # what is left of the confidence of a box in a pool
LAMP_BOX_WEIGHT = 0.4  # and of a box around only one lamp of a pair
MOTORBIKE_WEIGHT = 0.1  # and of the odds that a box with a pair is a motorbike
CAR_CLASSES = (0.02, 0.9, 0.08)


class LampPair(NamedTuple):
    """Two lamps in the upright crop, and the car that would carry them."""

    lamps: tuple[Vector, Vector]
    middle: Vector
    in_view: Vector  # the middle as (across, down) in the road view
    strength: float
    foot: Vector  # the road beneath their middle
    patch: GroundPatch
    car: BoundingBox


class LampFusion:
    """Corrects one site's boxes by its lamp pairs, frame by frame."""

    def __init__(self, view: RoadView, crop: UprightCrop, ground: GroundLookup) -> None:
        self._shape, self._ground = crop.shape, ground
        self._places = (view.sample_points(view.road.frame_size) + 0.5 - crop.origin) / crop.step
        # Of the latest pairs on sure bodies: tail lamps, and then headlamps.
        self._strengths: list[deque[float]] = [deque(maxlen=RECENT_PAIRS) for _ in range(2)]

    def locate(self, lamps: Sequence[Group]) -> list[LampPair]:
        """Return the road view's strong pairs that lie in the crop."""
        return [pair for group in lamps if (pair := self._locate(group))]

    def fuse(self, boxes: Sequence[BoxDetection], pairs: Sequence[LampPair]) -> list[BoxDetection]:
        """Return the boxes with new confidences, and a box for each pair that had none."""
        free, lit = list(boxes), []
        headlamps: list[LampPair] = []
        # The strongest first, and of equals the upper, so that lamps come before their light.
        for pair in sorted(pairs, key=lambda pair: (-pair.strength, pair.middle[1])):
            owner = _owner(pair, free)
            is_sure = owner is not None and owner.confidence >= SURE_BODY
            if is_sure:
                self._learn_strength(pair)
            elif self._is_dim(pair) or _is_explained(pair, headlamps, boxes):
                continue
            headlamps.append(pair)
            if owner:
                free.remove(owner)
            lit.append(_confirmed(owner or BoxDetection(pair.car, 0.0, CAR_CLASSES), pair))
        return [*lit, *(_vetoed(one, headlamps) for one in free)]

    def _learn_strength(self, pair: LampPair) -> None:
        self._strengths[pair.patch.lane.approaching].append(pair.strength)

    def _is_dim(self, pair: LampPair) -> bool:
        """Whether it is much weaker than this camera's lamps, as the corners of a pool are."""
        known = self._strengths[pair.patch.lane.approaching]
        return bool(known) and pair.strength < DIM_SHARE * median(known)

    def _locate(self, group: Group) -> LampPair | None:
        if len(group) != 2 or (strength := min(lamp.strength for lamp in group)) < MIN_STRENGTH:
            return None
        first, second = map(self._in_crop, group)
        x, y = (first[0] + second[0]) / 2, (first[1] + second[1]) / 2
        rows, columns = self._shape
        if not (0 < x < columns and 0 < y < rows) or not (patch := self._ground.at(x, y)):
            return None
        foot = x, y + LAMP_HEIGHT_M * patch.up_m
        patch = self._ground.at(*foot) or patch
        left, right = group
        in_view = cell_to_view((left.x + right.x - 1) / 2, (left.y + right.y - 1) / 2)
        return LampPair(
            (first, second), (x, y), in_view, strength, foot, patch, car_box(foot, patch)
        )

    def _in_crop(self, lamp: Box) -> Vector:
        """The lamp's centre, midway between its first and its last cell."""
        first, last = (int(lamp.top), int(lamp.left)), (int(lamp.bottom) - 1, int(lamp.right) - 1)
        place = self._places.item
        return (place(*first, 0) + place(*last, 0)) / 2, (place(*first, 1) + place(*last, 1)) / 2


def _holds(box: BoundingBox, point: Vector) -> bool:
    return box.left < point[0] < box.right and box.top < point[1] < box.bottom


def _owner(pair: LampPair, boxes: Sequence[BoxDetection]) -> BoxDetection | None:
    """The box that best fits a vehicle with these lamps. A lorry's is taller than a car's."""
    best, best_fit = None, 0.0
    for one in boxes:
        if _holds(one.box, pair.middle):
            lower = one.box._replace(top=max(one.box.top, pair.car.top))
            iou = lower.iou(pair.car)
            if iou > MIN_OWNER_IOU and iou * one.confidence > best_fit:
                best, best_fit = one, iou * one.confidence
    return best


def _is_explained(
    pair: LampPair, stronger: Sequence[LampPair], boxes: Sequence[BoxDetection]
) -> bool:
    """Whether a pair is the light of other lamps on the road, or a second pair on one body."""
    return any(
        _is_reflection(pair, other)
        or (pair.strength < DIM_SHARE * other.strength and _is_in_beam(pair.middle, other))
        for other in stronger
    ) or any(one.confidence >= SURE_BODY and _holds(one.box, pair.middle) for one in boxes)


def _is_reflection(pair: LampPair, source: LampPair) -> bool:
    spacing = math.dist(*source.lamps)
    aside, below = (pair.middle[axis] - source.middle[axis] for axis in (0, 1))
    return abs(aside) < REFLECTION_ASIDE * spacing and 0 < below < REFLECTION_BELOW * spacing


def _confirmed(owner: BoxDetection, pair: LampPair) -> BoxDetection:
    full = FULL_STRENGTH if owner.confidence else LONE_FULL_STRENGTH
    doubt = (1 - owner.confidence) * (1 - PAIR_CONFIDENCE * min(pair.strength / full, 1))
    motorbike, car, heavy = owner.classes
    total = MOTORBIKE_WEIGHT * motorbike + car + heavy
    classes = MOTORBIKE_WEIGHT * motorbike / total, car / total, heavy / total
    return BoxDetection(owner.box, 1 - doubt, classes, pair.in_view)


def _vetoed(found: BoxDetection, pairs: Sequence[LampPair]) -> BoxDetection:
    """Lower the confidence of a box with no pair of its own, if another's light explains it."""
    box = found.box
    if any(_holds(box, lamp) and box.area < pair.car.area for pair in pairs for lamp in pair.lamps):
        return found._replace(confidence=found.confidence * LAMP_BOX_WEIGHT)
    centre = (box.left + box.right) / 2, (box.top + box.bottom) / 2
    if any(_is_in_beam(centre, pair) for pair in pairs):
        return found._replace(confidence=found.confidence * BEAM_WEIGHT)
    return found


def _is_in_beam(point: Vector, pair: LampPair) -> bool:
    """Whether a point of the road lies in the pool of a vehicle's headlamps."""
    (along_x, along_y), (across_x, across_y) = pair.patch.along_m, pair.patch.across_m
    x, y = point[0] - pair.foot[0], point[1] - pair.foot[1]
    area = along_x * across_y - along_y * across_x
    ahead_m, aside_m = (x * across_y - y * across_x) / area, (along_x * y - along_y * x) / area
    if not pair.patch.lane.approaching:
        ahead_m = -ahead_m - CAR.length
    return BEAM_M[0] < ahead_m < BEAM_M[1] and abs(aside_m) < BEAM_HALF_WIDTH_M
