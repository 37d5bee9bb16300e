"""Batches writes to the outbox, bounds its size, and survives disk errors."""

from __future__ import annotations

import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress

from edged.config.model import StoreConfig
from edged.errors import UserError
from edged.uplink.messages import Message
from edged.uplink.outbox import MAIN_QUEUE, Checkpoint, Outbox, PendingMessage, is_corruption
from edged.uplink.restamping import Restamper
from edged.uplink.salvage import SalvagedMessage

log = logging.getLogger(__name__)

MAX_UNSTORED = 20_000
# Acknowledgements are saved with the next write; a kill only causes duplicates.
MAX_UNSAVED_ACKS = 500
RETRY_S = 2.0
RECOVERY_STEP_S = 0.05
MAX_UNREACHABLE = 1000  # in memory at a time, from a database that is shut
PRUNE_PERIOD_S = 600.0
MS_PER_DAY = 86_400_000
TIMED_KINDS = ("vehicle", "incident", "interval")

Routes = dict[str, Callable[[str], bool]]  # for each queue, whether it takes a kind of message


class OutboxWriter:
    """The only user of the outbox during a run. While writes fail, messages wait in memory."""

    def __init__(self, outbox: Outbox, limits: StoreConfig) -> None:
        self._outbox = outbox
        self.limits = limits
        self.routes: Routes = {MAIN_QUEUE: lambda _: True}
        self.error: str | None = None
        self.used_bytes = 0
        self.delivered = 0  # since the start
        self._unstored: list[PendingMessage] = []
        self._accepted: dict[str, list[int]] = {}
        self._checkpoint: Checkpoint | None = None
        self._counting = threading.Lock()
        self._backlogs_before: dict[str, int] | None = None
        self._retry_at_s = self._prune_at_s = 0.0
        self._answered: set[str] = set()  # while the outbox cannot remember them
        self._unreachable: Iterator[list[SalvagedMessage]] | None = None
        if not outbox.is_open and not outbox.is_later:
            self._unreachable = outbox.unreachable_messages()

    @property
    def generation(self) -> int:
        """A number that increases when unsent messages turn up behind the newest."""
        return self._outbox.generation

    @property
    def lost(self) -> int:
        """How many unsent messages have ever been lost to damage."""
        return self._outbox.lost

    @property
    def is_recovering(self) -> bool:
        """Whether `recover` has work to do now."""
        if self._unreachable:
            return sum(bool(one.queues) for one in self._unstored) < MAX_UNREACHABLE
        return self._outbox.is_salvaging and time.monotonic() >= self._retry_at_s

    @property
    def backlog(self) -> int:
        return sum(map(self.backlog_of, self.routes))

    @property
    def newest(self) -> int:
        """The number of the message that was stored last."""
        return self._outbox.newest

    @property
    def discarded(self) -> int:
        """How many unsent messages have been deleted for lack of room."""
        return self._outbox.discarded

    def unsent(
        self, queue: str, after: int, up_to: int, limit: int, excluded_topics: Collection[str]
    ) -> list[tuple[int, Message]]:
        """Return a queue's stored messages in a range of numbers, in order."""
        return self._outbox.unsent(after, up_to, limit, excluded_topics, queue)

    def first_unsent(self, queue: str, topic: str) -> tuple[int, Message] | None:
        """Return a queue's oldest stored message on a topic."""
        return self._outbox.first_unsent(topic, queue)

    def count_history(self, kind: str, from_ms: int, to_ms: int, limit: int) -> int:
        """Count stored messages, as `Outbox.count_history` does."""
        return self._outbox.count_history(kind, from_ms, to_ms, limit)

    def history(
        self, kind: str, after: tuple[int, int], to_ms: int, limit: int
    ) -> list[tuple[tuple[int, int], Message]]:
        """Return a page of stored messages, as `Outbox.history` does."""
        return self._outbox.history(kind, after, to_ms, limit)

    def backlog_of(self, queue: str) -> int:
        """Return a queue's length. Other threads may ask too."""
        with self._counting:
            if self._backlogs_before is not None:
                return self._backlogs_before.get(queue, 0)
            stored = self._outbox.backlogs.get(queue, 0) - len(self._accepted.get(queue, ()))
            return max(0, stored) + len(self.unstored(queue))

    def unstored(self, queue: str) -> list[PendingMessage]:
        """Return a queue's messages that are still only in memory."""
        return [pending for pending in self._unstored if queue in pending.queues]

    def add(self, messages: Iterable[Message], checkpoint: Checkpoint | None) -> None:
        """Route messages to their queues, for the next `write`."""
        self._unstored += [
            PendingMessage(one, {queue for queue, takes in self.routes.items() if takes(one.kind)})
            for one in messages
        ]
        self._checkpoint = checkpoint or self._checkpoint
        while len(self._unstored) > MAX_UNSTORED:
            vehicles = (n for n, one in enumerate(self._unstored) if one.message.kind == "vehicle")
            dropped = self._unstored.pop(next(vehicles, 0))
            self._outbox.discarded += len(dropped.queues) if dropped.number is None else 0

    def recover(self) -> None:
        """Take a short step in saving the messages of a database that is damaged or shut."""
        if not self.is_recovering:
            return
        if self._unreachable is None:
            with self.handling_errors():
                self._outbox.salvage(RECOVERY_STEP_S)
            return
        deadline = time.monotonic() + RECOVERY_STEP_S
        while self.is_recovering and time.monotonic() < deadline:
            if (found := next(self._unreachable, None)) is None:
                self._unreachable = None
                return
            for number, message, queues in found:
                if wanted := queues & self.routes.keys():
                    self._unstored.append(PendingMessage(message, wanted, number))

    def reject(self, unreadable: int | PendingMessage) -> None:
        """Give up a message that a format cannot read, and count it as lost."""
        if isinstance(unreadable, int):
            self._outbox.reject(unreadable)
        elif unreadable in self._unstored:
            self._unstored.remove(unreadable)
            self._outbox.add_lost(len(unreadable.queues), "could not be read")

    def was_answered(self, digest: str) -> bool:
        """Return whether a request has been answered before, and remember that it now is."""
        if self._outbox.is_open:
            with self.handling_errors():
                return self._outbox.was_answered(digest) or digest in self._answered
        is_known = digest in self._answered
        self._answered.add(digest)
        return is_known

    def mark_acknowledged(self, queue: str, sent: int | PendingMessage) -> None:
        """Record a delivery. A stored message is given by its number."""
        self.delivered += isinstance(sent, int) or sent.number is None
        if isinstance(sent, int):
            self._accepted.setdefault(queue, []).append(sent)
        elif sent in self._unstored:
            sent.queues.discard(queue)
            if sent.number is not None:
                self.mark_acknowledged(queue, sent.number)
            if not sent.queues:
                self._unstored.remove(sent)

    def write(self, *, everything: bool = False) -> None:
        """Commit the pending changes if that is due, or in any case with `everything`."""
        unsaved_acks = sum(map(len, self._accepted.values()))
        is_due = self.error or self._unstored or self._checkpoint or self._outbox.has_damaged_rows
        is_due = is_due or unsaved_acks >= MAX_UNSAVED_ACKS
        if not everything and (not is_due or time.monotonic() < self._retry_at_s):
            return
        with self.handling_errors():
            if not self._outbox.is_open:
                self._reopen()
            self._outbox.keep_in_place()
            self._outbox.use_queues(self.routes)
            with self._holding_backlogs():
                self._outbox.write(self._unstored, self._accepted, self._checkpoint)
                self._unstored, self._accepted, self._checkpoint = [], {}, None
            self._note(self._outbox.error)
            while self._outbox.used_bytes > self.limits.max_mb * 1e6 and self._outbox.evict():
                pass
            self.used_bytes = self._outbox.used_bytes

    def prune(self, now_ms: int) -> None:
        """Delete expired history, at most every ten minutes."""
        if time.monotonic() >= self._prune_at_s:
            self._prune_at_s = time.monotonic() + PRUNE_PERIOD_S
            with self.handling_errors():
                self._outbox.delete_sent_before(now_ms - self.limits.keep_days * MS_PER_DAY)

    def restamp(self, restamper: Restamper, excluded: Collection[int]) -> None:
        """Correct the times of unsent messages, except the `excluded` numbers."""
        self.write(everything=True)
        routes = self.routes.values()
        unqueued = [kind for kind in TIMED_KINDS if not any(takes(kind) for takes in routes)]
        kept = set(excluded).union(*self._accepted.values())
        if self._outbox.is_open:
            with self.handling_errors():
                self._outbox.restamp(restamper, kept, unqueued)
        for pending in self._unstored:
            if pending.number is None:  # the others were stamped by an earlier run
                pending.message = restamper.moved(pending.message)

    def close(self) -> None:
        """Write what is pending and close the outbox. Log what stays undelivered."""
        self.write(everything=True)
        lost = sum(len(one.queues) for one in self._unstored if one.number is None)
        self._outbox.add_lost(lost, "could be neither stored nor sent")
        self._outbox.close()
        if left := self.backlog - lost:
            log.warning("%d messages wait in %s for the next run", left, self._outbox.path)

    @contextmanager
    def handling_errors(self) -> Iterator[None]:
        """Catch a database error, record it, and try to repair its cause."""
        try:
            yield
        except (sqlite3.Error, UserError) as error:
            self._note(str(error))
            self._retry_at_s = time.monotonic() + RETRY_S
            if not (self._outbox.is_open and isinstance(error, sqlite3.Error)):
                return
            with suppress(sqlite3.Error, UserError):
                if is_corruption(error):
                    self._outbox.quarantine(error)
                else:
                    self._outbox.rewind_log()
                    if "full" in str(error):
                        self._outbox.evict(only_sent=True)
            if not self._outbox.is_open:
                self._unreachable = self._outbox.unreachable_messages()

    def warn_of_idle_queues(self) -> None:
        """Log the unsent messages for which the config has no uplink or format any more."""
        for queue, length in self._outbox.idle_backlogs().items():
            log.warning(
                "%d messages in the queue '%s' stay unsent until that uplink and format are back",
                length,
                queue,
            )

    @contextmanager
    def _holding_backlogs(self) -> Iterator[None]:
        """During a write an acknowledgement counts twice, and a backlog could seem to be gone."""
        before = {queue: self.backlog_of(queue) for queue in self.routes}
        with self._counting:
            self._backlogs_before = before
        try:
            yield
        finally:
            self._backlogs_before = None

    def _reopen(self) -> None:
        self._outbox.open()
        self._outbox.begin_run(0, 0)
        self._unstored = [one for one in self._unstored if one.number is None]
        self._unreachable = None
        if (last := self._outbox.checkpoint) and not last.get("ended"):
            self._outbox.add_lost(1, "checkpoint was out of reach when this run began")

    def _note(self, error: str | None) -> None:
        if error and error != self.error:
            log.error("cannot use the outbox %s: %s", self._outbox.path, error)
        elif self.error and not error:
            log.info("the outbox can be written again")
        self.error = error
