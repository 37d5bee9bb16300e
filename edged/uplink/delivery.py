"""What goes out on one connection, and in what order."""

from __future__ import annotations

import logging
import time
from contextlib import suppress
from itertools import islice

from edged.uplink.connection import Connection
from edged.uplink.keeper import Keeper
from edged.uplink.messages import Message

log = logging.getLogger(__name__)

IN_FLIGHT = 18  # mosquitto takes 20 at a time
BACKLOG_IN_FLIGHT = 12  # the rest is kept for live messages
REFUSED_RETRY_S = 60.0


class Delivery:
    """The backlog is what was stored before the connection. It and the live messages keep order."""

    _old_at: int
    _old_end: int
    _live_at: int
    _passed_over: bool  # there are messages behind those places that can go now

    def __init__(self, connection: Connection, keeper: Keeper, refused: dict[str, float]) -> None:
        """`refused` holds topics, with when to try each again. It outlives a connection, which
        some brokers close after a few refusals."""
        self.connection = connection
        self._keeper = keeper
        self._refused = refused
        # By paho's number: the outbox's, if it has one, and the message.
        self._in_flight: dict[int, tuple[int | None, Message]] = {}
        self._start_again()

    @property
    def awaited(self) -> set[int]:
        """The outbox's numbers that the broker may already have."""
        return {number for number, _ in self._in_flight.values() if number is not None}

    def tell(self, message: Message, *, retain: bool) -> None:
        has_room = len(self._in_flight) <= IN_FLIGHT and message.topic not in self._refused
        if self.connection.alive and (retain or has_room):
            self._publish(None, message, retain=retain)

    def hand_over(self) -> None:
        keeper = self._keeper
        if keeper.renewed:
            keeper.renewed, self._in_flight, self._passed_over = False, {}, True
        if not self.connection.alive or (self._passed_over and self._in_flight):
            return
        if self._passed_over:
            keeper.write(everything=True)
            self._start_again()
        self._live_at = self._send_on(self._live_at, keeper.outbox.newest, IN_FLIGHT)
        if keeper.error:
            self._send_unstored()
        self._try_refused()
        self._old_at = self._send_on(self._old_at, self._old_end, BACKLOG_IN_FLIGHT)

    def note_answer(self, mid: int, refusal: str | None) -> None:
        if mid not in self._in_flight:
            return
        number, message = self._in_flight.pop(mid)
        if refusal:
            if message.topic not in self._refused:
                log.error("the broker refuses %s (%s): check its ACL", message.topic, refusal)
            self._refused[message.topic] = time.monotonic() + REFUSED_RETRY_S
            return
        self._passed_over |= self._refused.pop(message.topic, None) is not None
        if number is not None:
            self._keeper.accepted.append(number)
        else:
            with suppress(ValueError):
                self._keeper.unstored.remove(message)

    def _start_again(self) -> None:
        self._old_at, self._passed_over = 0, False
        self._old_end = self._live_at = self._keeper.outbox.newest

    def _send_on(self, after: int, up_to: int, window: int) -> int:
        """Returns the number that it has reached."""
        room = window - len(self._in_flight)
        if room <= 0 or after >= up_to:
            return after
        rows = self._keeper.outbox.unsent(after, up_to, room, but=self._refused)
        for number, message in rows:
            self._publish(number, message)
        return rows[-1][0] if rows else up_to

    def _send_unstored(self) -> None:
        """They cannot be stored first, and are better sent than kept."""
        flying = [message for _, message in self._in_flight.values()]
        waiting = (one for one in self._keeper.unstored if one.topic not in self._refused)
        for message in islice(
            (one for one in waiting if one not in flying), max(0, IN_FLIGHT - len(flying))
        ):
            self._publish(None, message)

    def _try_refused(self) -> None:
        """With one message, to see whether a topic is allowed by now."""
        topic = next((one for one, at in self._refused.items() if at < time.monotonic()), None)
        if topic and len(self._in_flight) < IN_FLIGHT:
            self._refused[topic] = time.monotonic() + REFUSED_RETRY_S
            if first := self._keeper.outbox.first_unsent(topic):
                self._publish(*first)
            else:
                del self._refused[topic]

    def _publish(self, number: int | None, message: Message, *, retain: bool = False) -> None:
        self._in_flight[self.connection.publish(message, retain=retain).mid] = number, message
