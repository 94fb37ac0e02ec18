"""Reading and filling whole tables, of any schema that this release knows, on either database."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from sqlalchemy import Connection, MetaData, Table, select

from engine.store.journal import insert_rows
from engine.store.schema import declared_schema

_BATCH = 20_000


def stored_tables(db: Connection) -> list[Table]:
    """Ours, as this database has them, each after those that it refers to."""
    found, ours = MetaData(), declared_schema().tables
    found.reflect(db, only=lambda name, _: name in ours)
    return found.sorted_tables


def rows_of(db: Connection, table: Table) -> Iterator[tuple[Any, ...]]:
    query = select(table).order_by(*table.primary_key).execution_options(yield_per=_BATCH)
    for batch in db.execute(query).partitions():
        yield from map(tuple, batch)


def fill(db: Connection, table: Table, rows: Iterable[Sequence[Any]]) -> int:
    """Rows are whole, ids and seals included. Returns how many there were."""
    count, remaining = 0, iter(rows)
    while batch := [tuple(row) for row in islice(remaining, _BATCH)]:
        insert_rows(db, table, batch)
        count += len(batch)
    return count
