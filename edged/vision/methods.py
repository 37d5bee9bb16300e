"""Which method each stage uses, with the trained models that they need."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from edged.kernels.interface import Layer
from edged.vision.day.block_classifier import BlockModel
from edged.vision.day.bodies import BODY_PRESETS, BodyStages
from edged.vision.lighting import LightingMethod
from edged.vision.night.lamp_classifier import Stumps
from edged.vision.night.lamps import LAMP_PRESETS, LampStages

Method = Literal["network", "edges", "none"] | BodyStages | LampStages
SpeedMethod = Literal["fit", "mean"]

DAY_METHODS: dict[str, Method] = {"network": "network", "edges": "edges", **BODY_PRESETS}
NIGHT_METHODS: dict[str, Method] = {"network": "network", **BODY_PRESETS, **LAMP_PRESETS}


class Models(NamedTuple):
    network: Sequence[Layer]
    lamps: Stumps
    blocks: BlockModel


@dataclass(frozen=True, eq=False)
class Methods:
    models: Models
    lighting: LightingMethod = "auto"
    day: Method = "network"
    night: Method = "network"
    steady: bool = True
    speed: SpeedMethod = "fit"
    sun_height: Callable[[float], float | None] = lambda _: None  # degrees, at a frame's time
