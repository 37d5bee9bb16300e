"""What every section of a site file has in common."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from edged.config import limits


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("give exactly two items, like [first, second]")
    return value


Pair = BeforeValidator(_pair)
Side = Annotated[int, Field(ge=16, le=limits.FRAME_SIDE_PX)]
FrameSize = Annotated[tuple[Side, Side], Pair]
Text = Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00]*$")]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        str_strip_whitespace=True,
        coerce_numbers_to_str=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _empty_means_absent(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        known = cls.model_fields
        return {key: value for key, value in keys.items() if value is not None or key not in known}
