"""Market data in the store."""

from collections.abc import Iterable
from datetime import date
from enum import StrEnum
from typing import NamedTuple

from sqlalchemy import Connection, select

from engine.store.tables import files, observations


class Kind(StrEnum):
    SETTLEMENT = "settlement"
    SERIES = "series"
    WEIGHTS = "weights"
    HOLDINGS = "holdings"


class Observation(NamedTuple):
    """One fact, with its numbers as they were received.

    | kind       | name      | item    | value                            |
    | settlement | root      | YYYY-MM | the price                        |
    | series     | series    |         | the value                        |
    | weights    | index     |         | JSON: the whole set, by root     |
    | holdings   | component |         | JSON: the whole set, by contract |
    """

    kind: str
    name: str
    item: str
    day: str
    value: str
    flag: str = ""
    volume: str | None = None
    open_interest: str | None = None
    line: int = 0

    @property
    def subject(self) -> str:
        """As people, and a level's recorded inputs, name it."""
        if self.kind == Kind.SETTLEMENT:
            return f"{self.name} {self.item}"
        return self.name if self.kind == Kind.SERIES else f"{self.kind}:{self.name}"


def observations_between(
    db: Connection, kind: str, name: str, first: date, last: date, as_of: int | None = None
) -> Iterable[Observation]:
    """Every version up to journal entry `as_of`. A later one of a fact comes after an earlier."""
    c = observations.c
    query = (
        select(*(c[field] for field in Observation._fields))
        .where(c.name == name, c.kind == kind, c.day.between(str(first), str(last)))
        .order_by(c.day, c.id)
    )
    if as_of is not None:
        query = query.where(c.entry <= as_of)
    return map(Observation._make, db.execute(query).all())


def first_observed(db: Connection, kind: str, name: str, as_of: int | None = None) -> date | None:
    c = observations.c
    query = select(c.day).where(c.name == name, c.kind == kind).order_by(c.day).limit(1)
    day = db.scalar(query if as_of is None else query.where(c.entry <= as_of))
    return date.fromisoformat(day) if day else None


def sources_between(
    db: Connection, kind: str, name: str, first: date, last: date
) -> dict[tuple[str, str], str]:
    """By item and day: the source of the file that gave the version in force, if any did."""
    c = observations.c
    query = (
        select(c.item, c.day, files.c.source)
        .outerjoin(files, files.c.id == c.file)
        .where(c.name == name, c.kind == kind, c.day.between(str(first), str(last)))
        .order_by(c.day, c.id)
    )
    return {(item, day): source or "" for item, day, source in db.execute(query)}
