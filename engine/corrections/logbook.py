"""Every proposal that was put into force, in words: who, when, what and why."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, select

from engine.store.journal import Transaction
from engine.store.operator_tables import logbook
from engine.store.tables import journal


class Logged(NamedTuple):
    at: datetime
    actor: str
    action: str
    what: str
    reason: str


def write_logbook(txn: Transaction, described: list[str]) -> None:
    txn.append(logbook, ((line,) for line in described))


def read_logbook(db: Connection) -> list[Logged]:
    c = journal.c
    query = select(c.at, c.actor, c.action, logbook.c.what, c.reason).join(
        logbook, logbook.c.entry == c.id
    )
    rows = db.execute(query.order_by(logbook.c.id))
    return [Logged(datetime.fromisoformat(at), *rest) for at, *rest in rows]
