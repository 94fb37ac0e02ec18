"""The alerts that come of a pass over the indices."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from engine.alerts.alert import Alert, AlertKind, Severity, clock_time
from engine.alerts.ledger import raise_alerts, set_conditions
from engine.cycle.advance import Done
from engine.cycle.readiness import Blocked, Silence, Waiting
from engine.store.journal import Transaction
from rules.disruption import Cause
from rules.step import EventKind, Hold


def report_trouble(txn: Transaction, done: Sequence[Done], blocked: Sequence[Blocked]) -> None:
    raise_alerts(txn, (alert for each in done for alert in _of_a_finished_day(each)))
    set_conditions(txn, "blocked", (a for each in blocked for a in _of_a_blocked_day(each, txn.at)))


def _of_a_finished_day(done: Done) -> Iterator[Alert]:
    day, index_id = done.close.outcome.day, done.index.id
    for event in done.close.events:
        told = f"{event.subject} on {day}: {event.detail}"
        if event.kind is EventKind.ESCALATION:
            remedy = f"refer it to the index committee; `closebell explain {index_id} {day}`"
            key = f"escalation:{index_id}:{event.subject}:{day}"
            yield Alert(
                key, AlertKind.ESCALATION, Severity.CRITICAL, told, remedy, (index_id,), day
            )
        elif event.kind is EventKind.DISRUPTION and not event.routine:
            is_missing = event.detail == Cause.MISSING
            yield Alert(
                f"disruption:{event.subject}:{day}",
                AlertKind.MISSING_INPUT if is_missing else AlertKind.DISRUPTION,
                Severity.CRITICAL if is_missing else Severity.WARNING,
                f"{told}; the rulebook's disruption rule was applied",
                "if the fault was in our data, run `closebell restate FILE --reason TEXT`",
                (index_id,),
                day,
            )


def _of_a_blocked_day(blocked: Blocked, now: datetime) -> Iterator[Alert]:
    index, day, why = blocked.index, blocked.day, blocked.why
    affected = (index.id,)
    if day is None:
        message, remedy = f"{index.id} cannot start: {why}", "`closebell load FILE`"
        yield Alert(
            f"start:{index.id}", AlertKind.HELD, Severity.WARNING, message, remedy, affected
        )
        return
    version = index.version_on(day)
    zone, cutoff = version.definition.timetable.zone, version.cutoff_at(day)

    def alert(key: str, kind: AlertKind, severity: Severity, message: str, remedy: str) -> Alert:
        return Alert(f"{key}:{day}", kind, severity, message, remedy, affected, day, cutoff)

    if isinstance(why, Silence):
        remedy = "`closebell load FILE`"
        yield alert(
            f"silence:{why.feed}", AlertKind.MISSING_INPUT, Severity.CRITICAL, str(why), remedy
        )
    elif isinstance(why, Hold):
        message = f"{index.id} is held on {day}: {why}"
        remedy = f"put the cause right, or run `closebell release {index.id} {day} --reason TEXT`"
        yield alert(f"held:{index.id}", AlertKind.HELD, Severity.CRITICAL, message, remedy)
    elif isinstance(why, Waiting) and now >= version.chase_at(day):
        deadline = clock_time(version.deadline_at(day), zone)
        for name in why.missing:
            message = f"{name} has no value for {day} yet, and is due by {deadline}"
            remedy = "drop the file in inbox/, or run `closebell load FILE`"
            yield alert(
                f"awaited:{name}", AlertKind.MISSING_INPUT, Severity.WARNING, message, remedy
            )
