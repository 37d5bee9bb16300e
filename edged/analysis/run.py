"""One analysis of recorded video, from the files to the events."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path

from edged.analysis.counting import Caveat, Finding, RecordingGap, SegmentCounter, Task, Watcher
from edged.analysis.segments import Segment, counted_interval_s, cut_into_segments
from edged.analysis.stitching import Stitcher, in_intervals
from edged.analysis.timeline import JOIN_S, ClockOptions, Timeline, build_timeline
from edged.compute import active_backend, open_backend
from edged.config.model import Config
from edged.pipeline import Event
from edged.traffic.incidents import Incident

MIN_PARALLEL_S = 60.0  # less video is counted before workers would have started
MOVED = (
    "the camera moved and did not move back, and the video after that was counted with the same "
    "lanes: check them on it with `edged edit`, or leave it out"
)


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    has_affinity = hasattr(os, "sched_getaffinity")
    return len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1


def _ignore(_seconds: float) -> None:
    """The progress callback that shows nothing."""


class SurveyRun:
    """Counts video files as one survey. `gaps` and `warnings` are whole once `events` has ended."""

    def __init__(
        self, paths: Sequence[Path], config: Config, clock: ClockOptions, fps: float | None = None
    ) -> None:
        """Place the files in time. A mistake raises a `UserError` before anything is counted."""
        self._lanes = [lane.id for lane in config.drawn.lanes]
        self.backend = open_backend(config.compute, config)
        self.timeline = timeline = build_timeline(paths, clock, fps)
        self.gaps = list(_gaps_between(timeline))
        self.warnings = list(timeline.warnings)
        self.resumed = 0  # segments that an interrupted attempt had finished
        interval_s = counted_interval_s(config.report.interval_s)
        self._checkpoints = None
        if len(cut_into_segments(timeline, interval_s)) > 1:
            from edged.analysis.checkpoints import Checkpoints  # one segment needs none

            self._checkpoints = Checkpoints(config, timeline, fps)
            timeline.origin_ms = self._checkpoints.origin_ms(timeline.origin_ms)
        else:
            interval_s = config.report.interval_s
        self.segments = cut_into_segments(timeline, interval_s)
        self._task = Task(config, timeline.origin_ms, interval_s, fps)

    @property
    def work_s(self) -> float:
        """The seconds of video to decode, which is what `advance` is told of."""
        return sum(segment.work_s for segment in self.segments)

    def events(
        self,
        jobs: int = 1,
        advance: Callable[[float], None] = _ignore,
        watcher: Watcher | None = None,
    ) -> Generator[Event, None, None]:
        """Yield the survey's events. Memory does not grow with the number of files."""
        events = self._stitched(jobs, advance, watcher)
        if self._checkpoints:
            events = in_intervals(events, self._task.config.report.interval_s, self._task.origin_ms)
        yield from events
        self.gaps.sort(key=lambda gap: gap.start_s)

    @property
    def can_resume(self) -> bool:
        """Whether an interruption would keep the finished segments."""
        return self._checkpoints is not None

    def finish(self) -> None:
        """Forget the checkpoints. Call it once the results are safe."""
        if self._checkpoints:
            self._checkpoints.remove()

    def _stitched(
        self, jobs: int, advance: Callable[[float], None], watcher: Watcher | None
    ) -> Iterator[Event]:
        stitcher, store = Stitcher(self._lanes, self._task.origin_ms), self._checkpoints
        remaining = {
            index: segment
            for index, segment in enumerate(self.segments)
            if watcher or not (store and store.has(index))
        }
        self.resumed = len(self.segments) - len(remaining)
        work_s = sum(segment.work_s for segment in remaining.values())
        advance(self.work_s - work_s)
        is_parallel = min(jobs, len(remaining)) > 1 and work_s > MIN_PARALLEL_S and not watcher
        with ExitStack() as stack:
            pool = None
            if store and is_parallel and self.backend.name == "cpu":
                from edged.analysis.workers import WorkerPool  # it imports multiprocessing

                pool = WorkerPool(self._task, remaining, store, min(jobs, len(remaining)))
                stack.enter_context(closing(pool))
            for index, segment in enumerate(self.segments):
                if store and index in remaining:
                    if pool:
                        pool.wait_for(index, advance)
                    else:
                        store.write(index, self._count(segment, advance, watcher))
                findings = store.read(index) if store else self._count(segment, advance, watcher)
                for event in stitcher.take(segment, self._noted(findings)):
                    if _is_move_forgotten(event, segment) and MOVED not in self.warnings:
                        self.warnings.append(MOVED)
                    yield event

    def _count(
        self, segment: Segment, advance: Callable[[float], None], watcher: Watcher | None
    ) -> Iterator[Finding]:
        counter = SegmentCounter(self._task, segment, self.backend.create)
        yield from counter.count(advance, watcher)
        self.backend = active_backend(self.backend, counter.pipeline)

    def _noted(self, findings: Iterable[Finding]) -> Iterator[Event]:
        for one in findings:
            if isinstance(one, Caveat):
                self.warnings += [one.text] * (one.text not in self.warnings)
            elif isinstance(one, RecordingGap):
                self.gaps += [one] * (one not in self.gaps)
            else:
                yield one


def _is_move_forgotten(event: Event, segment: Segment) -> bool:
    """Whether a `camera_moved` ends only because a new segment knows no other view."""
    if not isinstance(event, Incident):
        return False
    return (event.kind, event.state, event.time_s) == ("camera_moved", "end", segment.from_s)


def _gaps_between(timeline: Timeline) -> Iterator[RecordingGap]:
    for before, after in pairwise(timeline.videos):
        if not after.follows:
            broken = [
                one.path.name
                for one in timeline.broken
                if one.start_s is not None and before.end_s - JOIN_S <= one.start_s < after.start_s
            ]
            reason = f"no video between {before.path.name} and {after.path.name}"
            reason = f"{', '.join(broken)} cannot be decoded" if broken else reason
            yield RecordingGap(before.end_s, after.start_s, reason)
