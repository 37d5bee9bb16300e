"""The session with one broker."""

from __future__ import annotations

import hashlib
import json
import logging
import math
import time
from collections import defaultdict, deque
from collections.abc import Callable
from functools import partial
from typing import Any

from edged.config import limits
from edged.errors import UserError
from edged.uplink.broker_link import BrokerLink
from edged.uplink.connection import Connection
from edged.uplink.delivery import Delivery
from edged.uplink.formats.homeassistant import HomeAssistant
from edged.uplink.messages import Message, status_message
from edged.uplink.outbox import queue_name
from edged.uplink.outbox_writer import OutboxWriter, Routes
from edged.uplink.pacing import Pacer
from edged.uplink.plan import UplinkPlan
from edged.uplink.replay import Replay

log = logging.getLogger(__name__)

ACK_TIMEOUT_S = 30.0  # a node that has lost its cluster may answer pings and nothing else
HEALTH_TOLERANCE_S = 5.0
MAX_QUEUED_REQUESTS = 16

Scheduler = Callable[[Callable[[], object]], None]  # runs a task on the publisher's thread


class Uplink:
    """One broker, with a `Delivery` for each format. Only the publisher's thread may call it."""

    def __init__(
        self,
        plan: UplinkPlan,
        writer: OutboxWriter,
        schedule: Scheduler,
        patches: deque[bytes],
        *,
        backlog_only: bool = False,
    ) -> None:
        """With `backlog_only` it announces nothing and takes no requests."""
        self.plan = plan
        self.refusals = 0
        self._writer, self._schedule, self._patches = writer, schedule, patches
        self._backlog_only = backlog_only
        self._retained = {"status": status_message(plan.site, "online")}
        has_status = "edged" in plan.formats and not backlog_only
        self._will = status_message(plan.site, "offline") if has_status else None
        self._refused: defaultdict[str, dict[str, float]] = defaultdict(dict)
        self._connection: Connection | None = None
        self._deliveries: dict[str, Delivery] = {}
        self._replay, self._requests = Replay(writer), deque[bytes](maxlen=MAX_QUEUED_REQUESTS)
        self._retained_requests = deque[bytes](maxlen=1)
        self._connected_at = time.monotonic()
        self._acked_at = self._health_due_at = 0.0
        self._to_send_singly = 0
        self._link = BrokerLink(self._connect, self._subscribe)

    @property
    def routes(self) -> Routes:
        return {
            queue_name(self.plan.name, name): one.takes for name, one in self.plan.formats.items()
        }

    @property
    def connected(self) -> bool:
        return bool(self._connection and self._connection.alive)

    @property
    def down_for_s(self) -> float:
        """For how long it has had no connection."""
        return 0.0 if self.connected else time.monotonic() - self._connected_at

    @property
    def wait_s(self) -> float:
        """The time until a rate limit lets `send_pending` go on, or infinity."""
        waits = (delivery.pacer.wait_s for delivery in self._deliveries.values())
        return min(waits, default=math.inf) if self.connected else math.inf

    @property
    def warnings(self) -> list[str]:
        """What the broker's limits keep from being delivered."""
        if self._connection and any(one.oversized for one in self._deliveries.values()):
            limit = self._connection.limits.max_packet_bytes
            return [
                f"{self._connection.name} takes packets of only {limit} bytes: larger counts stay"
                " in the outbox, and larger reports are not sent"
            ]
        return []

    @property
    def unacknowledged(self) -> set[int]:
        return {
            number for delivery in self._deliveries.values() for number in delivery.unacknowledged
        }

    def stats(self) -> dict[str, Any]:
        return {
            "name": self.plan.name,
            "connected": self.connected,
            "backlog": sum(map(self._writer.backlog_of, self.routes)),
            "error": None if self.connected else self._link.last_error,
        }

    def replan(self, plan: UplinkPlan) -> None:
        """Switch to a plan for the same broker and formats, and republish discovery messages."""
        before, self.plan = self.plan, plan
        for name, form in plan.formats.items():
            if delivery := self._deliveries.get(name):
                delivery.form, discovery_messages = form, form.discovery_messages()
                delivery.pacer.messages_per_s = plan.config.rate_limit or form.default_rate
                kept = {message.topic for message in discovery_messages}
                gone = [
                    one.topic
                    for one in before.formats[name].discovery_messages()
                    if one.topic not in kept
                ]
                for message in (*discovery_messages, *(Message(topic, "") for topic in gone)):
                    delivery.publish_transient(message, retain=True)

    def announce(self) -> None:
        """Publish the status and the other retained messages."""
        for message in list(self._retained.values()):
            self.publish_transient(message, retain=True)

    def publish_transient(self, message: Message, retain: bool) -> None:
        if retain:
            self._retained[message.kind] = message
        if (own := self._deliveries.get("edged")) is None:
            return
        if message.kind == "health" and self.plan.config.health_s > 2 * HEALTH_TOLERANCE_S:
            if time.monotonic() < self._health_due_at:
                return
            self._health_due_at = time.monotonic() + self.plan.config.health_s - HEALTH_TOLERANCE_S
        own.publish_transient(message, retain=retain)

    def send_pending(self) -> None:
        """Send what each queue has room for, and drop a connection that stopped acking."""
        if not (self._connection and self._connection.alive):
            return
        self._connected_at = time.monotonic()
        for delivery in self._deliveries.values():
            delivery.pacer.run()
        if not self._in_flight:
            self._acked_at = time.monotonic()
        elif time.monotonic() - self._acked_at > ACK_TIMEOUT_S:
            self._connection.close()
        singly = self._to_send_singly > 0
        for delivery in self._deliveries.values():
            if singly and self._in_flight:
                break
            with self._writer.handling_errors():
                delivery.send_pending(singly=singly)
        if own := self._deliveries.get("edged"):
            with self._writer.handling_errors():
                self._answer_requests(own)
                self._replay.send_next(own)

    def close(self) -> None:
        self._link.close(self._will)

    @property
    def _in_flight(self) -> int:
        return sum(delivery.in_flight for delivery in self._deliveries.values())

    def _answer_requests(self, own: Delivery) -> None:
        while self._retained_requests or self._requests:
            if not self._retained_requests:
                request = self._requests.popleft()
            # A retained request is the oldest, and the broker repeats it at each connection.
            elif self._writer.was_answered(_digest(request := self._retained_requests.pop())):
                continue
            if answer := self._replay.answer(request):
                self._writer.was_answered(_digest(request))
                topic = f"edged/{self.plan.site}/history/result"
                own.publish_transient(Message(topic, json.dumps(answer)), retain=False)

    def _start_session(self, connection: Connection) -> None:
        self._writer.write(everything=True)
        unanswered, rate = self._in_flight, self.plan.config.rate_limit
        shared = Pacer(rate) if rate else None
        self._deliveries = {
            name: Delivery(
                connection,
                self._writer,
                queue_name(self.plan.name, name),
                form,
                self._refused[name],
                shared or Pacer(form.default_rate),
            )
            for name, form in self.plan.formats.items()
        }
        self._connection, self._acked_at = connection, time.monotonic()
        deliveries = list(self._deliveries.values())
        connection.on_ack = lambda *answer: self._schedule(
            partial(self._handle_ack, deliveries, *answer)
        )
        if not self._backlog_only:
            self.announce()
            self.replan(self.plan)
        # If a broker disconnects on a refused publish, its answer is lost when others follow. So
        # resend one at a time.
        self._to_send_singly = unanswered + self._in_flight if unanswered else 0

    def _handle_ack(self, deliveries: list[Delivery], mid: int, refusal: str | None) -> None:
        self.refusals += refusal is not None
        self._acked_at = time.monotonic()
        self._to_send_singly = max(self._to_send_singly - 1, 0)
        for delivery in deliveries:
            delivery.handle_ack(mid, refusal)

    # These run on the link's thread, or paho's.

    def _connect(self, first_host: int) -> Connection:
        return Connection(self.plan.config, self.plan.client_id, self._will, first=first_host)

    def _subscribe(self, connection: Connection) -> None:
        plan, listeners = self.plan, dict[str, Callable[[str, bytes], None]]()
        history = f"edged/{plan.site}/history/get"
        once = {history: partial(self._enqueue, self._retained_requests)}
        if "edged" in plan.formats and plan.takes_patches:
            listeners[f"edged/{plan.site}/config/set"] = partial(self._enqueue, self._patches)
        if "edged" in plan.config.format:
            listeners[history] = partial(self._enqueue, self._requests)
        if isinstance(form := plan.formats.get("homeassistant"), HomeAssistant):
            listeners[form.birth_topic] = self._on_birth
        for topic, listener in () if self._backlog_only else listeners.items():
            try:  # the session is not persistent, so QoS 1 would only load a cluster
                connection.subscribe(topic, listener, qos=0, on_retained=once.get(topic))
            except UserError as error:
                log.warning("%s", error)
        self._schedule(partial(self._start_session, connection))

    def _enqueue(self, waiting: deque[bytes], _topic: str, payload: bytes) -> None:
        if payload:  # an empty one only clears what is retained
            waiting.append(payload[: limits.PATCH_BYTES + 1])
            self._schedule(lambda: None)

    def _on_birth(self, _topic: str, payload: bytes) -> None:
        if payload == b"online":
            self._schedule(lambda: self.replan(self.plan))


def _digest(request: bytes) -> str:
    return hashlib.sha256(request).hexdigest()[:32]
