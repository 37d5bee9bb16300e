"""Stores a fleet's messages once each, in SQLite or PostgreSQL, with the same SQL."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from edged.errors import UserError
from edged.fleet.records import Record

FORMAT_VERSION = 1
# A span is a stretch of a lane's time that the stored intervals cover without a break.
SCHEMA = (
    "CREATE TABLE IF NOT EXISTS edged_messages (id TEXT NOT NULL, site TEXT NOT NULL, lane TEXT,"
    " kind TEXT NOT NULL, at_ms BIGINT NOT NULL, end_ms BIGINT, payload TEXT NOT NULL,"
    " PRIMARY KEY (site, id))",
    "CREATE INDEX IF NOT EXISTS edged_by_time ON edged_messages (site, kind, at_ms)",
    "CREATE TABLE IF NOT EXISTS edged_spans (site TEXT NOT NULL, lane TEXT NOT NULL,"
    " from_ms BIGINT NOT NULL, to_ms BIGINT NOT NULL)",
    "CREATE INDEX IF NOT EXISTS edged_by_lane ON edged_spans (site, lane, to_ms)",
    f"INSERT INTO edged_format VALUES ({FORMAT_VERSION})",
)
TOUCHING = "FROM edged_spans WHERE site = ? AND lane = ? AND to_ms >= ? AND from_ms <= ?"
GAPS = """
    SELECT site, lane, reached_ms, from_ms FROM (
        SELECT site, lane, from_ms, max(to_ms) OVER (
            PARTITION BY site, lane ORDER BY from_ms
            ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
        ) AS reached_ms FROM edged_spans
    ) AS spans WHERE reached_ms < from_ms ORDER BY site, reached_ms, lane
"""
POSTGRES_LOCK = f"SELECT pg_advisory_xact_lock({0xED6ED})"
POSTGRES_LAID_OUT = "SELECT 1 WHERE to_regclass('edged_format') IS NOT NULL"
SQLITE_LAID_OUT = "SELECT 1 FROM sqlite_master WHERE name = 'edged_format'"
POSTGRES = ("postgresql://", "postgres://")


class Gap(NamedTuple):
    """A span of a lane's time that no stored interval covers."""

    site: str
    lane: str
    from_ms: int
    to_ms: int


class Archive:
    """The fleet's database. Each call is one transaction, which can be retried after an error."""

    def __init__(self, place: str, *, create: bool = True) -> None:
        self._place = place
        self._is_postgres = place.startswith(POSTGRES)
        self._database: Any = None
        self._faults: type[Exception] = sqlite3.Error
        if "://" in place and not self._is_postgres:
            raise UserError("the database must be a file, or postgresql://...")
        if not (create or self._is_postgres or Path(place).is_file()):
            raise UserError(f"there is no database {place}")
        with self._transaction():
            self._lay_out(create)

    def add(self, records: Sequence[Record]) -> int:
        """Store records, and return how many were new."""
        insert = "INSERT INTO edged_messages VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING"
        with self._transaction():
            new = [record for record in records if self._run(insert, *record).rowcount]
            for record in new:
                if record.end_ms is not None:
                    self._cover(record.site, record.lane, record.at_ms, record.end_ms)
        return len(new)

    def gaps(self) -> list[Gap]:
        with self._transaction():
            return [Gap(*row) for row in self._run(GAPS).fetchall()]

    def close(self) -> None:
        if self._database is not None:
            with suppress(self._faults):
                self._database.close()
            self._database = None

    def _cover(self, site: str, lane: str | None, from_ms: int, to_ms: int) -> None:
        where = site, lane, from_ms, to_ms
        spans = [where[2:], *self._run(f"DELETE {TOUCHING} RETURNING from_ms, to_ms", *where)]
        joined = min(span[0] for span in spans), max(span[1] for span in spans)
        self._run("INSERT INTO edged_spans VALUES (?, ?, ?, ?)", site, lane, *joined)

    def _lay_out(self, create: bool) -> None:
        if create:
            if not self._is_postgres:
                self._run("PRAGMA journal_mode = WAL")
            # Collectors that start together must not both do this.
            self._run(POSTGRES_LOCK if self._is_postgres else "BEGIN IMMEDIATE")
            self._run("CREATE TABLE IF NOT EXISTS edged_format (version INTEGER NOT NULL)")
        elif not self._run(POSTGRES_LAID_OUT if self._is_postgres else SQLITE_LAID_OUT).fetchall():
            raise UserError("this database was not made by `edged fleet collect`")
        (version,) = self._run("SELECT max(version) FROM edged_format").fetchone()
        if (version or 0) > FORMAT_VERSION:
            raise UserError("the database was written by a later edged: upgrade to use it")
        for statement in () if version else SCHEMA:
            self._run(statement)

    def _run(self, query: str, *values: object) -> Any:
        return self._database.execute(
            query.replace("?", "%s") if self._is_postgres else query, values
        )

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            self._database = self._database or self._open()
            yield
            self._database.commit()
        except self._faults as error:
            self.close()
            raise UserError(f"cannot use the database: {str(error).splitlines()[0]}") from None

    def _open(self) -> Any:
        if not self._is_postgres:
            database = sqlite3.connect(Path(self._place).absolute(), timeout=10)
            database.execute("PRAGMA synchronous = FULL")
            return database
        try:
            import psycopg
        except ImportError:
            raise UserError("PostgreSQL needs the extra edged[postgres]") from None
        self._faults = psycopg.Error
        # A password with an @ or a / in it would be read as a host, which errors then quote.
        if re.search(r"[@/].*@", self._place.partition("://")[2]):
            raise UserError("write @ and / in the password as %40 and %2F, or use PGPASSWORD")
        try:
            return psycopg.connect(self._place, connect_timeout=10)
        except psycopg.ProgrammingError:  # it would quote the address
            raise UserError("the database's address is not a PostgreSQL URL") from None
