"""Edits a test's own SQLite record behind closebell's back."""

import hashlib
import json
import sqlite3
from contextlib import closing, contextmanager
from zlib import crc32

from engine.store.journal import canonical, chain_hash


@contextmanager
def unguarded(desk):
    with closing(sqlite3.connect(desk.root / "closebell.db")) as db, db:
        for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type='trigger'").fetchall():
            db.execute(f"DROP TRIGGER {name}")
        yield db


def edit(desk, table, change, where, *, reseal=False):
    """Returns the id of the one row changed."""
    with unguarded(desk) as db:
        ((row_id,),) = db.execute(f"SELECT id FROM {table} WHERE {where}").fetchall()
        db.execute(f"UPDATE {table} SET {change} WHERE id = {row_id}")
        if reseal:
            row = db.execute(f"SELECT * FROM {table} WHERE id = {row_id}").fetchone()
            db.execute(
                f"UPDATE {table} SET seal = {crc32(canonical(row[:-1]))} WHERE id = {row_id}"
            )
    return row_id


def rebuild_chain(desk):
    with unguarded(desk) as db:
        previous = ""
        for *entry, manifest, _ in db.execute("SELECT * FROM journal ORDER BY id").fetchall():
            parts = json.loads(manifest)
            for table, part in parts.items():
                rows = db.execute(f"SELECT * FROM {table} WHERE entry = {entry[0]} ORDER BY id")
                part[2] = hashlib.sha256(b"".join(canonical(r[:-1]) for r in rows)).hexdigest()
            manifest = canonical(parts).decode()
            previous = chain_hash(previous, (*entry, manifest))
            change = "UPDATE journal SET manifest = ?, hash = ? WHERE id = ?"
            db.execute(change, (manifest, previous, entry[0]))
