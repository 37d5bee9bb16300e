"""Carries messages through the outbox to the broker, so that the frames wait for neither."""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from edged.config import limits
from edged.config.model import StoreConfig
from edged.config.mqtt import MqttConfig
from edged.uplink.connection import Connection
from edged.uplink.delivery import Delivery
from edged.uplink.keeper import Keeper
from edged.uplink.link import BrokerLink
from edged.uplink.messages import Message, status_message
from edged.uplink.outbox import Checkpoint, Outbox
from edged.uplink.restamping import Restamper

log = logging.getLogger(__name__)

POLL_S, IDLE_S = 0.02, 1.0
WAITING_PATCHES = 32


class Courier:
    """Other threads only queue errands. The courier's thread runs them, and owns all the state."""

    def __init__(self, config: MqttConfig, site: str, outbox: Outbox, store: StoreConfig) -> None:
        self.patches: deque[bytes] = deque(maxlen=WAITING_PATCHES)
        self._site = site
        self._keeper = Keeper(outbox, store)
        self._errands: SimpleQueue[Callable[[], object]] = SimpleQueue()
        self._delivery: Delivery | None = None
        self._retained = {"status": status_message(site, "online")}
        self._refused = 0
        self._refused_topics: dict[str, float] = {}
        self._running = True
        self._link = self._new_link(config)
        self._thread = threading.Thread(target=self._work, name="courier", daemon=True)
        self._thread.start()

    @property
    def backlog(self) -> int:
        return self._keeper.backlog

    @property
    def connected(self) -> bool:
        return bool(self._delivery and self._delivery.connection.alive)

    def figures(self) -> dict[str, Any]:
        """For the health message."""
        return {
            "backlog": self.backlog,
            "store_mb": round(self._keeper.used_bytes / 1e6, 1),
            "store_error": self._keeper.error,
            "discarded": self._keeper.outbox.discarded,
            "refused": self._refused,
        }

    def send(self, messages: Iterable[Message], checkpoint: Checkpoint | None = None) -> None:
        """Store these together, and deliver the messages when the broker can be reached."""
        if not self._thread.is_alive():
            raise RuntimeError("the courier has stopped")
        self._errands.put(partial(self._keeper.add, list(messages), checkpoint))

    def tell(self, message: Message, *, retain: bool = False) -> None:
        """It is not stored. One that is retained is told again on each connection."""
        self._errands.put(partial(self._tell, message, retain))

    def restamp(self, restamper: Restamper) -> None:
        self._errands.put(
            lambda: self._keeper.restamp(
                restamper, self._delivery.awaited if self._delivery else ()
            )
        )

    def tidy(self, now_ms: int) -> None:
        self._errands.put(partial(self._keeper.tidy, now_ms))

    def limit_store(self, store: StoreConfig) -> None:
        self._keeper.limits = store

    def change_broker(self, config: MqttConfig) -> None:
        self._errands.put(partial(self._relink, config))

    def close(self, patience_s: float, hurry: Callable[[], bool] = lambda: False) -> None:
        """Deliver what is left, giving up once the broker has accepted nothing for `patience_s`.

        In a hurry it gives up after that time in any case.
        """
        stored = threading.Event()
        self._errands.put(partial(self._keeper.write, everything=True))
        self._errands.put(stored.set)
        while self._thread.is_alive() and not stored.wait(POLL_S):
            pass
        backlog, deadline = self.backlog, time.monotonic() + patience_s
        while self.backlog and self._thread.is_alive() and time.monotonic() < deadline:
            time.sleep(POLL_S)
            if self.backlog < backlog and not hurry():
                backlog, deadline = self.backlog, time.monotonic() + patience_s
        self._errands.put(partial(setattr, self, "_running", False))
        self._thread.join()
        self._link.close()
        self._keeper.write(everything=True)
        self._keeper.outbox.close()
        if lost := len(self._keeper.unstored):
            log.error("%d messages could be neither stored nor sent", lost)
        if left := self.backlog - lost:
            log.warning("%d messages wait in %s for the next run", left, self._keeper.outbox.path)

    def _work(self) -> None:
        while self._running:
            with suppress(Empty):
                self._errands.get(timeout=IDLE_S)()
                while True:
                    self._errands.get_nowait()()
            self._keeper.write()
            if self._running and self._delivery:
                with self._keeper.surviving():
                    self._delivery.hand_over()

    def _new_link(self, config: MqttConfig) -> BrokerLink:
        return BrokerLink(
            config,
            self._site,
            lambda connection: self._errands.put(partial(self._greet, connection)),
            lambda patch: self.patches.append(patch[: limits.PATCH_BYTES + 1]),
        )

    def _relink(self, config: MqttConfig) -> None:
        self._link.close()
        self._refused_topics.clear()
        self._link = self._new_link(config)

    def _greet(self, connection: Connection) -> None:
        self._keeper.write(everything=True)
        delivery = self._delivery = Delivery(connection, self._keeper, self._refused_topics)
        connection.on_answer = lambda *answer: self._errands.put(
            partial(self._note_answer, delivery, *answer)
        )
        for message in self._retained.values():
            delivery.tell(message, retain=True)

    def _note_answer(self, delivery: Delivery, mid: int, refusal: str | None) -> None:
        self._refused += refusal is not None
        delivery.note_answer(mid, refusal)

    def _tell(self, message: Message, retain: bool) -> None:
        if retain:
            self._retained[message.kind] = message
        if self._delivery:
            self._delivery.tell(message, retain=retain)
