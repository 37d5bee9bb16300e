"""Compares a site's records with a manual count in a file, and lays out the result."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from datetime import timezone, tzinfo
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from edged.config.model import Config
from edged.errors import UserError
from edged.reports.directions import REVERSE_SUFFIX, directions_of
from edged.reports.document import Cell, Column, Facts, Line, Paragraph, Table
from edged.reports.evaluation import Evaluation, compare_totals, compare_vehicles
from edged.reports.manual_counts import WHOLE_ROAD, Level, ManualCount, read_count
from edged.reports.records import Records, VehicleRecord
from edged.reports.times import Reading, Recording, place_times
from edged.traffic.classes import CLASSES

GOOD_SPEED_KMH = 5.0
SAME_RUN_S = 1.0
DEFAULT_TOLERANCE_S = 1.0
SUMS = Column("person"), Column("edged"), Column("error", "change")


class Comparison(NamedTuple):
    """An evaluation, with what is needed to tell it."""

    result: Evaluation
    recording: Recording
    level: Level
    is_of_vehicles: bool  # and not of totals
    notes: list[str]

    @property
    def _part(self) -> Column:
        return Column("lane" if self.level == "lane" else "direction", "text")

    def blocks(self, *, errors: bool = False) -> list[Table | Facts | Paragraph]:
        """Return its tables and notes. `errors` adds each missed and each false vehicle."""
        tables = self._of_vehicles(errors) if self.is_of_vehicles else self._of_totals()
        return [*tables, *map(Paragraph, self.notes)]

    def as_json(self) -> dict[str, Any]:
        result, given = self.result, [one for one in self.result.speed_errors if one is not None]
        parts = {name: figures for name, *figures in self._figures()}
        keys = "person", "edged", "error", "missed", "false", "jaccard"
        sums = {name: dict(zip(keys, figures, strict=False)) for name, figures in parts.items()}
        return {
            "by": self.level,
            "total": dict(zip(keys, self._figures()[-1][1:], strict=False)),
            "parts": {name: sums[name] for name in result.person | result.edged},
            "periods": [
                one._asdict() | {"start": self.recording.local(one.start_s)}
                for one in result.periods
            ],
            "confusion": [
                {"person": a, "edged": b, "vehicles": n} for (a, b), n in result.confusion.items()
            ],
            "classes": {
                name: {"person": n, "edged": result.edged_classes[name]}
                for name, n in result.person_classes.items()
            },
            "speeds": {
                "compared": len(result.speed_errors),
                "given": len(given),
                "mean_error_kmh": fmean(map(abs, given)) if given else None,
                "bias_kmh": fmean(given) if given else None,
            },
            "errors": [
                dict(zip(("kind", "lane", "time", "offset_s"), one.cells, strict=True))
                for one in self._errors()
            ],
            "notes": self.notes,
        }

    def _figures(self) -> list[list[Any]]:
        """For each lane or direction, and then for all: its name, its sums and its errors."""
        result = self.result
        missed = Counter(one.lanes[0] for one in result.missed)
        tallies = result.person, result.edged, missed, Counter(one.lane for one in result.false)
        names = sorted(result.person | result.edged) if self.level != "road" else []
        rows = [(name, [tally[name] for tally in tallies]) for name in names]
        figures: list[list[Any]] = []
        for name, (person, edged, misses, falses) in [*rows, ("all", [t.total() for t in tallies])]:
            jaccard = (person - misses) / (person + falses) if person + falses else None
            figures.append(
                [name, *_sums(person, edged), *[misses, falses, jaccard] * self.is_of_vehicles]
            )
        return figures

    def _totals(self) -> Table:
        errors = Column("missed"), Column("false"), Column("Jaccard", "share")
        *parts, total = self._figures()
        columns = [self._part, *SUMS, *errors * self.is_of_vehicles]
        return Table("Against the manual count", columns, [*map(Line, parts), Line(total, True)])

    def _of_vehicles(self, errors: bool) -> Iterator[Table | Facts]:
        yield self._totals()
        if confusion := self.result.confusion:
            lines = []
            for true in CLASSES:
                counts = [confusion[true, given] for given in CLASSES]
                lines.append(
                    Line(
                        [
                            true,
                            *counts,
                            confusion[true, true] / sum(counts) if any(counts) else None,
                        ]
                    )
                )
            given = (Column(f"as {name}") for name in CLASSES)
            yield Table(
                "Classes",
                [Column("person's class", "text"), *given, Column("right", "share")],
                lines,
            )
        if self.result.speed_errors:
            yield _of_speeds(self.result.speed_errors)
        if errors and (listed := self._errors()):
            columns = [
                Column("error", "text"),
                self._part,
                Column("time", "text"),
                Column("seconds", "decimal"),
            ]
            yield Table("Missed and false vehicles", columns, listed)

    def _errors(self) -> list[Line]:
        listed = [(one.first_s, "missed", "|".join(one.lanes)) for one in self.result.missed]
        listed += [(one.at_ms / 1000, "false", one.lane) for one in self.result.false]
        return [Line([kind, lane, *self._when(at_s)]) for at_s, kind, lane in sorted(listed)]

    def _when(self, time_s: float) -> tuple[str, float | None]:
        origin_s = self.recording.origin_s
        return self.recording.local(time_s), None if origin_s is None else round(
            time_s - origin_s, 3
        )

    def _of_totals(self) -> Iterator[Table | Paragraph]:
        result = self.result
        lines = [
            Line([*self._when(at_s), lane, *_sums(*sums)]) for at_s, lane, *sums in result.periods
        ]
        yield Table(
            "Each period",
            [Column("from", "text"), Column("seconds", "decimal"), self._part, *SUMS],
            lines,
        )
        yield self._totals()
        if result.person_classes:
            lines = [
                Line([c, *_sums(result.person_classes[c], result.edged_classes[c])])
                for c in CLASSES
            ]
            yield Table("Classes", [Column("class", "text"), *SUMS], lines)
        missed = sum(max(0, one.person - one.edged) for one in result.periods)
        false = sum(max(0, one.edged - one.person) for one in result.periods)
        yield Paragraph(f"At least {missed} missed and {false} false: within a period they cancel.")


def compare_with_count(
    records: Records,
    count_path: Path,
    config: Config | None,
    times: Reading | None = None,
    tolerance_s: float = DEFAULT_TOLERANCE_S,
) -> Comparison:
    """Read a manual count, and score the records' vehicles against it."""
    if not records.vehicles:
        raise UserError(f"there is no message of a vehicle to compare with {count_path}")
    recording = _recording(records, config.site.zone if config else timezone.utc)
    lanes = records.lanes | set(config.lane_ids if config else ())
    directions = directions_of(config.road) if config and config.road else {}
    place = partial(place_times, recording=recording, only=times)
    names = list(dict.fromkeys(directions.values()))
    count = read_count(count_path, lanes, place, other_lanes=config is None, directions=names)

    def part_of(one: VehicleRecord) -> str:
        if count.level != "direction":
            return one.lane if count.level == "lane" else WHOLE_ROAD
        return directions.get(one.lane + REVERSE_SUFFIX * one.reverse, one.lane)

    vehicles = [one._replace(lane=part_of(one)) for one in records.vehicles]
    try:
        if count.vehicles:
            result = compare_vehicles(count.vehicles, vehicles, tolerance_s)
        else:
            result = compare_totals(count.totals, vehicles)
    except ValueError as error:
        raise UserError(f"{count_path}: {error}") from None
    if count.level == "lane" and not lanes & set(result.person):
        raise UserError(f"{count_path} counts none of edged's lanes: {', '.join(sorted(lanes))}")
    if result.left_out:
        count.notes.append(
            f"{result.left_out} of edged's vehicles lie outside the count's lanes and times."
        )
    if beyond := _missed_beyond(count, result, recording):
        span = f"{recording.local(recording.first_s)} to {recording.local(recording.last_s)}"
        count.notes.append(
            f"The count goes beyond edged's events, which run from {span}, and {beyond} of the "
            "missed vehicles are there. If that time was not filmed, take it out of the count."
        )
    return Comparison(result, recording, count.level, bool(count.vehicles), count.notes)


def _missed_beyond(count: ManualCount, result: Evaluation, recording: Recording) -> int:
    """Return the number of missed vehicles at times that edged may never have seen."""
    ends_s = {(one.lane, one.start_s): one.end_s for one in count.totals}
    spans = [(one.first_s, one.last_s, 1) for one in result.missed] + [
        (start_s, ends_s[lane, start_s], max(0, person - edged))
        for start_s, lane, person, edged in result.periods
    ]
    return sum(n for start_s, end_s, n in spans if not all(map(recording.holds, (start_s, end_s))))


def _recording(records: Records, zone: tzinfo) -> Recording:
    origins = [one.at_ms / 1000 - one.offset_s for one in records.vehicles]
    one_run = max(origins) - min(origins) < SAME_RUN_S
    last_s = records.vehicles[-1].at_ms / 1000
    return Recording(origins[0] if one_run else None, min(origins), last_s, zone)


def _sums(person: int, edged: int) -> list[Cell]:
    return [person, edged, (edged - person) / person if person else None]


def _of_speeds(errors: list[float | None]) -> Facts:
    given = [error for error in errors if error is not None]
    good = sum(abs(error) <= GOOD_SPEED_KMH for error in given)
    values = {
        "speeds compared": str(len(errors)),
        "not given by edged": str(len(errors) - len(given)),
        f"within {GOOD_SPEED_KMH:g} km/h": f"{good / len(errors):.1%}",
    }
    if given:
        values["mean error, km/h"] = f"{fmean(map(abs, given)):.1f}"
        values["bias, km/h"] = f"{fmean(given):+.1f}"
    return Facts(values)
