"""Carries messages through the outbox to the brokers, so that the frames wait for none."""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from edged.config.model import StoreConfig
from edged.config.mqtt import MAIN_UPLINK, MqttConfig
from edged.uplink.formats.format import Place
from edged.uplink.keeper import Keeper
from edged.uplink.messages import Message
from edged.uplink.outbox import Checkpoint, Outbox
from edged.uplink.plan import Plan
from edged.uplink.restamping import Restamper
from edged.uplink.uplink import Uplink

log = logging.getLogger(__name__)

POLL_S, IDLE_S = 0.02, 1.0
WAITING_PATCHES = 32


class Courier:
    """Other threads only queue errands. The courier's thread runs them, and owns all the state."""

    def __init__(
        self, config: MqttConfig | Sequence[Plan], site: str, outbox: Outbox, store: StoreConfig
    ) -> None:
        """Give one broker, or the plans of all."""
        self.patches: deque[bytes] = deque(maxlen=WAITING_PATCHES)
        self._site = site
        self._keeper = Keeper(outbox, store)
        self._errands: SimpleQueue[Callable[[], object]] = SimpleQueue()
        self._uplinks: dict[str, Uplink] = {}
        self._retained: dict[str, Message] = {}
        self._running = True
        self._relink(self._plans(config))
        self._thread = threading.Thread(target=self._work, name="courier", daemon=True)
        self._thread.start()

    @property
    def backlog(self) -> int:
        return self._keeper.backlog

    @property
    def connected(self) -> bool:
        return all(uplink.connected for uplink in self._uplinks.values())

    def figures(self) -> dict[str, Any]:
        """For the health message."""
        return {
            "backlog": self.backlog,
            "store_mb": round(self._keeper.used_bytes / 1e6, 1),
            "store_error": self._keeper.error,
            "discarded": self._keeper.outbox.discarded,
            "refused": sum(uplink.refusals for uplink in self._uplinks.values()),
            "uplinks": [uplink.figures() for uplink in self._uplinks.values()],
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
        def restamp() -> None:
            awaited = set[int]().union(*(uplink.awaited for uplink in self._uplinks.values()))
            self._keeper.restamp(restamper, awaited)

        self._errands.put(restamp)

    def tidy(self, now_ms: int) -> None:
        self._errands.put(partial(self._keeper.tidy, now_ms))

    def limit_store(self, store: StoreConfig) -> None:
        self._keeper.limits = store

    def change_broker(self, config: MqttConfig | Sequence[Plan]) -> None:
        """An uplink whose config is the same stays connected."""
        self._errands.put(partial(self._relink, self._plans(config)))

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
        for uplink in self._uplinks.values():
            uplink.close()
        self._keeper.write(everything=True)
        self._keeper.outbox.close()
        if lost := sum(len(self._keeper.unstored(queue)) for queue in self._keeper.routes):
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
            for uplink in self._uplinks.values() if self._running else ():
                uplink.hand_over()

    def _plans(self, config: MqttConfig | Sequence[Plan]) -> Sequence[Plan]:
        if isinstance(config, MqttConfig):
            return [Plan.of(MAIN_UPLINK, config, Place(self._site))]
        return config

    def _relink(self, plans: Sequence[Plan]) -> None:
        before, uplinks = dict(self._uplinks), {}
        for plan in plans:
            if (old := before.get(plan.name)) and old.plan.connects_as(plan):
                uplinks[plan.name] = before.pop(plan.name)
                if plan != old.plan:
                    old.replan(plan)
        for uplink in before.values():
            uplink.close()
        self._uplinks = {
            plan.name: uplinks.get(plan.name) or self._new_uplink(plan) for plan in plans
        }
        self._keeper.write(everything=True)
        self._keeper.routes = {
            queue: takes for one in self._uplinks.values() for queue, takes in one.routes.items()
        }
        self._keeper.write(everything=True)

    def _new_uplink(self, plan: Plan) -> Uplink:
        uplink = Uplink(plan, self._keeper, self._errands.put, self.patches)
        for message in self._retained.values() if plan.is_main else ():
            uplink.tell(message, retain=True)
        return uplink

    def _tell(self, message: Message, retain: bool) -> None:
        if retain:
            self._retained[message.kind] = message
        for uplink in self._uplinks.values():
            if uplink.plan.is_main or not retain:  # the config is for those who may change it
                uplink.tell(message, retain)
