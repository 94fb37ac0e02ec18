"""The part of the record from which some indices can be recalculated."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date

from sqlalchemy import Connection, select

from engine.corrections.audit.reads import feeds_read
from engine.store import tables
from engine.store.extract import INDEX, Extract, Feed, extract_of, rows_where


def feeds_of(
    db: Connection, index_id: str, first: date = date.min, last: date = date.max
) -> dict[Feed, date]:
    """What any revision between two days read, and from which day."""
    c = tables.outcomes.c
    query = select(c.day, c.inputs).where(
        c.index_id == index_id, c.day.between(str(first), str(last))
    )
    rows = db.execute(query).all()
    return feeds_read((date.fromisoformat(day), inputs) for day, inputs in rows)


def extract_for(db: Connection, index_ids: Sequence[str]) -> Extract:
    """For recalculating these indices whole, from their components' stored levels."""
    feeds = {Feed(INDEX, index_id): date.min for index_id in index_ids}
    for index_id in index_ids:
        with suppress(ValueError, TypeError):  # a garbled row is named by the recalculation
            widen(feeds, feeds_of(db, index_id))
    extract = extract_of(db, feeds)
    extract[tables.journal.name] = rows_where(db, tables.journal)
    return extract


def widen(feeds: dict[Feed, date], more: Mapping[Feed, date]) -> None:
    for feed, first in more.items():
        feeds[feed] = min(first, feeds.get(feed, first))
