"""The daemon's loop: frames from a source, through the pipeline, to the courier."""

from __future__ import annotations

import logging
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from threading import Event as Flag

from edged.capture.source import Source
from edged.config.model import Config
from edged.kernels.selection import Choice
from edged.pipeline import Event, Pipeline
from edged.service import board
from edged.service.health import Health
from edged.service.methods import load_methods
from edged.traffic.passages import Passage
from edged.uplink import messages
from edged.uplink.courier import Courier
from edged.uplink.outbox import Outbox
from edged.vision.sun import sun_height_deg

log = logging.getLogger(__name__)

# How long to wait for a silent broker before leaving the rest in the outbox.
PATIENCE_AT_END_S, PATIENCE_ON_STOP_S = 10.0, 2.0


@contextmanager
def stop_on_signals() -> Iterator[Flag]:
    stop = Flag()
    numbers = (signal.SIGTERM, signal.SIGINT)
    previous = [signal.signal(number, lambda *_: stop.set()) for number in numbers]
    try:
        yield stop
    finally:
        for number, handler in zip(numbers, previous, strict=True):
            signal.signal(number, handler)


class Daemon:
    def __init__(self, config: Config, backend: Choice) -> None:
        self._config = config
        self._site = config.site.id
        self._backend = backend
        self._methods = load_methods(config.methods)
        self._origin_ms = 0

    def run(self, source: Source, stop: Flag) -> None:
        """Count until the source ends or `stop` is set, then deliver what is left."""
        state_dir = Path(self._config.state_dir or board.default_state_dir())
        outbox = Outbox(state_dir / f"{self._site}.sqlite3")
        log.info("site %s on the %s: %s", self._site, self._backend.name, self._backend.reason)
        courier = Courier(self._config.mqtt, self._site, outbox)
        try:
            self._count(source, courier, stop)
        finally:
            courier.close(PATIENCE_ON_STOP_S if stop.is_set() else PATIENCE_AT_END_S)

    def _count(self, source: Source, courier: Courier, stop: Flag) -> None:
        frames = iter(source)
        if (first := next(frames, None)) is None:
            return
        self._origin_ms = _now_ms() - round(first.time_s * 1000)
        pipeline = Pipeline(
            self._config.road.build(),
            replace(self._methods, sun_height=self._sun_height) if source.live else self._methods,
            self._backend.create,
            interval_s=self._config.report.interval_s,
            origin_ms=self._origin_ms,
        )
        health = Health(self._backend, time.monotonic())
        try:
            for frame in chain([first], frames):
                if events := pipeline.process(*frame):
                    courier.send(map(self._message, events))
                if health.note_frame(now_s := time.monotonic()):
                    figures = health.report(now_s, pipeline.mode, source.dropped, courier.backlog)
                    courier.report_health(messages.health_message(self._site, _now_ms(), figures))
                if stop.is_set():
                    break
        finally:
            courier.send(map(self._message, pipeline.finish()))

    def _sun_height(self, _time_s: float) -> float | None:
        place = self._config.site.location
        if place is None or not board.clock_synced():
            return None
        return sun_height_deg(place.lat, place.lon, time.time())

    def _message(self, event: Event) -> messages.Message:
        if isinstance(event, Passage):
            return messages.vehicle_message(self._site, event, self._origin_ms)
        return messages.interval_message(self._site, event, board.clock_synced())


def _now_ms() -> int:
    return time.time_ns() // 1_000_000
