"""Reads messages back from JSON lines, CSV files or a box's history."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from edged.config import limits
from edged.errors import UserError
from edged.files import read_head, read_text
from edged.reports import message_rows
from edged.reports.repeats import refuse_repeated_intervals, refuse_repeats
from edged.reports.sheets import Sheet, lane_named
from edged.traffic.classes import VehicleClass
from edged.uplink.history import SQLITE_MAGIC, read_history
from edged.uplink.messages import milliseconds

Instant = Annotated[
    int, BeforeValidator(lambda text: milliseconds(str(text))), Field(ge=0, le=limits.LATEST_MS)
]
Count = Annotated[int, Field(ge=0, le=limits.INTERVAL_COUNT)]
Kmh = Annotated[float, Field(ge=0, le=1000)]


class _Message(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False)

    id: str | None = None
    site: str | None = None
    speed_estimated: bool = False


class _VehicleMessage(_Message):
    lane: str
    time: Instant
    offset_s: float = Field(ge=0, le=limits.SHEET_NUMBER)
    vehicle_class: VehicleClass = Field(alias="class")
    speed_kmh: Kmh | None = None
    wrong_way: bool = False
    reverse: bool = False


class _Speeds(BaseModel):
    bins: dict[Kmh, Count]


class _IncidentMessage(_Message):
    lane: str | None = None
    kind: str
    state: str
    time: Instant
    since: Instant


class _IntervalMessage(_Message):
    lane: str
    start: Instant
    end: Instant
    by_class: dict[VehicleClass, Count]
    wrong_way: Count
    speed_kmh: _Speeds
    coverage: float = Field(ge=0, le=1)
    clock_synced: object = None  # a spreadsheet may have turned it into any text


class VehicleRecord(NamedTuple):
    """The fields of a vehicle message that reports use."""

    at_ms: int
    offset_s: float
    lane: str
    vehicle_class: VehicleClass
    speed_kmh: float | None
    wrong_way: bool
    reverse: bool = False


class IntervalRecord(NamedTuple):
    """The fields of an interval message that reports use."""

    start_ms: int
    end_ms: int
    lane: str
    by_class: Mapping[VehicleClass, int]
    wrong_way: int
    bins: Mapping[float, int]
    coverage: float


class IncidentRecord(NamedTuple):
    """An incident, from its start and its end."""

    start_ms: int
    end_ms: int | None  # None while no message has ended it
    lane: str | None
    kind: str


@dataclass
class Records:
    """The vehicles, intervals and incidents of one site."""

    vehicles: list[VehicleRecord] = field(default_factory=list)
    intervals: list[IntervalRecord] = field(default_factory=list)
    sites: set[str] = field(default_factory=set)
    incidents: list[IncidentRecord] = field(default_factory=list)
    speeds_estimated: bool = False  # whether any comes from an estimated calibration
    unsynced_starts_ms: set[int] = field(default_factory=set)  # of intervals on an unsure clock

    @property
    def lanes(self) -> set[str]:
        return {one.lane for one in self.vehicles} | {one.lane for one in self.intervals}


class RecordReader:
    """Collects messages. A duplicate, which QoS 1 allows, is taken once."""

    def __init__(
        self, from_ms: int = 0, to_ms: int = limits.LATEST_MS, lanes: Collection[str] = ()
    ) -> None:
        """With the site's `lanes`, an id that a spreadsheet has changed is still recognised."""
        self._from_ms, self._to_ms, self._lanes = from_ms, to_ms, lanes
        self._records, self._ids = Records(), set[str | None]()
        self._lane_ids: dict[str, str] = {}
        self._incidents: dict[tuple[int, str | None, str], int | None] = {}
        self._by_file: dict[str, list[VehicleRecord]] = {}
        self._intervals_by_file: dict[str, list[IntervalRecord]] = {}

    def add(self, fields: Mapping[str, Any], file: str = "the analysis", place: str = "") -> None:
        """Take a message's fields. `file` and `place` say where it is, for error messages."""
        one = _checked(fields, f"{file}, {place}")
        if one is None or (one.id and one.id in self._ids):
            return
        self._ids.add(one.id)
        self._records.sites.update([one.site] if one.site else [])
        if isinstance(one, _IncidentMessage):
            key = one.since, one.lane and self._lane(one.lane), one.kind
            self._incidents[key] = one.time if one.state == "end" else self._incidents.get(key)
        elif isinstance(one, _VehicleMessage):
            if self._from_ms <= one.time < self._to_ms:
                traits = one.vehicle_class, one.speed_kmh, one.wrong_way, one.reverse
                vehicle = VehicleRecord(one.time, one.offset_s, self._lane(one.lane), *traits)
                self._by_file.setdefault(file, []).append(vehicle)
                self._records.speeds_estimated |= one.speed_estimated
        elif self._from_ms <= one.start < one.end <= self._to_ms:
            figures = one.by_class, one.wrong_way, one.speed_kmh.bins, one.coverage
            interval = IntervalRecord(one.start, one.end, self._lane(one.lane), *figures)
            self._intervals_by_file.setdefault(file, []).append(interval)
            if str(one.clock_synced).lower() == "false":
                self._records.unsynced_starts_ms.add(one.start)
            self._records.speeds_estimated |= one.speed_estimated

    def finish(self) -> Records:
        """Return the records in time order."""
        records = self._records
        if len(records.sites) > 1:
            raise UserError(f"these are several sites: {', '.join(sorted(records.sites)[:5])}")
        refuse_repeats(self._by_file)
        refuse_repeated_intervals(self._intervals_by_file)
        vehicles = (one for own in self._by_file.values() for one in own)
        records.vehicles = sorted(vehicles, key=lambda one: one.at_ms)
        intervals = (one for own in self._intervals_by_file.values() for one in own)
        records.intervals = sorted(intervals, key=lambda one: one.start_ms)
        incidents = (IncidentRecord(key[0], end, *key[1:]) for key, end in self._incidents.items())
        records.incidents = sorted(incidents, key=lambda one: one.start_ms)
        return records

    def _lane(self, text: str) -> str:
        if text not in self._lane_ids:
            bare = re.sub(r"^(\d+)[.,]0+$", r"\1", text)  # no id holds a point or a comma
            try:
                self._lane_ids[text] = lane_named(bare, self._lanes) or bare
            except ValueError as error:
                raise UserError(str(error)) from None
        return self._lane_ids[text]


def read_records(
    paths: Iterable[Path],
    from_ms: int = 0,
    to_ms: int = limits.LATEST_MS,
    lanes: Collection[str] = (),
) -> Records:
    """Read messages in time order. Files that hold the same traffic twice are refused."""
    reader = RecordReader(from_ms, to_ms, lanes)
    for path in paths:
        for place, fields in _messages_in(path, from_ms, to_ms):
            reader.add(fields, str(path), place)
    return reader.finish()


def _checked(
    fields: Mapping[str, Any], place: str
) -> _VehicleMessage | _IntervalMessage | _IncidentMessage | None:
    try:
        if "by_class" in fields:
            return _IntervalMessage.model_validate(fields)
        if "since" in fields and "kind" in fields:
            return _IncidentMessage.model_validate(fields)
        return _VehicleMessage.model_validate(fields) if "offset_s" in fields else None
    except ValidationError as error:
        key = error.errors()[0]["loc"][0]
        raise UserError(f"{place}: {key} is missing, or not as edged writes it") from None


def _messages_in(path: Path, from_ms: int, to_ms: int) -> Iterator[tuple[str, Mapping[str, Any]]]:
    if read_head(path, "file", len(SQLITE_MAGIC)) == SQLITE_MAGIC:
        for payload in read_history(path, ("vehicle", "interval", "incident"), from_ms, to_ms):
            yield "its history", json.loads(payload)
        return
    lines = read_text(path, "file of events", limits.SHEET_BYTES).splitlines()
    if "{" in next((line for line in lines if line.strip()), "{"):
        yield from _json_lines(path, lines)
        return
    sheet = Sheet(path, _is_ours, "the columns that `edged analyze` writes, or JSON lines")
    for line, row in sheet.rows.items():
        with sheet.at_line(line):
            yield f"line {line}", message_rows.message_of(row)


def _is_ours(columns: Collection[str]) -> bool:
    kinds = ({"coverage"}, {"time", "offset_s"}, {"time", "since"})
    return "lane" in columns and any(kind <= set(columns) for kind in kinds)


def _json_lines(path: Path, lines: Sequence[str]) -> Iterator[tuple[str, Mapping[str, Any]]]:
    for number, line in enumerate(lines, 1):
        if line.strip():
            try:  # `mosquitto_sub -v` puts the topic first
                yield f"line {number}", json.loads(line[line.index("{") :])
            except (ValueError, RecursionError):
                raise UserError(f"{path}, line {number} is not a whole JSON message") from None
