"""What the tests of corrections share."""

from sqlalchemy import select

from engine.store.encoding import from_json
from engine.store.outcomes import revisions_between
from engine.store.schema import declared_schema
from engine.store.tables import publications
from publishers.publication import Publication
from tests.support.crude import LEVELS, crude_csv

WHY = ("--reason", "exchange notice")
APPLY = (*WHY, "--apply")

# April at 120 on the 24th, for 108: the day earns 0.75 x 1.04 + 0.25 x 1.2, and the next
# 0.5 x 1.25 + 0.5 x 0.9. The days after earn what they did.
APRIL = "2024-01-24,CL,2024-04,120"
RESTATED = LEVELS | {
    "2024-01-24": 135,
    "2024-01-25": 145.125,
    "2024-01-26": 168.7078125,
    "2024-01-29": 202.449375,
}
# With no level on the 24th, the 25th earns 0.75 x 1.3 + 0.25 x 1.08 on the 23rd's 125.
WITHOUT_THE_24TH = {day: level for day, level in LEVELS.items() if day < "2024-01-24"} | {
    "2024-01-25": 155.625,
    "2024-01-26": 180.9140625,
    "2024-01-29": 217.096875,
}

BASKET = """
family = "index_basket"
start_date = 2024-01-18

[rule.components]
OIL = { index = "OIL", root = "CL", weight = 0.5 }
GOLD = { root = "GC", weight = 0.5 }
"""


def series_csv():
    """Gold stands still, silver gains a point a day, and there is one auction."""
    rows = [f"{day},GOLD,100\n{day},SILVER,{20 + n}" for n, day in enumerate(LEVELS)]
    return "\n".join(["date,series,value", "2024-01-16,TBILL13W,5", *rows])


def backfilled(desk, changes=None, to="2024-01-29"):
    desk.load(crude_csv(changes))
    desk.run("backfill", "--to", to)
    return desk


def prices(desk, *rows):
    """A file of rows such as "2024-01-24,CL,2024-04,110", each with or without a flag."""
    lines = (row if row.count(",") == 4 else f"{row}," for row in rows)
    return desk.file("\n".join(["date,root,contract,settle,flag", *lines]))


def everything(desk):
    with desk.database() as db:
        return {t.name: db.execute(select(t)).all() for t in declared_schema().sorted_tables}


def revisions(desk, index_id):
    """The level of every revision, by day."""
    found = {}
    with desk.database() as db:
        for each in revisions_between(db, index_id):
            found.setdefault(str(each.day), []).append(each.level)
    return found


def sent(desk):
    """Every publication, in order."""
    with desk.database() as db:
        bodies = db.scalars(select(publications.c.body).order_by(publications.c.id))
        return [from_json(body, Publication) for body in bodies]


def open_alerts(desk, kind):
    return [each for each in desk.alerts(kind) if each.resolved_at is None]
