"""Vehicles from their bodies, in four stages: foreground, shadows, shape, and following."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from edged.kernels.interface import Backend
from edged.kernels.pixels import scaled
from edged.road.view import CELLS_PER_LANE, RoadView, place_of_cell
from edged.vision.box import Box
from edged.vision.day.adaptive_background import AdaptiveBackground
from edged.vision.day.block_classifier import BlockModel, vehicle_blocks
from edged.vision.day.edges import covers_line
from edged.vision.day.foreground import Foreground, Mask, Segmenter, by_difference
from edged.vision.day.gdvm import Gdvm
from edged.vision.day.shadow_gamma import without_gamma_shadows
from edged.vision.day.shape_boxes import merged_and_split, plain_boxes
from edged.vision.day.shape_parallelograms import parallelograms
from edged.vision.day.templates import TemplateTracking
from edged.vision.observation import Observation, Sighting

Foregrounds = Literal["difference", "adaptive", "gdvm"]
Shadows = Literal["keep", "gamma", "blocks"]
Shapes = Literal["plain", "boxes", "parallelograms"]


@dataclass(frozen=True)
class BodyStages:
    foreground: Foregrounds = "difference"
    shadows: Shadows = "keep"
    shape: Shapes = "plain"
    templates: bool = False


BODY_PRESETS = {
    "taha": BodyStages("difference", "gamma", "plain"),
    "wu": BodyStages("gdvm", "keep", "boxes", templates=True),
    "zhou": BodyStages("adaptive", "blocks", "parallelograms"),
}


class BodyDetector:
    rest_s = 0.0

    def __init__(
        self, view: RoadView, backend: Backend, stages: BodyStages, blocks: BlockModel
    ) -> None:
        segmenters: dict[Foregrounds, Segmenter] = {
            "difference": by_difference,
            "adaptive": AdaptiveBackground(view.shape),
            "gdvm": Gdvm(lane_cells(view)),
        }
        shadow_removers: dict[Shadows, Callable[[Foreground], Mask]] = {
            "keep": lambda foreground: foreground.mask,
            "gamma": without_gamma_shadows,
            "blocks": partial(vehicle_blocks, model=blocks),
        }
        shapers: dict[Shapes, Callable[[Mask], list[Box]]] = {
            "plain": plain_boxes,
            "boxes": merged_and_split,
            "parallelograms": partial(parallelograms, lane_lefts=[a.left for a in view.lanes]),
        }
        self._view = view
        self._backend = backend
        self.segment = segmenters[stages.foreground]
        self.remove_shadows = shadow_removers[stages.shadows]
        self._shape = shapers[stages.shape]
        self._follow = TemplateTracking() if stages.templates else None

    def detect(self, gain: int, time_s: float) -> Sighting:
        picture = self._backend.view()
        road = scaled(self._backend.road(), gain)
        mask = self.remove_shadows(self.segment(picture, road, time_s))
        boxes = self._shape(mask)
        if self._follow:
            boxes = self._follow(boxes, picture, time_s)
        covered = [covers_line(mask, lane) for lane in self._view.lanes]
        return Sighting([_near_end(box) for box in boxes], covered)


def lane_cells(view: RoadView) -> Mask:
    """The view without its margins."""
    inside = np.zeros(view.shape, bool)
    for first in (round(lane.left * CELLS_PER_LANE) for lane in view.lanes):
        inside[:, first : first + CELLS_PER_LANE] = True
    return inside


def _near_end(box: Box) -> Observation:
    across, down = place_of_cell(box.x - 0.5, box.bottom - 0.5)
    return Observation(across, down, box.width / CELLS_PER_LANE, 1.0, box.height / CELLS_PER_LANE)
