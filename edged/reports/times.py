"""Parses times as people write them, and places them in a recording."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Literal, NamedTuple

from edged.reports.serial_dates import from_serials
from edged.reports.sheets import quoted

NEAR_S = 120.0  # a time this far outside edged's events may still be of the same recording
CLOCK = re.compile(
    r"(?:(?P<date>\d{1,4}[-./]\d\d?[-./]\d{1,4})[Tt ,]*)?"
    r"(?P<first>\d{1,3}):(?P<second>\d\d)(?::(?P<third>\d\d))?(?P<fraction>[.,]\d+)?"
    r" ?(?:(?P<half>[AaPp])\.?[Mm]\.?)? ?(?P<zone>[Zz]|UTC|[+-]\d\d:?\d\d)?"
)
SECONDS = re.compile(r"(\d{1,9}(?:[.,]\d*)?|[.,]\d+)(?:[Ee][+-]?0?[0-8])? ?s?")
BARE_CLOCK = re.compile(r"([01]?\d|2[0-4])([0-5][05])")  # such as 0715, or 715 after a spreadsheet
MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
NAMED_DATE = re.compile(rf"(\d\d?)[ -]({'|'.join(MONTHS)})[a-z]*[ -](?:20)?(\d\d)\b", re.IGNORECASE)

Reading = Literal["clock", "elapsed"]
Order = Literal["day first", "month first"]


class Recording(NamedTuple):
    """The time span of edged's events, in Unix seconds."""

    origin_s: float | None  # of the first frame; None where the events are of several runs
    first_s: float  # of edged's events
    last_s: float
    zone: tzinfo

    def holds(self, time_s: float) -> bool:
        return self.first_s - NEAR_S <= time_s <= self.last_s + NEAR_S

    def local(self, time_s: float) -> str:
        return f"{datetime.fromtimestamp(time_s, self.zone):%Y-%m-%d %H:%M:%S}"

    def describe(self, time_s: float) -> tuple[str, str | None]:
        """Return a time as clock text, and as seconds from the first frame if known."""
        offset = None if self.origin_s is None else f"{time_s - self.origin_s:.1f}"
        return self.local(time_s), offset


def parse_instant(text: str, zone: tzinfo) -> int:
    """Parse ISO 8601 into UTC milliseconds. A time without an offset is local."""
    try:
        when = datetime.fromisoformat(re.sub(r"[Zz]$", "+00:00", text.strip()))
    except ValueError:
        raise ValueError(f"{quoted(text)} is no time: write it like 2026-03-01T07:15:00") from None
    if not 1970 < when.year < 2200:
        raise ValueError(f"{quoted(text)} is too far from today")
    instants = _instants(when, zone)
    if len(instants) != 1:
        raise ValueError(f"the clocks change at {quoted(text)}: add its offset, like +01:00")
    return round(instants[0] * 1000)


def check_time(text: str) -> str:
    """Validate a written time, and return it with any month name replaced by its number."""
    text = NAMED_DATE.sub(lambda on: f"20{on[3]}-{MONTHS.index(on[2].lower()) + 1}-{on[1]}", text)
    if not (SECONDS.fullmatch(text) or CLOCK.fullmatch(text)):
        raise ValueError(f"{quoted(text)} is neither seconds nor a time like 07:15:02")
    return text


def in_seconds(texts: Sequence[str]) -> list[float]:
    """Parse times that must all be seconds from the start of a clip."""
    for text in texts:
        if not SECONDS.fullmatch(text):
            raise ValueError(f"{quoted(text)} must be seconds from the start of the clip")
    return [float(text.rstrip(" s").replace(",", ".")) for text in texts]


def place_times(texts: Sequence[str], recording: Recording, only: Reading | None) -> list[float]:
    """Convert times to Unix seconds, by the only reading that fits them in the recording."""
    if all(map(SECONDS.fullmatch, texts)):
        return _place_numbers(texts, recording, only)
    clocks = [CLOCK.fullmatch(text) for text in texts]
    if None in clocks:
        raise ValueError(f"it mixes seconds ({quoted(texts[clocks.index(None)])}) with clock times")
    written = [clock for clock in clocks if clock]
    readings = {
        "clock times, day first": [_on_clock(one, recording, "day first") for one in written],
        "clock times, month first": [_on_clock(one, recording, "month first") for one in written],
    }
    are_periods = all(
        one["second"][1] in "05" and not one["third"] and not one["fraction"] for one in written
    )
    if are_periods and not only:
        with suppress(ValueError):
            return _only_fit(readings, texts, recording)
    if only != "clock":
        elapsed = {
            f"{units} into the recording": [_elapsed(one, recording, units) for one in written]
            for units in ("minutes and seconds", "hours and minutes")
        }
        readings = elapsed if only else readings | elapsed
    return _only_fit(readings, texts, recording)


def _place_numbers(texts: Sequence[str], recording: Recording, only: Reading | None) -> list[float]:
    """Numbers are seconds from the first frame, or a spreadsheet's times in days."""
    if clocks := from_serials(texts):
        with suppress(ValueError):
            return place_times(clocks, recording, "clock" if "-" in clocks[0] else only)
    if only != "elapsed" and _may_be_bare_clocks(texts, recording):
        raise ValueError(
            f"{quoted(texts[0])} and the rest may be clock times or seconds: write them like 07:15 "
            "or 715 s"
        )
    if recording.origin_s is None:
        raise ValueError("edged's events are of several runs: give clock times, not seconds")
    seconds = [[recording.origin_s + one] for one in in_seconds(texts)]
    return _only_fit({"seconds": seconds}, texts, recording)


def _may_be_bare_clocks(texts: Sequence[str], recording: Recording) -> bool:
    """Whether all are round clock times with no colon, and most of those lie in the recording."""
    instants = []
    for text in texts:
        found = BARE_CLOCK.fullmatch(text)
        if not (clock := found and CLOCK.fullmatch(f"{found[1]}:{found[2]}")):
            return False
        instants += _on_clock(clock, recording, "day first")[:1]
    return 2 * sum(map(recording.holds, instants)) >= len(texts)


def _only_fit(
    readings: dict[str, list[list[float]]], texts: Sequence[str], recording: Recording
) -> list[float]:
    whole = {name: options for name, options in readings.items() if all(options)}
    if not whole:
        options = min(readings.values(), key=lambda options: options.count([]))
        raise ValueError(f"{quoted(texts[options.index([])])} is no time that there can be")
    fits = {name: sum(recording.holds(one[0]) for one in whole[name]) for name in whole}
    best, *rivals = sorted(fits, key=lambda name: -fits[name])
    if not fits[best]:
        span = f"{recording.local(recording.first_s)} to {recording.local(recording.last_s)}"
        raise ValueError(
            f"its times, such as {quoted(texts[0])}, lie outside edged's events ({span}, "
            f"{recording.zone}): give --start, or the time zone"
        )
    for rival in rivals:
        if fits[rival] == fits[best] and whole[rival] != whole[best]:
            cure = "--times" if ("clock" in best) != ("clock" in rival) else "it in full"
            raise ValueError(
                f"{quoted(texts[0])} and the rest may be {best} or {rival}: give {cure}"
            )
    for text, options_of_one in zip(texts, whole[best], strict=True):
        if sum(map(recording.holds, options_of_one)) > 1:
            raise ValueError(
                f"{quoted(text)} comes twice in edged's events: add its date or offset"
            )
    return [options_of_one[0] for options_of_one in whole[best]]


def _fraction(written: re.Match[str]) -> float:
    return float((written["fraction"] or "0").replace(",", "."))


def _elapsed(written: re.Match[str], recording: Recording, units: str) -> list[float]:
    if written["date"] or written["half"] or written["zone"] or recording.origin_s is None:
        return []
    seconds = int(written["first"]) * 60 + int(written["second"])
    if written["third"] or (units == "hours and minutes" and not written["fraction"]):
        seconds = seconds * 60 + int(written["third"] or 0)
    return [recording.origin_s + seconds + _fraction(written)]


def _on_clock(written: re.Match[str], recording: Recording, order: Order) -> list[float]:
    """Return every instant that a clock time can mean, the most likely first."""
    hour, minute, second = (int(written[part] or 0) for part in ("first", "second", "third"))
    if written["half"]:
        hour = hour % 12 + 12 * (written["half"] in "Pp")
    unclocklike = written["fraction"] and not written["third"]
    if unclocklike or (hour, minute, second) > (24, 0, 0) or max(minute, second) > 59:
        return []
    since_midnight = timedelta(hours=hour, minutes=minute, seconds=second + _fraction(written))
    try:
        zone = _zone(written["zone"]) if written["zone"] else recording.zone
        days = list(_days(written["date"], recording, order))
    except ValueError:
        return []
    instants = [at for day in days for at in _instants(day + since_midnight, zone)]
    middle_s = (recording.first_s + recording.last_s) / 2
    return sorted(instants, key=lambda at: abs(at - middle_s))


def _zone(text: str) -> tzinfo:
    return datetime.strptime(text, "%z").tzinfo or timezone.utc if text[0] in "+-" else timezone.utc


def _days(date: str | None, recording: Recording, order: Order) -> Iterator[datetime]:
    if date is None:
        middle = datetime.fromtimestamp((recording.first_s + recording.last_s) / 2, recording.zone)
        day = datetime(middle.year, middle.month, middle.day)
        yield from (day + timedelta(days=later) for later in (-1, 0, 1))
        return
    first, second, third = map(int, re.split(r"\D", date))
    if first > 31:
        year, month, day_of_month = first, second, third
    else:
        month, day_of_month = (second, first) if order == "day first" else (first, second)
        year = third + 2000 * (third < 100)
    if 1970 < year < 2200:
        yield datetime(year, month, day_of_month)


def _instants(when: datetime, zone: tzinfo) -> list[float]:
    """Return the instants of a local time: two or none when daylight saving changes."""
    if when.tzinfo:
        return [when.timestamp()]
    both = {when.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1)}
    return sorted(
        at for at in both if datetime.fromtimestamp(at, zone).replace(tzinfo=None) == when
    )
