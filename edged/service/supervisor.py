"""Talking to systemd, where it started us: readiness, the watchdog, a status line, the journal."""

from __future__ import annotations

import logging
import os
import sys
import time
from contextlib import suppress
from importlib import import_module
from typing import Any

from edged.errors import UserError

FEED_PERIOD_S = 1.0


class Supervisor:
    def __init__(self) -> None:
        self._daemon: Any = None
        self._fed_at = 0.0
        if "NOTIFY_SOCKET" in os.environ:
            try:
                self._daemon = import_module("systemd.daemon")
            except ImportError:
                raise UserError("a Type=notify unit needs the extra edged[systemd]") from None

    def feed_watchdog(self) -> None:
        """Call it from the work loop alone, so that a hung loop is found out."""
        if time.monotonic() - self._fed_at >= FEED_PERIOD_S:
            self._fed_at = time.monotonic()
            self.tell("WATCHDOG=1")

    def tell(self, state: str) -> None:
        if self._daemon:
            with suppress(OSError):
                self._daemon.notify(state.replace("\n", " "))


def log_to_journal(site: str) -> None:
    """With fields to filter by, if that is where stderr goes."""
    stream = os.fstat(sys.stderr.fileno())
    if os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}":
        with suppress(ImportError):
            journal = import_module("systemd.journal")
            handler = journal.JournalHandler(SYSLOG_IDENTIFIER="edged", EDGED_SITE=site)
            logging.getLogger().handlers = [handler]
