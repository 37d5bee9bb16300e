"""Connects the frame feed, the pipeline and the publisher for one run."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from edged.capture.opening import open_source
from edged.capture.source import Frame, Gap
from edged.compute import active_backend
from edged.config.model import Config
from edged.config.state_dir import store_path
from edged.kernels.selection import BackendChoice
from edged.pipeline import Event, Pipeline
from edged.service import host, recovery
from edged.service.clock import UtcClock
from edged.service.feed import FrameFeed
from edged.service.lighting_store import LightingStore
from edged.service.resolved_config import ResolvedConfig
from edged.service.view_store import ViewStore
from edged.service.warning_store import save_warnings
from edged.traffic.classes import VehicleClass
from edged.traffic.incidents import ActiveIncident
from edged.traffic.intervals import Interval
from edged.traffic.passages import Passage
from edged.uplink.messages import Message, event_message
from edged.uplink.outbox import Outbox
from edged.uplink.publisher import Publisher
from edged.uplink.restamping import Restamper
from edged.vision.methods import Methods
from edged.vision.sun import sun_height_deg

log = logging.getLogger(__name__)

CHECKPOINT_PERIOD_S = 5.0
KEPT_PASSAGES = 1000  # a minute of the busiest road, for the check against taps


class PipelineRunner:
    """Feeds frames to the pipeline, and publishes its events as timestamped messages."""

    def __init__(self, resolved: ResolvedConfig, feed: FrameFeed, outbox: Outbox) -> None:
        """Recover the last run and start publishing. The feed must have given an item."""
        self.resolved, self.feed, config = resolved, feed, resolved.config
        self.camera_up_s = 0.0  # for how long the present source has given frames without a break
        self.camera_error: str | None = None
        self.calibration_warning: str | None = None
        self.tally: Counter[tuple[str, VehicleClass]] = Counter()  # by lane, since the start
        self.last_intervals: dict[str, Interval] = {}
        self.last_passages: tuple[Passage, ...] = ()  # the newest is last
        self.new_passages: list[Passage] = []  # those of the last frame
        # `busy_s` is the pipeline's total time on those frames.
        self.frames_processed, self.busy_s = 0, 0.0
        self._site = config.site.id
        self._logged: list[str] | None = None
        self._time_s = self._checkpoint_s = 0.0
        unfinished, last = recovery.recovered_messages(outbox, self._site), outbox.checkpoint
        # Record at least an instant of downtime, which can be stretched if the clock proves wrong.
        self.clock = UtcClock(feed.time_s, recovery.end_of(last) + 1 if last else 0)
        origin_ms = self.clock.origin_ms
        downtime = recovery.downtime_before(origin_ms, last, self._site, host.clock_synced())
        self._lighting_store = LightingStore(store_path(config).with_suffix(".lighting.json"))
        self._view_store = ViewStore(config)
        self.pipeline = Pipeline(
            resolved.road,
            self._methods(),
            resolved.backend.create,
            interval_s=config.report.interval_s,
            origin_ms=origin_ms,
            rules=config.incidents.build(),
            lighting_memory=self._lighting_store.memory,
            view_memory=self._view_store.memory,
        )
        outbox.begin_run(len(unfinished), len(downtime))
        self.publisher = Publisher(resolved.plans, self._site, outbox, config.store)
        self._store([*unfinished, *downtime])

    @property
    def now_ms(self) -> int:
        """The present UTC time, on the clock that stamps the messages."""
        return self.clock.now_ms

    @property
    def due_s(self) -> float:
        """The time before which the pipeline skips frames."""
        return self.pipeline.due_s

    @property
    def methods(self) -> Methods:
        """The methods and models in use."""
        return self.resolved.methods

    @property
    def backend(self) -> BackendChoice:
        """The back end in use, which is the CPU after a GPU fault."""
        return active_backend(self.resolved.backend, self.pipeline)

    @property
    def coverage(self) -> float | None:
        """The lowest coverage of any lane in the last interval, or None before the first."""
        lanes = self.resolved.config.lane_ids
        last = (one.coverage for lane, one in self.last_intervals.items() if lane in lanes)
        return min((round(coverage, 3) for coverage in last), default=None)

    @property
    def open_incidents(self) -> list[ActiveIncident]:
        """The incidents that are in progress."""
        return list(self.pipeline.incidents.open.values())

    @property
    def warnings(self) -> list[str]:
        """Why figures may be wrong or missing now, as sentences for the user."""
        own = self._view_store.warning, self.calibration_warning
        return [*self.pipeline.warnings, *filter(None, own)]

    def take(self, item: Frame | Gap) -> None:
        """Process a frame or a gap, and publish the events that result."""
        self._view_store.follow(self.pipeline, self.resolved.config, item.time_s)
        if isinstance(item, Gap):
            self.camera_up_s, self.camera_error = 0.0, item.cause
            events = self.pipeline.wait(item.time_s)
        else:
            self.camera_up_s, self.camera_error = (
                self.camera_up_s + item.time_s - self._time_s,
                None,
            )
            had_no_fault, began_s = not self.pipeline.gpu_fault, time.perf_counter()
            events = self.pipeline.process(*item)
            self.frames_processed, self.busy_s = (
                self.frames_processed + 1,
                self.busy_s + time.perf_counter() - began_s,
            )
            if had_no_fault and self.pipeline.gpu_fault:
                log.error("the GPU has failed, so the CPU takes over: %s", self.pipeline.gpu_fault)
        self._time_s = item.time_s
        self.new_passages = [one for one in events if isinstance(one, Passage)]
        if events or item.time_s - self._checkpoint_s >= CHECKPOINT_PERIOD_S:
            self._send(events)
        self._log_new_warnings()
        self._lighting_store.save_if_changed()
        if step_ms := self.clock.poll_step():
            self._follow_clock(step_ms)

    def apply(self, config: Config) -> None:
        """Switch to another config, or raise a `UserError` and change nothing."""
        before, resolved = self.resolved, ResolvedConfig.of(config, self.resolved)
        if needs_new_pipeline := not resolved.same_pipeline_as(before):
            resolved.dry_run()
        if config.camera != before.config.camera:
            self.feed.swap(open_source(config))
            self.camera_up_s = 0.0
        self.resolved = resolved
        self.pipeline.rules = config.incidents.build()
        self.pipeline.intervals.realign(config.report.interval_s, self.clock.origin_ms)
        if needs_new_pipeline:
            self._send(
                self.pipeline.change(resolved.road, self._methods(), resolved.backend.create)
            )
        self.publisher.limit_store(config.store)
        if resolved.plans != before.plans:
            self.publisher.change_broker(resolved.plans)

    def finish(self) -> None:
        """Flush the pipeline, and mark the run as ended cleanly."""
        self._send(self.pipeline.finish(), ended=True)
        if self.resolved.road:
            self._view_store.save_if_changed(self.pipeline.view_memory)

    def accept_view(self) -> None:
        """Take the camera's present view as the right one."""
        self._view_store.accept(self.pipeline)

    def close(self, timeout_s: float, urgent: Callable[[], bool]) -> None:
        """Deliver the backlog and close the outbox, as `Publisher.close` does."""
        self.publisher.close(timeout_s, urgent)

    def restart_camera(self) -> None:
        """Reopen the camera, as when it has frozen."""
        self.feed.restart()

    def publisher_stats(self) -> dict[str, Any]:
        """Return the outbox's and the uplinks' fields of the health message."""
        return self.publisher.stats()

    def _log_new_warnings(self) -> None:
        before, self._logged = self._logged, self.warnings
        for warning in self._logged:
            if warning not in (before or ()):
                log.warning("%s", warning)
        if self._logged != before:
            save_warnings(self.resolved.config, self._logged)

    def _follow_clock(self, step_ms: int) -> None:
        log.warning("the clock has stepped by %+.0f s: unsent messages follow", step_ms / 1000)
        origin_ms, synced = self.clock.origin_ms, host.clock_synced()
        # Open incidents end on the old clock and start again on the new, so each keeps its `since`.
        ends = self.pipeline.incidents.update({}, self._time_s)
        self.pipeline.intervals.realign(self.resolved.config.report.interval_s, origin_ms)
        self._store([event_message(self._site, end, origin_ms - step_ms, synced) for end in ends])
        self.publisher.restamp(Restamper(step_ms, synced))

    def _send(self, events: Sequence[Event], *, ended: bool = False) -> None:
        origin_ms, synced = self.clock.origin_ms, host.clock_synced()
        self._store([event_message(self._site, one, origin_ms, synced) for one in events], ended)
        for one in events:
            if isinstance(one, Passage):
                self.tally[one.lane, one.vehicle_class] += 1
                self.last_passages = (*self.last_passages[1 - KEPT_PASSAGES :], one)
            elif isinstance(one, Interval):
                self.last_intervals[one.lane] = one
            else:
                place = f" in lane {one.lane}" if one.lane else ""
                log.info("%s%s: %s", one.kind, place, one.state, extra={"EDGED_INCIDENT": one.kind})

    def _store(self, messages: Sequence[Message], ended: bool = False) -> None:
        self._checkpoint_s = self._time_s
        checkpoint = recovery.checkpoint_of(self.pipeline, host.clock_synced(), ended=ended)
        self.publisher.publish(messages, checkpoint)

    def _methods(self) -> Methods:
        methods = self.resolved.methods
        return replace(methods, sun_height=self._sun_height) if self.feed.live else methods

    def _sun_height(self, _time_s: float) -> float | None:
        place = self.resolved.config.site.location
        if place is None or not host.clock_synced():
            return None
        return sun_height_deg(place.lat, place.lon, time.time())
