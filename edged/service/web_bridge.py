"""The only link between the web threads and the main loop, which never waits for them.

The web threads read an immutable `Snapshot`. To change something they queue a task, which the main
loop runs between frames.
"""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from types import MappingProxyType
from typing import Any

import cv2
import numpy as np

from edged.capture.source import Frame, Gap
from edged.errors import UserError
from edged.lane_learning.estimation import LearnedLanes
from edged.lane_learning.learner import LaneLearner
from edged.remote_config.reloader import ConfigReloader
from edged.remote_config.store import ConfigStore
from edged.service.auto_calibration import AutoCalibration
from edged.service.guided_setup import GuidedSetup
from edged.service.pipeline_runner import PipelineRunner
from edged.service.snapshot import PreviewFrame, Snapshot
from edged.traffic.counted_tracks import CountedTracks, copy_of

log = logging.getLogger(__name__)

VIEWER_TIMEOUT_S = 3.0  # previews stop this long after the last request for one
PREVIEW_PERIOD_S, PREVIEW_WIDTH_PX = 0.11, 960
RATE_WINDOW_S = 3.0
SNAPSHOT_PERIOD_S = 0.25
TASK_TIMEOUT_S = 45.0  # a remote patch may be on trial for half a minute


class WebBridge:
    """Publishes snapshots to the web threads, and runs their tasks and all learning."""

    def __init__(
        self, store: ConfigStore, runner: PipelineRunner, reloader: ConfigReloader
    ) -> None:
        self._store, self._runner, self._reloader = store, runner, reloader
        self._calibration = AutoCalibration(store, runner, reloader)
        self._health: dict[str, Any] = {}
        self._learner: LaneLearner | None = None
        self._proposal: LearnedLanes | None = None
        self._tasks: deque[tuple[Callable[[], None], Future[None]]] = deque()
        self._preview: PreviewFrame | None = None
        self._has_preview = threading.Event()
        self._watched_until = self._next_preview_at = 0.0
        self._tracks = CountedTracks()
        self._frame_times: deque[tuple[float, int]] = deque()  # each with the frames so far
        self._camera = store.config.camera
        self.setup = GuidedSetup(store, lambda step: self._submit(partial(reloader.set_up, step)))
        self.snapshot = self._take_snapshot()  # replaced as a whole, never changed

    # These are called by the web threads.

    def watch(self) -> Snapshot:
        """Keep previews coming, and return the snapshot once it has one or after a second."""
        self._watched_until = time.monotonic() + VIEWER_TIMEOUT_S
        self._has_preview.wait(1)
        return self.snapshot

    def preview(self) -> PreviewFrame | None:
        """Return the newest preview, or None if the camera gives no frames."""
        return self.watch().preview

    def save_road(self, road: object) -> None:
        """Validate, apply and store a road. The snapshot shows it when this returns."""

        def save() -> None:
            self._reloader.set_road(road, "page")
            self._learner = None

        self._submit(save)

    def learn(self, wanted: bool, afresh: bool = False) -> None:
        """Start or stop learning lanes for the editor. `afresh` forgets the traffic seen so far."""

        def start_or_stop() -> None:
            self._proposal = None
            learner = None if afresh else self._learner
            self._learner = (learner or LaneLearner(self._runner.methods)) if wanted else None

        self._submit(start_or_stop)

    def accept_view(self) -> None:
        """Take the camera's present view as the right one."""
        self._submit(self._runner.accept_view)

    def _submit(self, task: Callable[[], None]) -> None:
        done: Future[None] = Future()
        self._tasks.append((task, done))
        try:
            done.result(TASK_TIMEOUT_S)
        finally:
            done.cancel()  # a change that was refused as busy must not be made later

    # These are called by the main loop.

    @property
    def health(self) -> dict[str, Any]:
        """The last health report, which is empty until there has been one."""
        return self._health

    @health.setter
    def health(self, report: dict[str, Any]) -> None:
        self._health = report
        self.snapshot = self._take_snapshot()

    def tick(self, item: Frame | Gap) -> None:
        """Serve the web threads. Call it before the source reuses the frame's memory."""
        if self._store.config.camera is not self._camera:
            self._follow_camera()
        if self._store.config.road is None and self._learner is None:
            self._learner = LaneLearner(self._runner.methods)
        if isinstance(item, Frame) and self._learner:
            self._learner.take(item)
        self._update_preview(item)
        if isinstance(item, Frame):
            self._calibration.take(item)
        if not self._reloader.busy:
            self._take_learned_lanes()
            self._run_task()
        if self._is_stale(self.snapshot):
            self.snapshot = self._take_snapshot()
        if self._preview:
            self._has_preview.set()

    def _follow_camera(self) -> None:
        before, self._camera = self._camera, self._store.config.camera
        if self._learner and before != self._camera:
            self._learner = LaneLearner(self._runner.methods)

    def _is_stale(self, snapshot: Snapshot) -> bool:
        return (
            snapshot.age_s >= SNAPSHOT_PERIOD_S
            or snapshot.config is not self._store.config
            or snapshot.preview is not self._preview
        )

    def _take_snapshot(self) -> Snapshot:
        runner = self._runner
        return Snapshot(
            config=self._store.config,
            road_origin=self._store.road_origin,
            health=MappingProxyType(self._health | runner.publisher_stats()),
            camera_error=runner.camera_error,
            mode=runner.pipeline.mode,
            mode_reason=runner.pipeline.mode_reason,
            incidents=tuple(runner.open_incidents),
            vehicle_counts=MappingProxyType(dict(runner.tally)),
            last_intervals=MappingProxyType(dict(runner.last_intervals)),
            frames_processed=runner.frames_processed,
            busy_s=runner.busy_s,
            learning=self._learner.progress if self._learner else None,
            proposal=self._proposal,
            preview=self._preview,
            taken_ms=runner.now_ms,
            origin_ms=runner.clock.origin_ms,
            passages=runner.last_passages,
            counted_tracks=self._tracks.counted,
            frame_rate=self._frame_rate(),
        )

    def _frame_rate(self) -> float | None:
        if not self._frame_times:
            return None
        (first_s, before), (last_s, frames) = self._frame_times[0], self._frame_times[-1]
        return (frames - before) / (last_s - first_s) if last_s - first_s >= 1 else None

    def _update_preview(self, item: Frame | Gap) -> None:
        now = time.monotonic()
        if now > self._watched_until or isinstance(item, Gap):
            if self._preview:
                self._preview, self._tracks = None, CountedTracks()
                self._frame_times.clear()
            self._has_preview.clear()
            return
        runner = self._runner
        self._tracks.update(runner.pipeline.tracks, runner.new_passages, item.time_s)
        self._frame_times.append((item.time_s, runner.feed.frames))
        while item.time_s - self._frame_times[0][0] > RATE_WINDOW_S:
            self._frame_times.popleft()
        if now >= self._next_preview_at:
            self._preview, self._next_preview_at = self._preview_of(item), now + PREVIEW_PERIOD_S

    def _preview_of(self, frame: Frame) -> PreviewFrame:
        running = self._runner.pipeline.tracks
        tracks = [copy_of(one) for one in running if not one.is_lost(frame.time_s)]
        zoom = min(1, PREVIEW_WIDTH_PX / frame.image.shape[1])
        small = np.asarray(cv2.resize(frame.image, None, fx=zoom, fy=zoom), np.uint8)
        small.flags.writeable = False
        trails = [(track, list(track.history)) for track in tracks]
        number, size = self._runner.frames_processed, frame.image.shape[1::-1]
        return PreviewFrame(number, small, size, trails, frame.time_s)

    def _take_learned_lanes(self) -> None:
        if self._learner and (learned := self._learner.result):
            self._learner, self._proposal = None, learned
            if self._store.config.road is None:
                try:
                    self._reloader.set_road(learned.road.model_dump(mode="json"), "learned")
                except UserError as error:
                    log.error("the learned lanes cannot be used: %s", error)

    def _run_task(self) -> None:
        if self._tasks:
            task, done = self._tasks.popleft()
            if not done.set_running_or_notify_cancel():
                return
            try:
                task()
            except UserError as error:
                done.set_exception(error)
            else:
                self.snapshot = self._take_snapshot()
                done.set_result(None)
