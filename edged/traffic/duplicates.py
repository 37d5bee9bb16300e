"""Duplicate suppression: whether a track is the roof, shadow or reflection of a better one."""

from __future__ import annotations

from statistics import median
from typing import NamedTuple

from edged.traffic.classes import VehicleClass, classify
from edged.traffic.crossings import Crossing, line_along
from edged.vision.observation import Observation

# Distances are lane widths in the road view.
HEIGHTS: dict[VehicleClass, float] = {"motorbike": 0.45, "car": 0.45, "heavy": 1.2}
HEIGHT_STEPS = 11
BODY_MARGIN = 0.1
CAR_WIDTH = 0.6
# The CNN seldom gives a part such confidence. After a driver's headway, less is enough.
HIGH_CONFIDENCE, QUEUE_CONFIDENCE, HEADWAY_S = 0.68, 0.5, 1.0


class SuppressionRules(NamedTuple):
    """The thresholds for one kind of detector. Distances are (across, along)."""

    min_quality: float
    same_place: tuple[float, float]  # two cars cannot be closer than this
    same_body: tuple[float, float]  # a weak track this close to a better one is its duplicate
    part_quality: float  # a track is weak below this share of the other's quality


BLOB_RULES = SuppressionRules(0.05, (0.4, 0.5), (0.8, 1.4), 0.7)
CNN_RULES = SuppressionRules(0.34, (0.35, 0.28), (0.55, 0.9), 0.65)
BOX_RULES = SuppressionRules(0.39, (0.35, 0.28), (0.55, 0.9), 0.65)
# Two tracks of boxes are compared in the frames that have both, if there are so many.
MIN_COMMON_HITS, COMMON_WITHIN_S = 3, 1.5
SHADOW_CONFIDENCE, SHADOW_REACH, SAME_SPEED = 0.52, (2.0, 1.0), 0.25
MAX_FOOTPRINT_OVERLAP, MAX_BOX_IOU, MAX_WEAK_INSIDE = 0.4, 0.45, 0.4


def rules_for(crossing: Crossing) -> SuppressionRules:
    """Return the thresholds for the kind of detector that produced a crossing."""
    if crossing.picture:
        return BOX_RULES
    return CNN_RULES if crossing.attributes else BLOB_RULES


def is_duplicate_of(crossing: Crossing, vehicle: Crossing) -> bool:
    """Return whether a crossing is only a part of an accepted vehicle."""
    if crossing.track.strip is not vehicle.track.strip:
        return False
    rules = rules_for(crossing)
    is_weak = crossing.quality < rules.part_quality * vehicle.quality
    clear = (
        QUEUE_CONFIDENCE if abs(crossing.time_s - vehicle.time_s) > HEADWAY_S else HIGH_CONFIDENCE
    )
    is_weak = is_weak and not (crossing.attributes and crossing.peak_confidence > clear)
    if len(pairs := _common_boxes(crossing, vehicle)) >= MIN_COMMON_HITS:
        is_weak = is_weak and classify(crossing) != "motorbike"
        return _are_one_vehicle(pairs, is_weak) or (is_weak and _is_shadow(crossing, vehicle))
    if is_weak and _lies_on_body(crossing, vehicle):
        return True
    across, along = rules.same_body if is_weak else rules.same_place
    width = vehicle.width if is_weak else min(vehicle.width, crossing.width)
    size = min(1.0, width / CAR_WIDTH) if vehicle.attributes else 1.0  # motorbikes ride close
    # A part moves with its vehicle, so each is near the line when the other is on it.
    apart = abs(vehicle.past_line(crossing.time_s))
    if crossing.track.first.time_s < vehicle.time_s:
        apart = max(apart, abs(crossing.past_line(vehicle.time_s)))
    return abs(crossing.across - vehicle.across) < across * size and apart < along * size


def _common_boxes(crossing: Crossing, vehicle: Crossing) -> list[tuple[Observation, Observation]]:
    """Return both tracks' observations in each frame near the crossing that has a box of each."""
    is_gone = crossing.time_s - vehicle.track.last.time_s >= COMMON_WITHIN_S
    if is_gone or not (crossing.picture and vehicle.picture):
        return []
    others = {
        hit.time_s: hit.observation for hit in vehicle.track.history if hit.observation.picture
    }
    return [
        (hit.observation, others[hit.time_s])
        for hit in crossing.track.history
        if hit.observation.picture
        and hit.time_s in others
        and abs(hit.time_s - crossing.time_s) < COMMON_WITHIN_S
    ]


def _are_one_vehicle(pairs: list[tuple[Observation, Observation]], is_weak: bool) -> bool:
    """Two vehicles may overlap in the picture, but never on the road.

    So boxes that stay apart on the road are two vehicles, however near: motorbikes abreast, or a
    queue. Only a weak box that stays inside the other is taken for a part of it.
    """
    footprints, ious, insides = map(median, zip(*(_overlaps(*pair) for pair in pairs), strict=True))
    return (
        footprints > MAX_FOOTPRINT_OVERLAP
        or ious > MAX_BOX_IOU
        or (is_weak and insides > MAX_WEAK_INSIDE)
    )


def _is_shadow(crossing: Crossing, vehicle: Crossing) -> bool:
    """Whether a box that was never sure stays beside a lorry, as the tip of its shadow does."""
    return (
        crossing.peak_confidence < SHADOW_CONFIDENCE
        and classify(vehicle) == "heavy"
        and abs(crossing.across - vehicle.across) < SHADOW_REACH[0]
        and abs(vehicle.past_line(crossing.time_s)) < SHADOW_REACH[1]
        and abs(crossing.track.speed - vehicle.track.speed) < SAME_SPEED * abs(vehicle.track.speed)
    )


def _overlaps(first: Observation, second: Observation) -> tuple[float, float, float]:
    """The overlap of their footprints, their boxes' IoU, and the first box's share inside."""
    assert first.picture and second.picture and first.attributes and second.attributes
    lengths = first.attributes.footprint, second.attributes.footprint
    aside = (first.width + second.width) / 2 - abs(first.across - second.across)
    along = min(first.down, second.down) - max(first.down - lengths[0], second.down - lengths[1])
    shares = aside / min(first.width, second.width), along / min(lengths)
    box, other = first.picture.box, second.picture.box
    return min(shares), box.iou(other), box.shared_area(other) / box.area


def _lies_on_body(crossing: Crossing, vehicle: Crossing) -> bool:
    """Return whether a crossing lies on the vehicle's silhouette in the road view.

    The silhouette is the footprint, swept along the lean up to the vehicle's height.
    """
    if vehicle.attributes is None:
        return False
    strip, line = vehicle.track.strip, line_along(vehicle.track)
    foot = strip.down(line + vehicle.past_line(crossing.time_s))
    lean_across, lean_down = strip.lean(vehicle.across, min(max(foot, 0), strip.bottom))
    behind = foot - strip.down(line_along(crossing.track))
    tallest = HEIGHTS[classify(vehicle)]
    return any(
        -BODY_MARGIN < behind + height * lean_down < vehicle.attributes.footprint + BODY_MARGIN
        and abs(crossing.across - vehicle.across - height * lean_across)
        < vehicle.width / 2 + BODY_MARGIN
        for height in (tallest * step / HEIGHT_STEPS for step in range(HEIGHT_STEPS + 1))
    )
