"""Carries messages through the outbox to the broker, so that the frames wait for neither."""

from __future__ import annotations

import logging
import sqlite3
import threading
import time
from collections.abc import Iterable
from functools import partial
from queue import SimpleQueue

from edged.config.model import MqttConfig
from edged.errors import UserError
from edged.uplink.client import BrokerLink
from edged.uplink.messages import Message, status_message
from edged.uplink.outbox import Outbox

log = logging.getLogger(__name__)

IN_FLIGHT = 16  # paho's own queue is unbounded and in memory, so it gets no more than this
POLL_S = 0.02


class Courier:
    """Other threads only queue errands. The courier's thread runs them, and owns all the state."""

    def __init__(self, config: MqttConfig, site: str, outbox: Outbox) -> None:
        self._online = status_message(site, "online")
        self._outbox = outbox
        self._errands: SimpleQueue[partial[None]] = SimpleQueue()
        self._unstored: list[Message] = []
        self._accepted: list[int] = []
        self._in_flight: dict[int, int | None] = {}  # paho's number to the outbox's
        self._handed_over = 0
        self._health: Message | None = None
        self._running = True
        self._failure: sqlite3.Error | None = None
        self._link = BrokerLink(
            config,
            site,
            on_connected=lambda: self._errands.put(partial(self._greet)),
            on_accepted=lambda number: self._errands.put(partial(self._note_accepted, number)),
        )
        self._thread = threading.Thread(target=self._work, name="courier", daemon=True)
        self._thread.start()

    @property
    def backlog(self) -> int:
        return self._outbox.backlog

    def send(self, messages: Iterable[Message]) -> None:
        """Store these, and deliver them when the broker can be reached."""
        self._raise_failure()
        self._errands.put(partial(self._unstored.extend, list(messages)))

    def report_health(self, message: Message) -> None:
        """Only the newest is worth sending, so it is not stored."""
        self._errands.put(partial(setattr, self, "_health", message))

    def close(self, patience_s: float) -> None:
        """Deliver what is left, giving up once the broker has accepted nothing for `patience_s`."""
        stored = threading.Event()
        self._errands.put(partial(self._store))
        self._errands.put(partial(stored.set))
        while self._thread.is_alive() and not stored.wait(POLL_S):
            pass
        backlog, deadline = self.backlog, time.monotonic() + patience_s
        while backlog and self._thread.is_alive() and time.monotonic() < deadline:
            time.sleep(POLL_S)
            if self.backlog < backlog:
                backlog, deadline = self.backlog, time.monotonic() + patience_s
        self._errands.put(partial(setattr, self, "_running", False))
        self._thread.join()
        self._link.close()
        self._outbox.close()
        self._raise_failure()
        if self.backlog:
            log.warning("%d messages wait in %s for the next run", self.backlog, self._outbox.path)

    def _raise_failure(self) -> None:
        if self._failure:
            raise UserError(f"cannot write to the outbox {self._outbox.path}: {self._failure}")

    def _work(self) -> None:
        try:
            while self._running:
                self._errands.get()()
                while not self._errands.empty():
                    self._errands.get()()
                self._store()
                if self._running and self._link.connected:
                    self._hand_over()
        except sqlite3.Error as error:
            self._failure = error

    def _greet(self) -> None:
        self._in_flight[self._link.publish(self._online, retain=True)] = None

    def _note_accepted(self, number: int) -> None:
        if (stored_as := self._in_flight.pop(number, None)) is not None:
            self._accepted.append(stored_as)

    def _store(self) -> None:
        if self._unstored or self._accepted:
            self._outbox.exchange(self._unstored, self._accepted)
            self._unstored.clear()
            self._accepted.clear()

    def _hand_over(self) -> None:
        if self._health and len(self._in_flight) < IN_FLIGHT:
            self._in_flight[self._link.publish(self._health)] = None
            self._health = None
        room = max(0, IN_FLIGHT - len(self._in_flight))
        for number, message in self._outbox.after(self._handed_over, room):
            self._in_flight[self._link.publish(message)] = self._handed_over = number
