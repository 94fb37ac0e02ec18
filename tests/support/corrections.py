"""What the tests of corrections share."""

from sqlalchemy import select

from engine.store.encoding import from_json
from engine.store.outcomes import revisions_between
from engine.store.schema import declared_schema
from engine.store.tables import publications
from publishers.publication import Publication

WHY = ("--reason", "exchange notice")
APPLY = (*WHY, "--apply")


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
