"""An index's stored levels and weights, as people read them."""

from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, select

from engine.cycle.index import Index
from engine.cycle.phases import Phase
from engine.store.outcomes import outcomes_between
from engine.store.tables import transitions
from rules.step import Determination


class Level(NamedTuple):
    day: date
    level: float
    phase: Phase
    revision: int
    marks: tuple[str, ...]


def phases_between(
    db: Connection, index_id: str, first: date, last: date, as_of: int | None = None
) -> dict[date, Phase]:
    c = transitions.c
    query = select(c.day, c.phase).where(
        c.index_id == index_id, c.day.between(str(first), str(last))
    )
    if as_of is not None:
        query = query.where(c.entry <= as_of)
    return {
        date.fromisoformat(day): Phase(phase) for day, phase in db.execute(query.order_by(c.id))
    }


def levels_between(
    db: Connection, index: Index, first: date, last: date, as_of: int | None = None
) -> list[Level]:
    """The posted days, each at its latest revision up to journal entry `as_of`."""
    phases = phases_between(db, index.id, first, last, as_of)
    levels = []
    for each in outcomes_between(db, index.id, first, last, as_of):
        if each.level is not None:
            marks = {"interim": each.interim, "proxy": index.version_on(each.day).definition.proxy}
            labels = tuple(mark for mark, applies in marks.items() if applies)
            levels.append(Level(each.day, each.level, phases[each.day], each.revision, labels))
    return levels


def determinations_between(
    db: Connection, index: Index, first: date, last: date
) -> list[Determination]:
    # One may be stored with a later day than its own: the day on which it was taken up.
    stored = (each for day in outcomes_between(db, index.id, first) for each in day.determinations)
    by_day = {each.day: each for each in stored if first <= each.day <= last}
    return [by_day[day] for day in sorted(by_day)]
