"""Connections, and the two kinds of transaction."""

import getpass
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event

from engine.store import schema
from engine.store.journal import Transaction

_LOCK_WAIT_SECONDS = 60


class Store:
    """Writers take turns, so ids and journal entries are in the order of their commits."""

    def __init__(self, path: Path) -> None:
        self.where = str(path)
        self._engine = create_engine(
            URL.create("sqlite", database=str(path)), connect_args={"timeout": _LOCK_WAIT_SECONDS}
        )
        event.listen(self._engine, "connect", _configure_sqlite)

    def upgrade(self) -> None:
        with self._begin("BEGIN IMMEDIATE") as db:
            schema.upgrade(db)

    def require_current(self) -> None:
        with self.read() as db:
            schema.require_current(db, self.where)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """One consistent snapshot."""
        with self._begin("BEGIN") as db:
            yield db

    @contextmanager
    def write(
        self, at: datetime, action: str, *, actor: str | None = None, reason: str = ""
    ) -> Iterator[Transaction]:
        """Commits when the block ends, and leaves nothing if it raises."""
        # A read that turns into a write fails at once if another writer is busy; this one waits.
        with self._begin("BEGIN IMMEDIATE") as db:
            transaction = Transaction(db, at, action, actor or login_name(), reason)
            yield transaction
            transaction.close_entry()
        for callback in transaction.on_commit:
            callback()

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _begin(self, statement: str) -> Iterator[Connection]:
        with self._engine.begin() as db:
            db.exec_driver_sql(statement)
            yield db


def _configure_sqlite(connection: Any, _record: object) -> None:
    connection.isolation_level = None
    for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "cache_size=-65536"):
        connection.execute(f"PRAGMA {pragma}")


def login_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"
