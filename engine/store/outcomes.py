"""Each index-day's result in the store."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from enum import StrEnum
from functools import cache
from typing import Any, NamedTuple

from msgspec import Struct
from sqlalchemy import Connection, Row, Select, select

from engine.store.encoding import from_json
from engine.store.journal import Transaction
from engine.store.tables import definitions, outcomes
from rules.step import Determination, Event


class Result(StrEnum):
    POSTED = "posted"
    NOT_POSTED = "not_posted"
    SUSPENDED = "suspended"
    WITHDRAWN = "withdrawn"
    """A restatement found that this was no index day. It carries the day before's state."""


class Positions(Struct, frozen=True, omit_defaults=True):
    """As in `Posted`. A day with no level carries the units and prices of the last that had one."""

    units: Mapping[str, float] = {}
    prices: Mapping[str, float] = {}
    contributions: Mapping[str, float] = {}


class Inputs(Struct, frozen=True, omit_defaults=True):
    """What a step read, found or not: `engine.cycle.view` explains the names."""

    today: Sequence[str] = ()
    spans: Sequence[tuple[str, date, date]] = ()
    hidden: Sequence[str] = ()
    """In the store, but kept from this day because they came after its deadline."""


class Outcome(NamedTuple):
    """A row of `outcomes`. The JSON columns are decoded only when asked for."""

    index_id: str
    day: date
    revision: int
    result: Result
    level: float | None
    interim: bool
    reason: str
    definition: int
    state_json: str
    positions_json: str
    events_json: str
    determinations_json: str | None
    inputs_json: str
    entry: int = 0

    @property
    def positions(self) -> Positions:
        return from_json(self.positions_json, Positions)

    @property
    def events(self) -> list[Event]:
        return from_json(self.events_json, list[Event])

    @property
    def determinations(self) -> list[Determination]:
        return from_json(self.determinations_json or "[]", list[Determination])

    @property
    def inputs(self) -> Inputs:
        return from_json(self.inputs_json, Inputs)


def outcome_of(row: Row[*tuple[Any, ...]]) -> Outcome:
    _, entry, index_id, day, revision, result, level, interim, *rest, _ = row
    head = (index_id, date.fromisoformat(day), revision, Result(result), level, bool(interim))
    return Outcome._make((*head, *rest, entry))


def append_outcomes(txn: Transaction, rows: Iterable[Outcome]) -> None:
    txn.append(
        outcomes,
        (
            (row[0], row.day.isoformat(), row[2], row.result.value, row[4], int(row[5]), *row[6:-1])
            for row in rows
        ),
    )


def _of_index(index_id: str, as_of: int | None) -> Select[*tuple[Any, ...]]:
    query = select(outcomes).where(outcomes.c.index_id == index_id)
    return query if as_of is None else query.where(outcomes.c.entry <= as_of)


def revisions_between(
    db: Connection,
    index_id: str,
    first: date = date.min,
    last: date = date.max,
    as_of: int | None = None,
) -> list[Outcome]:
    """Every revision up to journal entry `as_of`, by day and then revision."""
    c = outcomes.c
    query = _of_index(index_id, as_of).where(c.day.between(str(first), str(last)))
    return list(map(outcome_of, db.execute(query.order_by(c.day, c.revision))))


def outcomes_between(
    db: Connection,
    index_id: str,
    first: date = date.min,
    last: date = date.max,
    as_of: int | None = None,
) -> list[Outcome]:
    """Each day's latest revision."""
    by_day = {each.day: each for each in revisions_between(db, index_id, first, last, as_of)}
    return list(by_day.values())


def outcome_before(
    db: Connection, index_id: str, day: date = date.max, as_of: int | None = None
) -> Outcome | None:
    c = outcomes.c
    query = _of_index(index_id, as_of).where(c.day < str(day))
    row = db.execute(query.order_by(c.day.desc(), c.revision.desc()).limit(1)).first()
    return outcome_of(row) if row else None


def first_day_of(db: Connection, index_id: str) -> date | None:
    c = outcomes.c
    day = db.scalar(select(c.day).where(c.index_id == index_id).order_by(c.day).limit(1))
    return date.fromisoformat(day) if day else None


def heads(db: Connection, *, posted: bool = False) -> dict[str, Outcome]:
    """Every index's last outcome, or its last level, at one seek each however long the history."""
    return {row.index_id: outcome_of(row) for row in db.execute(_heads_query(posted))}


@cache
def _heads_query(posted: bool) -> Select[*tuple[Any, ...]]:
    indices = select(definitions.c.index_id).distinct().subquery()
    own = outcomes.alias()
    last = (
        select(own.c.id)
        .where(own.c.index_id == indices.c.index_id)
        .order_by(own.c.day.desc(), own.c.revision.desc())
        .limit(1)
    )
    if posted:
        later = outcomes.alias()
        replaced = select(later.c.id).where(
            later.c.index_id == own.c.index_id,
            later.c.day == own.c.day,
            later.c.revision > own.c.revision,
        )
        last = last.where(own.c.level.is_not(None), ~replaced.exists())
    ids = select(last.scalar_subquery()).select_from(indices)
    return select(outcomes).where(outcomes.c.id.in_(ids))
