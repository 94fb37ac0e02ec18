"""`make keep-schema`: saves a small synthetic workspace that every later release must open.

Run it for a release that has a new schema. What an earlier release saved is never made again.
"""

import os
import sqlite3
import tempfile
from contextlib import closing
from datetime import date
from pathlib import Path

from engine.store.schema import known_revisions
from tests.support.desk import Desk
from tests.support.five_rulebooks import DEFINITIONS, MISSING, Market

RELEASED = Path(__file__).with_name("released")
LAST_PRICE = date(2024, 2, 16)
"""Later than the last stored day, so that a later release has days to go on with."""


def all_levels(desk):
    rows = (f"{name},{day},{n!r}" for name in DEFINITIONS for day, n in desk.levels(name).items())
    return ["index,date,level", *rows]


def _work_a_week(desk):
    market = Market(desk, LAST_PRICE)
    for name, text in market.files(market.evenings).items():
        desk.run("load", desk.file(text, name))
    desk.run("amend", "closed", "TSX", "2024-03-05", "--reason", "a made-up closure")
    day = ("--from", "2024-02-07", "--to", "2024-02-07")
    desk.run("declare", "NG", *day, "--reason", "a made-up disruption")
    desk.rehearse("2024-02-01T12:00", "2024-02-07T23:00")
    late = desk.file(f"date,root,contract,settle\n{MISSING},70", "synthetic-correction.csv")
    desk.run("restate", late, "--reason", "a late price", "--committee", "example", "--apply")
    desk.run("verify")


def _schema_as_built(desk):
    with closing(sqlite3.connect(desk.root / "closebell.db")) as db:
        statements = db.execute("SELECT sql FROM sqlite_master WHERE sql NOTNULL ORDER BY rowid")
        return "".join(f"{sql};\n" for (sql,) in statements)


def keep_schema():
    folder = RELEASED / known_revisions()[-1]
    os.environ["LOGNAME"] = "operator-a"
    with tempfile.TemporaryDirectory() as scratch:
        _work_a_week(desk := Desk(Path(scratch)))
        with desk.workspace() as workspace, workspace.store.exclusive() as db:
            db.exec_driver_sql("UPDATE heartbeats SET daemon = 'example.com:1'")
        folder.mkdir(parents=True, exist_ok=True)
        (backup := folder / "backup.zip").unlink(missing_ok=True)
        desk.run("backup", backup)
        (folder / "schema.sql").write_text(_schema_as_built(desk))
        desk.run("backfill", "--to", LAST_PRICE)
        (folder / "synthetic-levels.csv").write_text("\n".join(all_levels(desk)) + "\n")
    print(f"Wrote {folder}")


if __name__ == "__main__":
    keep_schema()
