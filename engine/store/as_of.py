"""Reading the record as it stood at a journal entry, with a query that is built once."""

from typing import Any

from sqlalchemy import ColumnElement, Table, bindparam

_EVERY_ENTRY = 2**62


def known_by(table: Table) -> ColumnElement[bool]:
    return table.c.entry <= bindparam("as_of")


def up_to(as_of: int | None) -> dict[str, Any]:
    """The parameter for `known_by`. None is the record as it stands."""
    return {"as_of": _EVERY_ENTRY if as_of is None else as_of}
