"""One broker, with a queue for each of its formats. Only the courier's thread may call it."""

from __future__ import annotations

import json
import logging
import time
from collections import defaultdict, deque
from collections.abc import Callable
from functools import partial
from typing import Any

from edged.config import limits
from edged.errors import UserError
from edged.uplink.connection import Connection
from edged.uplink.delivery import Delivery
from edged.uplink.formats.homeassistant import HomeAssistant
from edged.uplink.keeper import Keeper, Routes
from edged.uplink.link import BrokerLink
from edged.uplink.messages import Message, status_message
from edged.uplink.outbox import queue_name
from edged.uplink.plan import Plan
from edged.uplink.replay import Replay

log = logging.getLogger(__name__)

UNANSWERED_S = 30.0  # a node that has lost its cluster may answer pings and nothing else
HEALTH_SLACK_S = 5.0
WAITING_REQUESTS = 16

Later = Callable[[Callable[[], object]], None]  # has the courier's thread do it


class Uplink:
    def __init__(self, plan: Plan, keeper: Keeper, later: Later, patches: deque[bytes]) -> None:
        self.plan = plan
        self.refusals = 0
        self._keeper, self._later, self._patches = keeper, later, patches
        self._retained = {"status": status_message(plan.site, "online")}
        self._will = status_message(plan.site, "offline") if "edged" in plan.formats else None
        self._refused: defaultdict[str, dict[str, float]] = defaultdict(dict)
        self._connection: Connection | None = None
        self._deliveries: dict[str, Delivery] = {}
        self._replay, self._requests = Replay(keeper.outbox), deque[bytes](maxlen=WAITING_REQUESTS)
        self._answered_at = self._health_due_at = 0.0
        self._to_send_singly = 0
        self._link = BrokerLink(self._connect, self._listen)

    @property
    def routes(self) -> Routes:
        return {
            queue_name(self.plan.name, name): one.takes for name, one in self.plan.formats.items()
        }

    @property
    def connected(self) -> bool:
        return bool(self._connection and self._connection.alive)

    @property
    def awaited(self) -> set[int]:
        return {number for delivery in self._deliveries.values() for number in delivery.awaited}

    def figures(self) -> dict[str, Any]:
        return {
            "name": self.plan.name,
            "connected": self.connected,
            "backlog": sum(map(self._keeper.backlog_of, self.routes)),
            "error": None if self.connected else self._link.complaint,
        }

    def replan(self, plan: Plan) -> None:
        """For other lanes, on the same broker and in the same formats."""
        before, self.plan = self.plan, plan
        for name, form in plan.formats.items():
            if delivery := self._deliveries.get(name):
                delivery.form, greetings = form, form.greetings()
                kept = {message.topic for message in greetings}
                gone = [
                    one.topic for one in before.formats[name].greetings() if one.topic not in kept
                ]
                for message in (*greetings, *(Message(topic, "") for topic in gone)):
                    delivery.tell(message, retain=True)

    def tell(self, message: Message, retain: bool) -> None:
        if retain:
            self._retained[message.kind] = message
        if (own := self._deliveries.get("edged")) is None:
            return
        if message.kind == "health" and self.plan.config.health_s > 2 * HEALTH_SLACK_S:
            if time.monotonic() < self._health_due_at:
                return
            self._health_due_at = time.monotonic() + self.plan.config.health_s - HEALTH_SLACK_S
        own.tell(message, retain=retain)

    def hand_over(self) -> None:
        if not (self._connection and self._connection.alive):
            return
        if not self._in_flight:
            self._answered_at = time.monotonic()
        elif time.monotonic() - self._answered_at > UNANSWERED_S:
            self._connection.close()
        singly = self._to_send_singly > 0
        for delivery in self._deliveries.values():
            if singly and self._in_flight:
                break
            with self._keeper.surviving():
                delivery.hand_over(singly=singly)
        if own := self._deliveries.get("edged"):
            with self._keeper.surviving():
                self._answer_requests(own)
                self._replay.go_on(own)

    def close(self) -> None:
        self._link.close(self._will)

    @property
    def _in_flight(self) -> int:
        return sum(delivery.in_flight for delivery in self._deliveries.values())

    def _answer_requests(self, own: Delivery) -> None:
        while self._requests:
            if answer := self._replay.answer(self._requests.popleft()):
                topic = f"edged/{self.plan.site}/history/result"
                own.tell(Message(topic, json.dumps(answer)), retain=False)

    def _greet(self, connection: Connection) -> None:
        self._keeper.write(everything=True)
        unanswered = self._in_flight
        self._deliveries = {
            name: Delivery(
                connection,
                self._keeper,
                queue_name(self.plan.name, name),
                form,
                self._refused[name],
            )
            for name, form in self.plan.formats.items()
        }
        self._connection, self._answered_at = connection, time.monotonic()
        deliveries = list(self._deliveries.values())
        connection.on_answer = lambda *answer: self._later(
            partial(self._note_answer, deliveries, *answer)
        )
        for message in list(self._retained.values()):
            self.tell(message, retain=True)
        self.replan(self.plan)
        # A broker that hangs up on a refused publish loses its answer if others follow unread.
        self._to_send_singly = unanswered + self._in_flight if unanswered else 0

    def _note_answer(self, deliveries: list[Delivery], mid: int, refusal: str | None) -> None:
        self.refusals += refusal is not None
        self._answered_at = time.monotonic()
        self._to_send_singly = max(self._to_send_singly - 1, 0)
        for delivery in deliveries:
            delivery.note_answer(mid, refusal)

    # These run on the link's thread, or paho's.

    def _connect(self, first_host: int) -> Connection:
        # With a fixed id the broker ends a dead connection, and sends its will, before our online.
        name = f"edged-{self.plan.site}" + ("" if self.plan.is_main else f"-{self.plan.name}")
        return Connection(self.plan.config, name, self._will, first=first_host)

    def _listen(self, connection: Connection) -> None:
        plan, listeners = self.plan, dict[str, Callable[[str, bytes], None]]()
        if "edged" in plan.formats and plan.is_main:
            listeners[f"edged/{plan.site}/config/set"] = partial(self._queue_up, self._patches)
        if "edged" in plan.config.format:
            listeners[f"edged/{plan.site}/history/get"] = partial(self._queue_up, self._requests)
        if isinstance(form := plan.formats.get("homeassistant"), HomeAssistant):
            listeners[form.birth_topic] = self._hear_birth
        for topic, listener in listeners.items():
            try:  # nothing is kept for us while we are away, so QoS 1 would only load a cluster
                connection.subscribe(topic, listener, qos=0)
            except UserError as error:
                log.warning("%s", error)
        self._later(partial(self._greet, connection))

    def _queue_up(self, waiting: deque[bytes], _topic: str, payload: bytes) -> None:
        if payload:  # an empty one only clears what is retained
            waiting.append(payload[: limits.PATCH_BYTES + 1])
            self._later(lambda: None)

    def _hear_birth(self, _topic: str, payload: bytes) -> None:
        if payload == b"online":
            self._later(lambda: self.replan(self.plan))
