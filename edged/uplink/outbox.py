"""The store-and-forward queue in SQLite: unsent messages, and the history of sent ones."""

from __future__ import annotations

import json
import logging
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from edged.config.mqtt import MAIN_UPLINK
from edged.uplink.integrity import is_corruption as is_corruption
from edged.uplink.messages import Message, milliseconds, time_of
from edged.uplink.outbox_database import Checkpoint as Checkpoint
from edged.uplink.outbox_database import OutboxDatabase
from edged.uplink.restamping import Restamper
from edged.uplink.schema import MAIN_QUEUE as MAIN_QUEUE
from edged.uplink.schema import PAGE_BYTES as PAGE_BYTES
from edged.uplink.stored_rows import CHECKED, COLUMNS, intact_message
from edged.uplink.tally import QueueTally

log = logging.getLogger(__name__)

QUEUED = f'SELECT {COLUMNS} FROM "{{}}" AS queue CROSS JOIN messages USING (number) {CHECKED}'
FIRST = "ORDER BY queue.number LIMIT ?"
BATCH = 500
NEVER_EVICTED = 1000  # so that a full store still passes live vehicles on
EVICTION_ORDER = ("result", "vehicle", "incident", "interval")
MAX_ANSWERED = 1000


@dataclass(eq=False)
class PendingMessage:
    """A message that waits in memory, with the queues that must deliver it."""

    message: Message
    queues: set[str]
    number: int | None = None  # if it comes from a database that cannot be opened


def queue_name(uplink: str, format_name: str) -> str:
    """Return the name of the table that holds a queue's message numbers."""
    is_main = (uplink, format_name) == (MAIN_UPLINK, "edged")
    return MAIN_QUEUE if is_main else f"{MAIN_QUEUE} {uplink} {format_name}"


class Outbox(OutboxDatabase):
    """A site's messages and queues. It never returns a message that is damaged."""

    def __init__(self, path: Path, *, tolerant: bool = False) -> None:
        self.discarded = 0  # unsent messages that were evicted
        self._active = [MAIN_QUEUE]
        self._downtime = range(0)
        self._damaged: set[int] = set()  # the next write deletes them
        super().__init__(path, tolerant=tolerant)

    @property
    def backlogs(self) -> dict[str, int]:
        """The length of each queue that is in use."""
        queues = self._tally.queues if self.is_open else {}
        return {name: queues.get(name, QueueTally()).length for name in self._active}

    @property
    def backlog(self) -> int:
        return sum(self.backlogs.values())

    @property
    def has_damaged_rows(self) -> bool:
        return bool(self._damaged)

    def use_queues(self, queues: Iterable[str]) -> None:
        """Select the active queues. An inactive one keeps its rows until they expire."""
        active = list(queues)
        if not set(active) <= set(self._queue_names):
            with self._transaction() as change:
                for queue in active:
                    change.create_queue(queue)
        self._active = active

    def idle_backlogs(self) -> dict[str, int]:
        """Return the length of each queue that holds messages and is not in use."""
        queues = self._tally.queues.items()
        return {name: one.length for name, one in queues if name not in self._active}

    def begin_run(self, recovered: int, downtime: int) -> None:
        """Mark the next `recovered` messages as the last run's, and `downtime` more as downtime."""
        self._run_start = self.newest + recovered + downtime + 1
        self._downtime = range(self._run_start - downtime, self._run_start)

    def exchange(
        self, new: Sequence[Message], accepted: Sequence[int], checkpoint: Checkpoint | None
    ) -> None:
        """Call `write` for the main queue alone."""
        self.write(
            [PendingMessage(one, {MAIN_QUEUE}) for one in new], {MAIN_QUEUE: accepted}, checkpoint
        )

    def write(
        self,
        new: Sequence[PendingMessage],
        accepted: Mapping[str, Sequence[int]],
        checkpoint: Checkpoint | None,
    ) -> None:
        """Store new messages and the checkpoint, and dequeue accepted ones, in one transaction."""
        if not (new or any(accepted.values()) or checkpoint or self._damaged):
            return
        with self._transaction() as change:
            for number, pending in enumerate(new, self.newest + 1):
                change.insert(number, pending.message, pending.queues.intersection(self._active))
            for queue in accepted.keys() & change.queues.keys():
                change.dequeue(queue, accepted[queue])
            lost = sum(change.delete(sorted(self._damaged)).values())
            if checkpoint:
                state = json.dumps(checkpoint, separators=(",", ":"))
                change.set_checkpoint(self._run_start, state.encode())
        self._damaged = set()
        self.add_lost(lost, f"were damaged in {self.path}")

    def reject(self, number: int) -> None:
        """Give up a stored message as damaged. The next write counts it as lost."""
        self._damaged.add(number)

    def unsent(
        self,
        after: int,
        up_to: int,
        limit: int,
        excluded_topics: Collection[str] = (),
        queue: str = MAIN_QUEUE,
    ) -> list[tuple[int, Message]]:
        """Return up to `limit` of a queue's messages in a range of numbers, in order."""
        placeholders = ",".join("?" * len(excluded_topics))
        wanted = f"queue.number > ? AND queue.number <= ? AND topic NOT IN ({placeholders})"
        return self._queued(queue, wanted, (after, up_to, *excluded_topics), limit)

    def first_unsent(self, topic: str, queue: str = MAIN_QUEUE) -> tuple[int, Message] | None:
        return next(iter(self._queued(queue, "topic = ?", (topic,), 1)), None)

    def count_history(self, kind: str, from_ms: int, to_ms: int, limit: int) -> int:
        """Count the messages of a kind in a span of time, up to `limit`."""
        span = f"kind = '{kind}' AND at_ms >= {from_ms} AND at_ms < {to_ms}"
        return self._one(
            f"SELECT count(*) FROM (SELECT 1 FROM messages WHERE {span} LIMIT {limit})"
        )

    def history(
        self, kind: str, after: tuple[int, int], to_ms: int, limit: int
    ) -> list[tuple[tuple[int, int], Message]]:
        """Return a page of messages, each with its (time, number) as the cursor for the next."""
        query = (
            f"SELECT {COLUMNS}, at_ms FROM messages {CHECKED} WHERE kind = ?"
            " AND (at_ms, number) > (?, ?) AND at_ms < ? ORDER BY at_ms, number"
        )
        rows = islice(self._intact(query, (kind, *after, to_ms)), limit)
        return [((row[-1], row[0]), message) for row, message in rows]

    def last_vehicles(self) -> Iterator[str]:
        """Yield the vehicle payloads of the checkpoint's run, newest first."""
        wanted = "+kind = 'vehicle' AND number >= ?"  # the + keeps SQLite from sorting the index
        query = f"SELECT {COLUMNS} FROM messages {CHECKED} WHERE {wanted} ORDER BY number DESC"
        return (message.payload for _, message in self._intact(query, (self._run_start,)))

    def was_answered(self, digest: str) -> bool:
        """Return whether a request is among the last that were answered, and add it to them."""
        query = "DELETE FROM answered WHERE digest = ?"
        with self._transaction() as change:
            is_known = change.store.execute(query, (digest,)).rowcount > 0
            row = change.store.execute("INSERT INTO answered VALUES (NULL, ?)", (digest,))
            oldest = (row.lastrowid or 0) - MAX_ANSWERED
            change.store.execute("DELETE FROM answered WHERE number <= ?", (oldest,))
        return is_known

    def restamp(
        self, restamper: Restamper, excluded: Collection[int], unqueued: Collection[str] = ()
    ) -> None:
        """Move this run's unsent messages in time, and the end of the downtime before it.

        Messages of the `unqueued` kinds only go into the history. They move with their intervals.
        """
        after = (self._downtime.start or self._run_start) - 1
        moving = f"NOT ({self._is_sent})"
        if unqueued:
            from_ms = self._moving_from_ms(after, excluded, "interval" not in unqueued)
            moving += f" OR (+kind IN ({', '.join(map(repr, unqueued))}) AND at_ms >= {from_ms})"
        wanted = f"number > ? AND ({moving}) ORDER BY number"
        query = f"SELECT {COLUMNS} FROM messages {CHECKED} WHERE {wanted}"
        update = "UPDATE messages SET at_ms = ?, payload = ? WHERE number = ?"
        with self._transaction() as change:
            while rows := list(islice(self._intact(query, (after,)), BATCH)):
                for (after, *_), message in rows:
                    if after not in excluded:
                        moved = restamper.moved(message, only_end=after in self._downtime)
                        change.store.execute(update, (time_of(moved), moved.payload, after))
                        change.sign(after, moved)

    @property
    def used_bytes(self) -> int:
        return (self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")) * PAGE_BYTES

    def delete_sent_before(self, at_ms: int) -> None:
        """Delete one batch of the sent messages that are older than this."""
        done = f"at_ms < {at_ms} AND number < {self.newest} AND {self._is_sent}"
        for kind in EVICTION_ORDER:
            self._delete(f"kind = '{kind}' AND {done}", 10 * BATCH)

    def evict(self, *, only_sent: bool = False) -> bool:
        """Delete one batch of the least valuable messages, and return whether there were any.

        All that was delivered goes before anything that was not.
        """
        old = f"number <= {self.newest - NEVER_EVICTED}"
        conditions = [f"{old} AND {self._is_sent}", *([] if only_sent else [old])]
        return any(
            self._delete(f"kind = '{kind}' AND {condition}", BATCH)
            for condition in conditions
            for kind in EVICTION_ORDER
        )

    def rewind_log(self) -> None:
        """Let the next write reuse the write-ahead log, which cannot grow on a full disk."""
        self._store.execute("PRAGMA wal_checkpoint(RESTART)")

    def _moving_from_ms(self, after: int, excluded: Collection[int], are_queued: bool) -> int:
        """Return the start of the first interval that a restamp moves, which may be the open one.

        Where intervals are not queued, those that ended on a synchronised clock keep their times.
        """
        query = f"SELECT {COLUMNS} FROM messages {CHECKED} WHERE +kind = 'interval' AND number > ?"
        for row, one in self._intact(f"{query} AND NOT ({self._is_sent}) ORDER BY number", [after]):
            if row[0] not in excluded:
                return time_of(one)
        for _, one in self._intact(f"{query} ORDER BY number DESC", [after]):
            interval = json.loads(one.payload)
            if are_queued or interval["clock_synced"]:
                return milliseconds(interval["end"])
        return 0

    def _queued(
        self, queue: str, condition: str, values: Sequence[object], limit: int
    ) -> list[tuple[int, Message]]:
        if not self.is_open or queue not in self._queue_names:
            return []
        query = f"{QUEUED.format(queue)} WHERE {condition} {FIRST}"
        rows = islice(self._intact(query, (*values, -1)), limit)
        return [(row[0], message) for row, message in rows]

    def _intact(self, query: str, values: Sequence[object]) -> Iterator[tuple[Any, Message]]:
        """Yield the rows of a query that starts with `COLUMNS`, each with its message."""
        for row in self._store.execute(query, values):
            if (message := intact_message(*row[:4])) is None:
                self.reject(row[0])
            else:
                yield row, message

    def _delete(self, condition: str, limit: int) -> int:
        query = f"SELECT number FROM messages WHERE {condition} ORDER BY at_ms LIMIT {limit}"
        if not (numbers := [number for (number,) in self._store.execute(query)]):
            return 0
        with self._transaction() as change:
            unsent = change.delete(numbers)
        self.discarded += sum(unsent.get(queue, 0) for queue in self._active)
        return len(numbers)

    @property
    def _is_sent(self) -> str:
        queues = (queue for queue in self._active if queue in self._queue_names)
        return " AND ".join(f'number NOT IN "{queue}"' for queue in queues) or "1"

    def _one(self, query: str) -> int:
        return int(self._store.execute(query).fetchone()[0])
