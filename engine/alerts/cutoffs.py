"""Alerts for a day that subscribers do not have as its cutoff nears, and passes."""

from collections.abc import Iterator
from datetime import date, datetime

from sqlalchemy import select

from engine.alerts.alert import Alert, AlertKind, Severity, clock_time
from engine.alerts.ledger import set_conditions
from engine.cycle.catalog import Catalog
from engine.cycle.index import Index
from engine.cycle.phases import Phase, read_open_days
from engine.delivery.outbox import DeliveryState
from engine.store.journal import Transaction
from engine.store.tables import deliveries, publications


def watch_cutoffs(txn: Transaction, catalog: Catalog) -> None:
    set_conditions(txn, "cutoff", _threats(txn, catalog))


def missed_cutoff(index: Index, day: date, cause: str) -> Alert:
    """For a day that did go out, but late."""
    version = index.version_on(day)
    cutoff = clock_time(version.cutoff_at(day), version.definition.timetable.zone)
    message = f"the {cutoff} cutoff for {day} was missed: {cause}"
    remedy = "tell subscribers if they must know; nothing else is needed"
    key = f"late:{day}:{cutoff}"
    return Alert(key, AlertKind.CUTOFF_MISSED, Severity.WARNING, message, remedy, (index.id,), day)


def _threats(txn: Transaction, catalog: Catalog) -> Iterator[Alert]:
    for each in read_open_days(txn.db).values():
        index = catalog.indices.get(each.index_id)
        if index and each.phase is not Phase.INDICATIVE and index.latest.definition.publish:
            yield from _threat(index, each.day, txn.at, "there is no level", "`closebell status`")
    p, d = publications.c, deliveries.c
    undelivered = (
        select(p.index_id, p.day, d.destination)
        .join_from(deliveries, publications)
        .where(d.state == DeliveryState.PENDING.value, p.cutoff.is_not(None), d.attempts > 0)
    )
    for index_id, day, destination in txn.db.execute(undelivered):
        if index := catalog.indices.get(index_id):
            cause = f"{destination} does not have the file"
            yield from _threat(index, date.fromisoformat(day), txn.at, cause, "`closebell status`")


def _threat(index: Index, day: date, now: datetime, cause: str, remedy: str) -> Iterator[Alert]:
    version = index.version_on(day)
    if now < version.warning_at(day):
        return
    cutoff = version.cutoff_at(day)
    told = clock_time(cutoff, version.definition.timetable.zone)
    if now < cutoff:
        kind, severity = AlertKind.CUTOFF_AT_RISK, Severity.WARNING
        message = f"the {told} cutoff for {day} is at risk: {cause}"
    else:
        kind, severity = AlertKind.CUTOFF_MISSED, Severity.CRITICAL
        message = f"the {told} cutoff for {day} was missed: {cause}"
    key = f"{kind}:{day}:{told}:{cause}"
    yield Alert(key, kind, severity, message, remedy, (index.id,), day, cutoff)
