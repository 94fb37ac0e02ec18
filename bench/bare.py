"""Bare inserts and writes, as durable as ours: the least that an evening could cost."""

import os
import sqlite3
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

Rows = Mapping[str, Sequence[Sequence[object]]]
"""By table."""
Files = Mapping[Path, bytes]

# The store's settings, which are not imported: that would add to a yardstick's time.
_PRAGMAS = ("journal_mode=WAL", "synchronous=FULL", "cache_size=-65536")


def connect(database: Path) -> sqlite3.Connection:
    db = sqlite3.connect(database)
    for pragma in _PRAGMAS:
        db.execute(f"PRAGMA {pragma}")
    return db


def insert(database: Path, rows: Rows) -> None:
    with closing(connect(database)) as db, db:
        for table, each in rows.items():
            db.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * len(each[0]))})", each)


def write(parcels: Sequence[Files], threads: int) -> None:
    """With one thread this would mostly wait for the disk, and be too easy to beat."""

    def write_share(first: int) -> None:
        for files in parcels[first::threads]:
            _write_durably(files)

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(write_share, range(threads)))


def _write_durably(files: Files) -> None:
    for path, content in files.items():
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
        os.write(descriptor, content)
        os.fsync(descriptor)
        os.close(descriptor)
    for folder in {path.parent for path in files}:
        descriptor = os.open(folder, os.O_RDONLY)
        os.fsync(descriptor)
        os.close(descriptor)
