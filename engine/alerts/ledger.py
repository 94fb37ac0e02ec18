"""Alerts in the store: raising, resolving and reading them."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime
from functools import partial
from typing import NamedTuple

import structlog
from sqlalchemy import ColumnElement, Connection, func, insert, select, update

from engine.alerts.alert import Alert, AlertKind, Severity
from engine.store.encoding import stamp
from engine.store.journal import Transaction, insert_rows
from engine.store.tables import alert_indices, alerts

log = structlog.get_logger()

_IS_OPEN = alerts.c.resolved_at.is_(None)


class StoredAlert(NamedTuple):
    id: int
    alert: Alert
    raised_at: datetime
    resolved_at: datetime | None
    acknowledged_by: str | None


def raise_alerts(txn: Transaction, raised: Iterable[Alert]) -> None:
    """For things that happened. A cause that is already open only gains the new indices."""
    if merged := _by_key(raised):
        _raise(txn, merged, {each.alert.key: each for each in open_alerts(txn.db)})


def set_conditions(txn: Transaction, family: str, holding: Iterable[Alert]) -> None:
    """For things that last: `holding` is all of the family that is so now, and the rest resolve."""
    prefix = f"{family}/"
    merged = _by_key(each._replace(key=prefix + each.key) for each in holding)
    ours = _IS_OPEN & alerts.c.key.startswith(prefix, autoescape=True)
    stored = {each.alert.key: each for each in read_alerts(txn.db, ours)}
    _raise(txn, merged, stored)
    resolve_alerts(txn, stored.keys() - merged.keys())


def resolve_alerts(txn: Transaction, keys: Iterable[str]) -> None:
    for key in sorted(keys):
        resolve = update(alerts).where(_IS_OPEN, alerts.c.key == key)
        if txn.db.execute(resolve.values(resolved_at=stamp(txn.at))).rowcount:
            txn.on_commit.append(partial(log.info, "alert resolved", key=key))


def open_alerts(db: Connection) -> list[StoredAlert]:
    return read_alerts(db, _IS_OPEN)


def read_alerts(db: Connection, where: ColumnElement[bool]) -> list[StoredAlert]:
    rows = db.execute(select(alerts).where(where).order_by(alerts.c.id)).all()
    if not rows:
        return []
    touched: dict[int, list[str]] = defaultdict(list)
    for alert_id, index_id in db.execute(select(alert_indices).join(alerts).where(where)):
        touched[alert_id].append(index_id)
    return [
        StoredAlert(
            row.id,
            Alert(
                row.key,
                AlertKind(row.kind),
                Severity(row.severity),
                row.message,
                row.remedy,
                tuple(sorted(touched[row.id])),
                date.fromisoformat(row.day) if row.day else None,
                datetime.fromisoformat(row.due) if row.due else None,
            ),
            datetime.fromisoformat(row.raised_at),
            datetime.fromisoformat(row.resolved_at) if row.resolved_at else None,
            row.acknowledged_by,
        )
        for row in rows
    ]


def _by_key(raised: Iterable[Alert]) -> dict[str, Alert]:
    groups: dict[str, list[Alert]] = defaultdict(list)
    for alert in raised:
        groups[alert.key].append(alert)
    return {
        key: group[0]._replace(
            indices=tuple(sorted({name for each in group for name in each.indices})),
            due=min((each.due for each in group if each.due), default=None),
        )
        for key, group in groups.items()
    }


def _raise(txn: Transaction, merged: dict[str, Alert], stored: dict[str, StoredAlert]) -> None:
    for key, alert in merged.items():
        if known := stored.get(key):
            alert_id, indices = known.id, set(alert.indices) - set(known.alert.indices)
            if alert.message != known.alert.message:
                change = update(alerts).where(alerts.c.id == alert_id)
                txn.db.execute(change.values(message=alert.message))
        else:
            alert_id, indices = _insert(txn, alert), set(alert.indices)
        insert_rows(txn.db, alert_indices, [(alert_id, name) for name in sorted(indices)])


def _insert(txn: Transaction, alert: Alert) -> int:
    alert_id: int = (txn.db.scalar(select(func.max(alerts.c.id))) or 0) + 1
    txn.db.execute(
        insert(alerts).values(
            id=alert_id,
            key=alert.key,
            kind=alert.kind.value,
            severity=alert.severity.value,
            day=str(alert.day) if alert.day else None,
            message=alert.message,
            remedy=alert.remedy,
            due=stamp(alert.due) if alert.due else None,
            raised_at=stamp(txn.at),
        )
    )
    emit = {Severity.CRITICAL: log.error, Severity.WARNING: log.warning}.get(
        alert.severity, log.info
    )
    told = {"kind": alert.kind.value, "message": alert.message, "indices": alert.indices[:20]}
    txn.on_commit.append(partial(emit, "alert", **told))
    return alert_id
