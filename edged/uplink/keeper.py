"""Writes to the outbox and keeps it within bounds, whatever the disk does."""

from __future__ import annotations

import logging
import sqlite3
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress

from edged.config.model import StoreConfig
from edged.uplink.messages import Message
from edged.uplink.outbox import Checkpoint, Outbox, is_corruption
from edged.uplink.restamping import Restamper

log = logging.getLogger(__name__)

MOST_UNSTORED = 20_000
MOST_UNNOTED = 500  # acceptances ride with the next write; a kill only makes them go out again
RETRY_S = 2.0
TIDY_PERIOD_S = 600.0
MS_PER_DAY = 86_400_000


class Keeper:
    """While writes fail, messages wait in `unstored`."""

    def __init__(self, outbox: Outbox, limits: StoreConfig) -> None:
        self.outbox = outbox
        self.limits = limits
        self.unstored: list[Message] = []
        self.accepted: list[int] = []
        self.error: str | None = None
        self.used_bytes = 0
        self.renewed = False  # the outbox has been opened afresh, with other numbers
        self._checkpoint: Checkpoint | None = None
        self._retry_at_s = self._tidy_at_s = 0.0

    @property
    def backlog(self) -> int:
        return max(0, self.outbox.backlog - len(self.accepted)) + len(self.unstored)

    def add(self, messages: Iterable[Message], checkpoint: Checkpoint | None) -> None:
        self.unstored += messages
        self._checkpoint = checkpoint or self._checkpoint
        while len(self.unstored) > MOST_UNSTORED:
            vehicles = (n for n, message in enumerate(self.unstored) if message.kind == "vehicle")
            del self.unstored[next(vehicles, 0)]
            self.outbox.discarded += 1

    def write(self, *, everything: bool = False) -> None:
        is_due = (
            self.error or self.unstored or self._checkpoint or len(self.accepted) >= MOST_UNNOTED
        )
        if not everything and (not is_due or time.monotonic() < self._retry_at_s):
            return
        with self.surviving():
            if not self.outbox.is_open:
                self.outbox.open()
                self.outbox.begin_run(0, 0)
                self.renewed = True
            self.outbox.exchange(self.unstored, self.accepted, self._checkpoint)
            self.unstored, self.accepted, self._checkpoint = [], [], None
            if self.error:
                log.info("the outbox can be written again")
            self.error = None
            while self.outbox.used_bytes > self.limits.max_mb * 1e6 and self.outbox.make_room():
                pass
            self.used_bytes = self.outbox.used_bytes

    def tidy(self, now_ms: int) -> None:
        if time.monotonic() >= self._tidy_at_s:
            self._tidy_at_s = time.monotonic() + TIDY_PERIOD_S
            with self.surviving():
                self.outbox.forget_before(now_ms - self.limits.keep_days * MS_PER_DAY)

    def restamp(self, restamper: Restamper, spared: Collection[int]) -> None:
        self.write(everything=True)
        with self.surviving():
            self.outbox.restamp(restamper, {*spared, *self.accepted})
        self.unstored = [restamper.moved(message) for message in self.unstored]

    @contextmanager
    def surviving(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if str(error) != self.error:
                log.error("cannot use the outbox %s: %s", self.outbox.path, error)
            self.error, self._retry_at_s = str(error), time.monotonic() + RETRY_S
            with suppress(sqlite3.Error, OSError):
                if is_corruption(error):
                    self.accepted, self.renewed = [], True
                    self.outbox.set_aside(error)
                else:
                    self.outbox.rewind_log()
                    if "full" in str(error):
                        self.outbox.make_room(only_sent=True)
