"""One evening through the real daemon, with the default folder destination."""

import os
import sqlite3
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

from bench import synthetic
from bench.bare import Files, Rows
from bench.timing import CLOSEBELL
from engine.store.location import SQLITE_FILE

# Times come from the files and the record, and frequent looks would slow the daemon.
_POLL_SECONDS = 0.5
_SETTLE_SECONDS = 0.5
_PATIENCE_SECONDS = 600
_RECORD = ("files", "observations", "outcomes", "transitions", "publications")


class Evening(NamedTuple):
    day: date
    first_entry: int
    seconds: float
    """From the price file's arrival in the inbox to the last file in the outbox."""
    working_seconds: float
    """Without the fixed wait in which the inbox makes sure that the file is whole."""
    peak_bytes: int


class Desk:
    """A workspace with its levels stored. Each evening is the day after the last."""

    def __init__(self, root: Path, indices: int, start: date) -> None:
        self.root = synthetic.running_workspace(root, indices, start)
        self.database = root / SQLITE_FILE
        self.day = synthetic.LAST_STORED
        self._indices = indices

    def evening(self) -> Evening:
        day = self.day = synthetic.CALENDAR.after(self.day)
        prices = synthetic.write_series(synthetic.prices(day, day), self.root / f"{day}.csv")
        os.sync()
        with self._daemon() as daemon, closing(sqlite3.connect(self.database)) as db:
            (before,) = db.execute("SELECT coalesce(max(id), 0) FROM publications").fetchone()
            self._await_all(daemon, db, "open_days")
            time.sleep(_SETTLE_SECONDS)
            dropped = time.time()
            prices.rename(self.root / "inbox" / prices.name)
            delivered = f"deliveries WHERE state = 'delivered' AND publication > {before}"
            self._await_all(daemon, db, delivered)
            (last,) = db.execute(f"SELECT max(delivered_at) FROM {delivered}").fetchone()
            entry, loaded = db.execute(
                "SELECT id, at FROM journal WHERE action = 'load' ORDER BY id DESC"
            ).fetchone()
            peak_bytes = _stop(daemon)
        written = max(path.stat().st_mtime for each in self._paths(day) for path in each)
        working = datetime.fromisoformat(last) - datetime.fromisoformat(loaded)
        return Evening(day, entry, written - dropped, working.total_seconds(), peak_bytes)

    def rows_of(self, evening: Evening) -> Rows:
        """All that the latest evening added to the database."""
        since = {
            "journal": "id >= ?",
            **dict.fromkeys(_RECORD, "entry >= ?"),
            "deliveries": "publication IN (SELECT id FROM publications WHERE entry >= ?)",
        }
        with closing(sqlite3.connect(self.database)) as db:
            return {
                table: db.execute(
                    f"SELECT * FROM {table} WHERE {test}", [evening.first_entry]
                ).fetchall()
                for table, test in since.items()
            }

    def files_of(self, evening: Evening, moved_to: Path) -> list[Files]:
        return [
            {moved_to / path.relative_to(self.root): path.read_bytes() for path in paths}
            for paths in self._paths(evening.day)
        ]

    def _paths(self, day: date) -> Iterator[list[Path]]:
        return (list(each.rglob(f"*_{day}_*")) for each in (self.root / "outbox").iterdir())

    @contextmanager
    def _daemon(self) -> Iterator["subprocess.Popen[bytes]"]:
        command = [str(CLOSEBELL), "-C", str(self.root), "run", "--clock", f"{self.day}T16:00"]
        with (self.root / "log").open("wb") as log, subprocess.Popen(command, stderr=log) as daemon:
            try:
                yield daemon
            finally:
                daemon.kill()

    def _await_all(
        self, daemon: "subprocess.Popen[bytes]", db: sqlite3.Connection, rows: str
    ) -> None:
        give_up = time.monotonic() + _PATIENCE_SECONDS
        while db.execute(f"SELECT count(*) FROM {rows}").fetchone()[0] < self._indices:
            if daemon.poll() is not None or time.monotonic() > give_up:
                raise SystemExit(f"the evening did not end:\n{(self.root / 'log').read_text()}")
            time.sleep(_POLL_SECONDS)


def _stop(daemon: "subprocess.Popen[bytes]") -> int:
    """Returns the most memory that it ever held."""
    daemon.terminate()
    _, _, usage = os.wait4(daemon.pid, 0)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
