"""Puts a survey's video files in the order of time. It keeps their gaps and refuses overlaps."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from edged.analysis.file_names import time_in_name
from edged.analysis.metadata import time_in_metadata
from edged.analysis.video_files import VideoInfo, fingerprint, probe
from edged.config import limits
from edged.errors import UserError

# Stamps are whole seconds, so files that follow each other seem up to a second apart.
JOIN_S = 1.25
MAX_DRIFT_S = 5.0  # of the joined files' lengths from the camera's clock
MONTH_FIRST_ZONES = ("America/", "US/")

TimeSource = Literal["name", "metadata", "given", "previous file", "unknown"]


class ClockOptions(NamedTuple):
    """What the user says of the times of the files."""

    zone: tzinfo  # the site's
    camera_zone: tzinfo | None = None  # of the camera's clock, if it is another
    start_ms: int | None = None  # of the first file; the others keep their distance from it
    back_to_back: bool = False  # each file follows the one before, whatever their stamps say


class PlacedVideo(NamedTuple):
    """A video's place on the timeline."""

    path: Path
    start_s: float  # from the survey's first frame
    length_s: float
    frame_rate: float
    source: TimeSource
    follows: bool = False  # it begins where the one before ends

    @property
    def end_s(self) -> float:
        return self.start_s + self.length_s


class BrokenVideo(NamedTuple):
    """A file that cannot be decoded."""

    path: Path
    start_s: float | None  # where its name or its metadata tell it
    cause: str


@dataclass
class Timeline:
    """The files of one survey."""

    origin_ms: int  # UTC of the first frame
    videos: list[PlacedVideo]
    broken: list[BrokenVideo] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # where the times came from
    warnings: list[str] = field(default_factory=list)

    def at_ms(self, time_s: float) -> int:
        """Convert seconds from the first frame to UTC."""
        return self.origin_ms + round(time_s * 1000)

    @property
    def is_dated(self) -> bool:
        """Whether the times are the recording's. Otherwise they count from the analysis."""
        return self.videos[0].source != "unknown"


class _Stamp(NamedTuple):
    instants_s: list[float]  # two in the hour that comes twice as the clocks go back
    source: TimeSource
    reading: str  # in which zone, and how, it was read
    resolution_s: int = 1


def zone_named(name: str | None) -> tzinfo | None:
    """Return the zone of a name such as `Europe/London`, `UTC` or `+01:00`."""
    if name is None:
        return None
    with suppress(ValueError):
        return datetime.strptime(name.removeprefix("UTC") or "Z", "%z").tzinfo
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise UserError(
            f"{name!r} is no time zone: give one like Europe/London or +01:00"
        ) from None


def build_timeline(paths: Sequence[Path], clock: ClockOptions, fps: float | None) -> Timeline:
    """Place the videos. A file that cannot be decoded is left out, unless all are so."""
    videos, causes = [], {}
    for path in paths:
        try:
            videos.append(probe(path, fps, needs_length=len(paths) > 1))
        except UserError as error:
            causes[path] = str(error)
    if not videos:
        others = f", and the other {len(paths) - 1} cannot be read either" if paths[1:] else ""
        raise UserError(causes[paths[0]] + others)
    stamps = {one.path: _stamp_of(one.path, one.length_s, clock) for one in videos}
    known = {path: stamp for path, stamp in stamps.items() if stamp}
    first = paths.index(videos[0].path)
    if clock.back_to_back or not known:
        _refuse_copies(videos)
        timeline = _back_to_back(videos, stamps[videos[0].path], clock)
        if not causes.keys().isdisjoint(paths[first : paths.index(videos[-1].path)]):
            timeline.warnings.append("the files after one that is left out are dated too early")
    elif unknown := [path for path in stamps if path not in known]:
        raise UserError(
            f"{unknown[0]} has no time in its name or its metadata, but other files do: rename it "
            "like 2026-03-01_07-15-00.mp4, leave it out, or give --back-to-back"
        )
    else:
        timeline = _by_stamps(videos, known)
    for path, cause in causes.items():
        stamp = _stamp_of(path, 0, clock)
        start_s = stamp.instants_s[0] - timeline.origin_ms / 1000 if stamp else None
        timeline.broken.append(BrokenVideo(path, start_s, cause))
        timeline.warnings.append(f"left out: {cause}")
    if clock.start_ms is not None:
        _move_to(timeline, clock.start_ms, clock.zone)
        if any(first if one.start_s is None else one.start_s < 0 for one in timeline.broken):
            timeline.warnings.append(
                f"the given start is taken as that of {timeline.videos[0].path}, which is the "
                "first file that can be decoded"
            )
    if timeline.videos[-1].end_s > limits.SURVEY_DAYS * 86_400:
        earliest, latest = timeline.videos[0].path, timeline.videos[-1].path
        raise UserError(f"{earliest} and {latest} are over {limits.SURVEY_DAYS} days apart")
    return timeline


def _stamp_of(path: Path, length_s: float, clock: ClockOptions) -> _Stamp | None:
    zone = clock.camera_zone or clock.zone
    month_first = str(clock.zone).startswith(MONTH_FIRST_ZONES)
    if named := time_in_name(path, month_first=month_first):
        order = f", {'month' if month_first else 'day'} first" if named.is_ambiguous else ""
        reading = f"{named.when.tzinfo or zone}{order}"
        return _Stamp(_instants(named.when, zone), "name", reading, named.resolution_s)
    if recorded := time_in_metadata(path):
        when = recorded.when.replace(tzinfo=None) if clock.camera_zone else recorded.when
        instants_s = [at - recorded.is_end * length_s for at in _instants(when, zone)]
        return _Stamp(instants_s, "metadata", str(when.tzinfo or zone))
    return None


def _instants(when: datetime, zone: tzinfo) -> list[float]:
    both = [when.replace(tzinfo=when.tzinfo or zone, fold=fold).timestamp() for fold in (0, 1)]
    return both if both[0] < both[1] else both[:1]


def _refuse_copies(videos: Sequence[VideoInfo]) -> None:
    seen: dict[bytes, VideoInfo] = {}
    for video in videos if videos[1:] else ():
        if (first := seen.setdefault(fingerprint(video.path), video)) is not video:
            raise UserError(f"{first.path} and {video.path} are the same video: leave one out")


def _back_to_back(
    videos: Sequence[VideoInfo], first: _Stamp | None, clock: ClockOptions
) -> Timeline:
    origin_ms = round(first.instants_s[0] * 1000) if first else time.time_ns() // 1_000_000
    placed: list[PlacedVideo] = []
    for path, length_s, frame_rate in videos:
        start_s = placed[-1].end_s if placed else 0.0
        placed.append(PlacedVideo(path, start_s, length_s, frame_rate, "previous file", True))
    placed[0] = placed[0]._replace(source=first.source if first else "unknown", follows=False)
    timeline = Timeline(origin_ms, placed)
    if first:
        timeline.notes.append(
            f"start time from the first file's {first.source}, in {first.reading}"
        )
    if placed[1:] and not clock.back_to_back:
        timeline.warnings.append(
            "the files have no times in their names or metadata, so each is taken to follow the "
            "one before with no gap"
        )
    return timeline


def _by_stamps(videos: Sequence[VideoInfo], stamps: dict[Path, _Stamp]) -> Timeline:
    starts_s: dict[Path, float] = {}
    for video in videos:
        starts_s[video.path] = _free_instant(stamps[video.path], video, videos, starts_s)
    ordered = sorted(videos, key=lambda video: starts_s[video.path])
    origin_s = starts_s[ordered[0].path]
    timeline = Timeline(round(origin_s * 1000), [])
    for path, length_s, frame_rate in ordered:
        start_s, follows = starts_s[path] - origin_s, False
        if timeline.videos:
            before = timeline.videos[-1]
            gap_s = starts_s[path] - starts_s[before.path] - before.length_s
            resolution_s = stamps[path].resolution_s
            if gap_s < -JOIN_S - min(resolution_s - 1, before.length_s / 2):
                raise _overlap(before.path, path, min(-gap_s, length_s))
            follows = start_s <= before.end_s or (
                gap_s <= JOIN_S and start_s - before.end_s <= MAX_DRIFT_S
            )
            start_s = before.end_s if follows else start_s
        source = stamps[path].source
        timeline.videos.append(PlacedVideo(path, start_s, length_s, frame_rate, source, follows))
    late_s, latest = max(
        (origin_s + one.start_s - starts_s[one.path], one.path) for one in timeline.videos
    )
    if late_s > MAX_DRIFT_S + stamps[latest].resolution_s - 1:
        timeline.warnings.append(
            f"the files are longer than the times between them, so {latest} is dated "
            f"{late_s:.0f} s too late. If each repeats the end of the one before, a vehicle there "
            "may count twice"
        )
    readings = Counter((one.source, one.reading) for one in stamps.values())
    for (source, reading), files in readings.items():
        where = f"the {source} of each of {files} files" if files > 1 else f"one file's {source}"
        where = where if len(stamps) > 1 else f"the file's {source}"
        timeline.notes.append(f"start time from {where}, in {reading}")
    if twice := [path for path, stamp in stamps.items() if stamp.instants_s[1:]]:
        timeline.warnings.append(
            f"the clocks go back at {twice[0]}: a time that comes twice is taken as the first that "
            "is free. If the camera keeps no summer time, give --camera-zone"
        )
    return timeline


def _free_instant(
    stamp: _Stamp, video: VideoInfo, videos: Sequence[VideoInfo], starts_s: dict[Path, float]
) -> float:
    first_s, last_s = stamp.instants_s[0], stamp.instants_s[-1]
    is_taken = first_s != last_s and any(
        starts_s[one.path] - video.length_s + JOIN_S
        < first_s
        < starts_s[one.path] + one.length_s - JOIN_S
        for one in videos
        if one.path in starts_s
    )
    return last_s if is_taken else first_s


def _overlap(first: Path, second: Path, overlap_s: float) -> UserError:
    return UserError(
        f"{first} and {second} overlap by {overlap_s:.0f} s, so vehicles would count twice: leave "
        "one out, or give --back-to-back if only their times are wrong"
    )


def _move_to(timeline: Timeline, start_ms: int, zone: tzinfo) -> None:
    start = datetime.fromtimestamp(start_ms / 1000, zone)
    given = f"start time as given: {start:%Y-%m-%d %H:%M:%S}, in {zone}"
    if timeline.is_dated and timeline.videos[1:]:
        moved_s = (start_ms - timeline.origin_ms) / 1000
        timeline.notes.append(f"{given}, which moves every file by {moved_s:+.0f} s")
    else:
        timeline.notes = [given]
    timeline.origin_ms = start_ms
    timeline.videos[0] = timeline.videos[0]._replace(source="given")
