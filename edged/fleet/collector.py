"""Stores a fleet's messages, and acknowledges each only once it is stored."""

from __future__ import annotations

import json
import logging
import time
import uuid
import zlib
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import NamedTuple

from paho.mqtt.client import MQTTMessage

from edged.config.mqtt import MqttConfig
from edged.errors import UserError
from edged.fleet.archive import Archive, Gap
from edged.fleet.records import TOPICS, Record, record_of
from edged.uplink.connection import Connection
from edged.uplink.link import BrokerLink
from edged.uplink.messages import Message, utc

log = logging.getLogger(__name__)

BATCH, IDLE_S, RETRY_S = 500, 0.2, 2.0
ASK_AGAIN_S = 3600.0  # doubling, as a box may have nothing for a gap


class Share(NamedTuple):
    """One of so many parts of a fleet, counted from 1."""

    number: int = 1
    of: int = 1
    sites: tuple[str, ...] = ()  # if any, only these are subscribed to

    def holds(self, site: str) -> bool:
        is_named = not self.sites or site in self.sites
        return is_named and zlib.crc32(site.encode()) % self.of == self.number - 1


class Collector:
    def __init__(
        self, broker: MqttConfig, archive: Archive, name: str, share: Share, gap_s: float
    ) -> None:
        """The broker keeps messages for `name`. A gap that lasts `gap_s` is asked for."""
        self.tally = Counter(stored=0, repeated=0, bad=0, gaps=0)
        self._archive, self._share, self._gap_s = archive, share, gap_s
        self._inbox: SimpleQueue[tuple[Connection, MQTTMessage]] = SimpleQueue()
        self._connection: Connection | None = None
        self._gaps: dict[Gap, tuple[float, int]] = {}  # when to ask for each, and how often we have
        self._link = BrokerLink(
            lambda first: Connection(
                broker, name, first=first, on_lasting=lambda *got: self._inbox.put(got)
            ),
            self._subscribe,
        )

    def run(self, should_stop: Callable[[], bool]) -> None:
        review_at = time.monotonic()
        try:
            while not should_stop():
                self._store(self._next_batch(), should_stop)
                if time.monotonic() >= review_at:
                    review_at = time.monotonic() + self._gap_s / 2
                    self._review_gaps()
            self._review_gaps()
        finally:
            self._link.close()

    def _subscribe(self, connection: Connection) -> None:
        for site in self._share.sites or "+":
            for topic in TOPICS:
                connection.subscribe(f"edged/{site}/{topic}", None)
        self._connection = connection

    def _next_batch(self) -> list[tuple[Connection, MQTTMessage]]:
        batch = []
        with suppress(Empty):
            batch.append(self._inbox.get(timeout=IDLE_S))
            while len(batch) < BATCH:
                batch.append(self._inbox.get_nowait())
        return batch

    def _store(
        self, batch: list[tuple[Connection, MQTTMessage]], should_stop: Callable[[], bool]
    ) -> None:
        records, complaint = list(filter(None, (self._read(got) for _, got in batch))), ""
        while records:
            try:
                stored = self._archive.add(records)
            except UserError as error:
                if complaint != (complaint := str(error)):
                    log.error("%s; the broker keeps the messages meanwhile", error)
                if should_stop():
                    return
                time.sleep(RETRY_S)
            else:
                self.tally.update(stored=stored, repeated=len(records) - stored)
                break
        for connection, got in batch:
            connection.acknowledge(got)

    def _read(self, got: MQTTMessage) -> Record | None:
        try:
            topic = got.topic
        except UnicodeDecodeError:
            topic = "edged/?"
        if not self._share.holds(topic.split("/")[1]):
            return None
        if (record := record_of(topic, bytes(got.payload))) is None:
            self.tally["bad"] += 1
            if self.tally["bad"].bit_count() == 1:  # ever more seldom
                log.warning("%d bad messages, the last on %r", self.tally["bad"], topic[:100])
        return record

    def _review_gaps(self) -> None:
        """A gap that shrinks is a backlog on its way. One that stays is asked for."""
        now = time.monotonic()
        with suppress(UserError):
            found = (gap for gap in self._archive.gaps() if self._share.holds(gap.site))
            self._gaps = {gap: self._gaps.get(gap, (now + self._gap_s, 0)) for gap in found}
        self.tally["gaps"] = len(self._gaps)
        spans: dict[str, tuple[int, int]] = {}  # a box sends one at a time, for all its lanes
        for gap, (due_at, times) in self._gaps.items():
            span = gap.from_ms, gap.to_ms
            if due_at <= now and self._connection and spans.setdefault(gap.site, span) == span:
                self._gaps[gap] = now + ASK_AGAIN_S * 2 ** min(times, 8), times + 1
        for site, (from_ms, to_ms) in spans.items():
            log.warning("%s has a gap from %s to %s: asking for it", site, utc(from_ms), utc(to_ms))
            request = history_request(from_ms, to_ms, ["interval", "incident"])
            if self._connection:
                self._connection.publish(Message(f"edged/{site}/history/get", json.dumps(request)))


def history_request(from_ms: int, to_ms: int, kinds: list[str]) -> dict[str, object]:
    return {"request_id": str(uuid.uuid4()), "from": utc(from_ms), "to": utc(to_ms), "kinds": kinds}
