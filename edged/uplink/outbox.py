"""Messages that the broker has not yet accepted, kept on disk in order."""

from __future__ import annotations

import sqlite3
from collections.abc import Sequence
from pathlib import Path

from edged.errors import UserError
from edged.uplink.messages import Message

FORMAT_VERSION = 1
LAYOUT = f"""
    BEGIN;
    CREATE TABLE outbox (
        number INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL, payload TEXT NOT NULL
    );
    PRAGMA user_version = {FORMAT_VERSION};
    COMMIT;
"""


class Outbox:
    """For one thread at a time, and one process: a second would send everything twice."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._store = sqlite3.connect(path, timeout=0, check_same_thread=False)
            self._prepare()
        except OSError as error:
            advice = "set state_dir to a folder that edged may write to"
            raise UserError(f"cannot use {path.parent}: {error.strerror}; {advice}") from None
        except sqlite3.Error as error:
            if "locked" in str(error):
                raise UserError(f"another edged is using {path}: stop it first") from None
            raise UserError(f"cannot open the outbox {path}: {error}") from None
        self.backlog: int = self._store.execute("SELECT count(*) FROM outbox").fetchone()[0]

    def _prepare(self) -> None:
        self._store.execute("PRAGMA locking_mode = EXCLUSIVE")
        version = self._store.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            self._store.close()
            raise UserError(f"{self.path} was written by a later edged: upgrade to read it")
        self._store.execute("PRAGMA journal_mode = WAL")
        if version == 0:
            self._store.executescript(LAYOUT)

    def exchange(self, new: Sequence[Message], accepted: Sequence[int]) -> None:
        """Store the new messages and forget the accepted ones, in one write."""
        with self._store:
            self._store.executemany("INSERT INTO outbox (topic, payload) VALUES (?, ?)", new)
            self._store.executemany("DELETE FROM outbox WHERE number = ?", zip(accepted))
        self.backlog += len(new) - len(accepted)

    def after(self, number: int, most: int) -> list[tuple[int, Message]]:
        query = "SELECT number, topic, payload FROM outbox WHERE number > ? ORDER BY number LIMIT ?"
        return [(row[0], Message(*row[1:])) for row in self._store.execute(query, (number, most))]

    def close(self) -> None:
        self._store.close()
