"""From a path to a checked `Config`."""

from __future__ import annotations

from pathlib import Path

from pydantic import ValidationError

from edged.config import document, limits
from edged.config.faults import ConfigError, model_faults
from edged.config.model import Config
from edged.config.road_faults import road_faults
from edged.errors import UserError


def load_config(path: Path) -> Config:
    try:
        with path.open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise UserError(f"cannot read the site file {path}: {error.strerror}") from None
    if len(raw) > limits.FILE_BYTES:
        limit = f"{limits.FILE_BYTES // 1024} KiB"
        raise UserError(f"{path} is too large for a site file: the limit is {limit}")
    return parse_config(document.decode(raw), str(path)).relative_to(path.absolute().parent)


def parse_config(text: str, name: str = "the site file") -> Config:
    """Raises one error that names every fault."""
    parsed = document.parse(text, name)
    if parsed.data is None:
        raise UserError(f"{name} is empty: a site file needs version, site and road")
    if not isinstance(parsed.data, dict):
        raise UserError(f"{name} is not a site file: it needs the keys version, site and road")
    faults = [*parsed.faults, *road_faults(parsed.data.get("road"))]
    try:
        config = Config.model_validate(parsed.data)
    except ValidationError as error:
        raise ConfigError(name, faults + model_faults(error, Config), parsed.lines) from None
    if faults:
        raise ConfigError(name, faults, parsed.lines)
    return config
