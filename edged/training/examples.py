"""Annotated road views, which are the training data of every model but the box detector."""

from __future__ import annotations

from typing import NamedTuple

from edged.arrays import Float32Array, Image

BODY = 255


class Annotation(NamedTuple):
    """One vehicle's ground point, where its near end meets the road, in lane widths."""

    across: float
    down: float
    certain: bool = True  # the loss ignores the area around an uncertain annotation
    width: float | None = None  # None means unknown, here and below
    footprint: float | None = None  # its length on the road, up the view
    vehicle_class: str | None = None


class Example(NamedTuple):
    """A road view with its background and its annotations."""

    view: Image
    background: Image  # at the view's exposure
    valid: Image
    leans: Float32Array
    annotations: list[Annotation]
    # The `down` range in which every vehicle is annotated.
    labelled_range: tuple[float, float] = (0.0, 1e9)
    bodies: Image | None = None  # segmentation mask: BODY, 0, or a level between to ignore
