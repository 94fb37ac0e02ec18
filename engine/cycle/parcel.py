"""Indices sent to a worker for backfill, with all that they need, and what comes back."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from engine.cycle.advance import Done
from engine.cycle.calculation import Close
from engine.cycle.catalog import Catalog, stored_catalog
from engine.cycle.index import Index
from engine.cycle.market import Market, StoreSource
from engine.cycle.readiness import Blocked, Waiting
from engine.cycle.stretch import Bounds, open_market
from engine.store import tables
from engine.store.extract import INDEX, Extract, Feed, extract_of, opened
from engine.store.observations import Kind
from engine.store.outcomes import Outcome, outcome_before
from rules.step import Hold


class Parcel(NamedTuple):
    index_ids: Sequence[str]
    """None of them holds another."""
    extract: Extract
    feeds: Collection[Feed]
    entry: int
    """The parcel is true of the record up to this journal entry, at least."""
    bounds: Bounds
    next_day_of: Mapping[str, date]


class Calculated(NamedTuple):
    """One index's new days, in plain values that can cross between processes."""

    index_id: str
    head: Outcome | None
    days: Sequence[tuple[Outcome, Sequence[str]]]
    next_day: date | None
    stop: tuple[date | None, Waiting | Hold] | None

    def steps(self, index: Index) -> Iterator[Done | Blocked]:
        previous = Close(self.head, None) if self.head else None
        for outcome, doubts in self.days:
            close = Close(outcome, None, outcome.events)
            yield Done(index, close, previous, doubts)
            previous = close
        if self.stop:
            yield Blocked(index, *self.stop)


class Returned(NamedTuple):
    indices: Sequence[Calculated]
    entry: int
    bounds: Bounds
    read: Collection[Feed]
    not_sent: Collection[Feed]
    """Read, and found empty, because the parcel did not have them."""

    def lacked(self, db: Connection) -> set[Feed]:
        """The feeds that would have answered, had they been sent."""
        return {
            feed
            for feed in self.not_sent
            if db.scalar(select(feed.table.c.id).where(feed.rows).limit(1))
        }

    def is_overtaken(self, db: Connection, index_id: str) -> bool:
        """Whether the record has since gained anything that the calculation could have seen."""
        names = [index_id, *(feed.name for feed in self.read if feed.kind == INDEX)]
        parts = [
            (tables.decisions, tables.decisions.c.id > 0),
            (tables.amendments, tables.amendments.c.id > 0),
            (tables.definitions, tables.definitions.c.index_id.in_(names)),
            *((feed.table, feed.rows) for feed in self.read),
        ]
        return any(
            (db.scalar(select(func.max(table.c.entry)).where(rows)) or 0) > self.entry
            for table, rows in parts
        )


def pack(
    db: Connection,
    entry: int,
    catalog: Catalog,
    index_ids: Sequence[str],
    also: Collection[Feed],
    bounds: Bounds,
    next_day_of: Mapping[str, date],
) -> Parcel:
    feeds = dict.fromkeys(also, date.min)
    indices = catalog.with_components(index_ids)
    for index in indices:
        feeds |= dict.fromkeys(_declared_feeds(index), date.min)
    for index_id in index_ids:
        head = outcome_before(db, index_id)
        feeds[Feed(INDEX, index_id)] = head.day if head else date.min
    next_days = {each.id: next_day_of[each.id] for each in indices if each.id in next_day_of}
    return Parcel(index_ids, extract_of(db, feeds), set(feeds), entry, bounds, next_days)


def calculate_parcel(parcel: Parcel) -> Returned:
    """Runs in a worker, which sees neither the workspace's files nor its database."""
    with opened(parcel.extract) as db:
        catalog = stored_catalog(db)
        market = open_market(StoreSource(db), catalog, parcel.index_ids, parcel.bounds.to)
        market.next_day_of = dict(parcel.next_day_of)
        indices = [
            _calculated(catalog.get(name), outcome_before(db, name), market, parcel.bounds)
            for name in parcel.index_ids
        ]
    read = _feeds_opened(market)
    return Returned(indices, parcel.entry, parcel.bounds, read, read.difference(parcel.feeds))


def _calculated(index: Index, head: Outcome | None, market: Market, bounds: Bounds) -> Calculated:
    days, stop = [], None
    for each in bounds.days(index, head, market):
        if isinstance(each, Done):
            days.append((each.close.outcome, each.doubts))
        else:
            # A subclass with arguments of its own would not survive the journey.
            plain = Hold if isinstance(each.why, Hold) else Waiting
            stop = (each.day, plain(str(each.why)))
    return Calculated(index.id, head, days, market.next_day_of.get(index.id), stop)


def _declared_feeds(index: Index) -> Iterator[Feed]:
    yield from (Feed(INDEX, index.id), Feed(Kind.WEIGHTS.value, index.id))
    for version in index.versions:
        yield from (Feed(Kind.SETTLEMENT.value, root) for root in version.rule.roots)
        for name in version.rule.series:
            yield from (Feed(Kind.SERIES.value, name), Feed(Kind.HOLDINGS.value, name))


def _feeds_opened(market: Market) -> set[Feed]:
    shelves: dict[str, Collection[str]] = {
        Kind.SETTLEMENT.value: market.curves,
        Kind.SERIES.value: market.series,
        Kind.WEIGHTS.value: market.weights,
        Kind.HOLDINGS.value: market.holdings,
        INDEX: market.outcomes,
    }
    return {Feed(kind, name) for kind, shelf in shelves.items() for name in shelf}
