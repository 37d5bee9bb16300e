"""A clip's true vehicles, from a CSV file as any spreadsheet saves it."""

from __future__ import annotations

import csv
import math
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from edged.config import limits
from edged.errors import UserError
from edged.files import read_text
from edged.traffic.classes import CLASSES

SLACK_S = 0.3
DELIMITERS = ",;\t"
YES = {"yes", "y", "true", "1", "x"}


class TrueVehicle(NamedTuple):
    first_s: float  # from when to when it covers the count line
    last_s: float
    lanes: tuple[str, ...]  # any of these will do
    optional: bool  # too doubtful to count either way
    vehicle_class: str | None = None

    def fits(self, lane: str, time_s: float) -> bool:
        return lane in self.lanes and self.first_s - SLACK_S <= time_s <= self.last_s + SLACK_S


def read_truth(path: Path, lane_ids: Collection[str]) -> list[TrueVehicle]:
    lines = read_text(path, "truth file", limits.TRUTH_BYTES).splitlines()
    start, delimiter, header = _find_header(lines, path)
    vehicles = []
    reader = csv.reader(lines[start + 1 :], delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(row := [cell.strip() for cell in cells]):
                if any(row[len(header) :]):
                    raise ValueError(
                        "it has more cells than the header: write decimals with a point"
                    )
                vehicles.append(_vehicle(dict(zip(header, row, strict=False)), lane_ids))
    except (ValueError, csv.Error) as error:
        raise UserError(f"{path}, line {start + 1 + reader.line_num}: {error}") from None
    return vehicles


def _find_header(lines: list[str], path: Path) -> tuple[int, str, list[str]]:
    for index, line in enumerate(lines):
        for delimiter in DELIMITERS:
            cells = (cell.strip().strip('"').strip().lower() for cell in line.split(delimiter))
            header = [cell.replace(" ", "_").replace("-", "_") for cell in cells]
            if "lane" in header and ("offset_s" in header or {"first_s", "last_s"} <= set(header)):
                return index, delimiter, header
    raise UserError(f"{path} needs a header with lane, and either offset_s or first_s and last_s")


def _vehicle(row: dict[str, str], lane_ids: Collection[str]) -> TrueVehicle:
    names = ("first_s", "last_s") if "first_s" in row else ("offset_s", "offset_s")
    first_s, last_s = (_seconds(row.get(name, ""), name) for name in names)
    if last_s < first_s:
        raise ValueError("last_s is before first_s")
    lanes = tuple(_lane(name.strip(), lane_ids) for name in row.get("lane", "").split("|"))
    named = row.get("class", "").lower()
    optional = row.get("optional", "").lower() in YES
    return TrueVehicle(first_s, last_s, lanes, optional, named if named in CLASSES else None)


def _seconds(text: str, column: str) -> float:
    try:
        seconds = float(text.replace(",", "."))
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise ValueError(f"{column} must be seconds from the start of the clip, not {text[:20]!r}")
    return seconds


def _lane(name: str, lane_ids: Collection[str]) -> str:
    # A spreadsheet may write the lane 1 as 1.0.
    for spelling in (name, name.removesuffix(".0")):
        if spelling in lane_ids:
            return spelling
    raise ValueError(f"the site file has no lane {name[:20]!r}")
