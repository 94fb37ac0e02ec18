"""Takes what is pending in the outbox to one destination, in order for each index."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from datetime import UTC, datetime
from typing import NamedTuple

import structlog
from sqlalchemy import Connection, bindparam, case, func, select, update

from engine.alerts.cutoffs import report_late_arrivals
from engine.delivery.backoff import pause_after
from engine.delivery.destinations import Destination
from engine.delivery.line import Line
from engine.delivery.outbox import DeliveryState, Failure
from engine.delivery.threads import Unanswered
from engine.store.database import Store
from engine.store.encoding import from_json, stamp
from engine.store.journal import Transaction
from engine.store.tables import deliveries, publications
from publishers.protocol import PassingFault, Refusal
from publishers.publication import Publication

log = structlog.get_logger()

_AT_ONCE = datetime.min.replace(tzinfo=UTC)
_BODIES_AT_A_TIME = 500
_RECORD_EVERY_SECONDS = 2.0
# After this many in a row, the trouble is taken to be the destination's and not a parcel's.
_FAULTS_IN_A_ROW = 3

_d, _p = deliveries.c, publications.c
_IS_PENDING = _d.state == DeliveryState.PENDING.value
_THERE = _d.destination == bindparam("there")
_NEXT_TRIES = (
    select(
        _d.destination,
        func.coalesce(
            func.max(case((_d.failure == Failure.ASKED_TO_WAIT.value, _d.next_attempt_at))),
            func.min(func.coalesce(_d.next_attempt_at, stamp(_AT_ONCE))),
        ),
    )
    .where(_IS_PENDING)
    .group_by(_d.destination)
)
_WAITING = (
    select(
        _d.publication,
        _d.index_id,
        _d.attempts,
        _d.next_attempt_at,
        _d.delivered_at,
        _d.queued_at,
        _p.cutoff,
    )
    .join_from(deliveries, publications)
    .where(_IS_PENDING, _THERE)
    .order_by(_d.publication)
)
_BODIES = select(_p.id, _p.body).where(_p.id.in_(bindparam("rows", expanding=True)))
_TRIED = (
    update(deliveries)
    .where(_d.publication == bindparam("row"), _THERE)
    .values(attempts=_d.attempts + 1)
)
# One that was queued again while on its way stays pending: an older one may now be ahead of it.
_ARRIVED = _TRIED.values(
    state=case(
        (_d.queued_at == bindparam("queued"), DeliveryState.DELIVERED.value), else_=_d.state
    ),
    delivered_at=func.coalesce(_d.delivered_at, bindparam("at")),
    next_attempt_at=None,
)
_HELD_UP = (
    update(deliveries)
    .where(_d.publication == bindparam("row"), _THERE, _IS_PENDING)
    .values(
        next_attempt_at=bindparam("at"), last_error=bindparam("cause"), failure=bindparam("kind")
    )
)


class _Waiting(NamedTuple):
    row: int
    index_id: str
    attempts: int
    next_attempt_at: str | None
    delivered_at: str | None
    queued_at: str
    cutoff: str | None


class _Arrival(NamedTuple):
    waiting: _Waiting
    publication: Publication
    at: datetime


class _Setback(NamedTuple):
    waiting: _Waiting
    failure: Failure
    cause: str
    retry_at: datetime
    held_up: list[_Waiting]


def next_tries(db: Connection) -> dict[str, datetime]:
    """When each destination with something pending is next to be tried."""
    return {name: datetime.fromisoformat(at) for name, at in db.execute(_NEXT_TRIES)}


def forget_waits(txn: Transaction) -> None:
    """For a fresh start, when the settings or the clock may have changed."""
    ours = _IS_PENDING & (_d.failure != Failure.ASKED_TO_WAIT.value)
    txn.db.execute(update(deliveries).where(ours).values(next_attempt_at=None))


class Courier:
    """It lasts as long as the daemon, and makes one round at a time."""

    def __init__(
        self, name: str, store: Store, now: Callable[[], datetime], recalled: "Future[object]"
    ) -> None:
        self._name = name
        self._store = store
        self._now = now
        self._recalled = recalled
        self._line = Line(now, recalled)
        self._recorded = time.monotonic()
        # Kept when the store cannot be written, so that they are not sent twice.
        self._arrivals: list[_Arrival] = []
        self._setbacks: list[_Setback] = []

    def make_round(self, destination: Destination) -> None:
        """Deliver what is due. Raises only what the store does."""
        self._record()
        with self._store.read() as db:
            pending = list(map(_Waiting._make, db.execute(_WAITING, {"there": self._name})))
        try:
            self._deliver(destination, pending)
        finally:
            self._line.hang_up()
        self._record()

    def _deliver(self, destination: Destination, pending: list[_Waiting]) -> None:
        now = stamp(self._now())
        queues, cutoff = _due_queues(pending, now), _next_cutoff(pending, now)
        faults = 0
        for waiting, body in self._with_bodies([each for q in queues.values() for each in q]):
            if time.monotonic() - self._recorded > _RECORD_EVERY_SECONDS:
                self._record()
            if self._recalled.done():
                return
            if waiting.index_id not in queues:
                continue
            self._store.require_lead()
            try:
                publication = from_json(body, Publication)
                if (parcel := destination.layout.parcel(publication)).files:
                    self._line.publish(destination, parcel)
            except Exception as error:
                if self._recalled.done():
                    return
                faults = 0 if isinstance(error, Refusal) else faults + 1
                held_up = queues.pop(waiting.index_id)
                if faults >= _FAULTS_IN_A_ROW or _concerns_all(error):
                    held_up += [each for queue in queues.values() for each in queue]
                    queues.clear()
                failure, cause = _failure_of(error), destination.describe(error)
                retry_at = self._retry_at(waiting, error, cutoff)
                self._setbacks.append(_Setback(waiting, failure, cause, retry_at, held_up))
                if not queues:
                    return
            else:
                faults = 0
                self._arrivals.append(_Arrival(waiting, publication, self._now()))

    def _with_bodies(self, due: list[_Waiting]) -> Iterator[tuple[_Waiting, str]]:
        for start in range(0, len(due), _BODIES_AT_A_TIME):
            batch = due[start : start + _BODIES_AT_A_TIME]
            with self._store.read() as db:
                rows = db.execute(_BODIES, {"rows": [each.row for each in batch]})
                bodies = {row.id: row.body for row in rows}
            yield from ((each, bodies[each.row]) for each in batch)

    def _retry_at(self, waiting: _Waiting, error: Exception, cutoff: str | None) -> datetime:
        now = self._now()
        return now + pause_after(
            waiting.attempts + 1,
            is_refusal=isinstance(error, Refusal),
            time_left=datetime.fromisoformat(cutoff) - now if cutoff else None,
            retry_after=error.retry_after if isinstance(error, PassingFault) else None,
        )

    def _record(self) -> None:
        self._recorded = time.monotonic()
        if not (self._arrivals or self._setbacks):
            return
        with self._store.write(self._now(), "delivery") as txn:
            self._record_arrivals(txn)
            self._record_setbacks(txn)
        for arrival in self._arrivals:
            log.info("delivered", publication=arrival.publication.id, destination=self._name)
        for each in self._setbacks:
            told = {"index": each.waiting.index_id, "failure": each.failure, "error": each.cause}
            log.warning("delivery failed", destination=self._name, **told)
        self._arrivals, self._setbacks = [], []
        self._recorded = time.monotonic()

    def _record_arrivals(self, txn: Transaction) -> None:
        rows, late = [], []
        for waiting, publication, at in self._arrivals:
            which = {"row": waiting.row, "there": self._name, "queued": waiting.queued_at}
            rows.append({**which, "at": stamp(at)})
            if waiting.cutoff and not waiting.delivered_at:
                cutoff = datetime.fromisoformat(waiting.cutoff)
                # One that was issued late has its alert already.
                if publication.issued_at <= cutoff < at:
                    late.append((publication, cutoff))
        if rows:
            txn.db.execute(_ARRIVED, rows)
        report_late_arrivals(txn, self._name, late)

    def _record_setbacks(self, txn: Transaction) -> None:
        if not self._setbacks:
            return
        there = {"there": self._name}
        txn.db.execute(_TRIED, [{"row": each.waiting.row, **there} for each in self._setbacks])
        # What was queued since the round began is left due, so a new level is always tried at once.
        held_up = [
            {
                "row": waiting.row,
                "at": stamp(retry_at),
                "cause": cause,
                "kind": failure.value,
                **there,
            }
            for _, failure, cause, retry_at, behind in self._setbacks
            for waiting in behind
        ]
        txn.db.execute(_HELD_UP, held_up)


def _due_queues(pending: list[_Waiting], now: str) -> dict[str, list[_Waiting]]:
    """All of each index that has anything due: the least tried first, then the most urgent."""
    queues: dict[str, list[_Waiting]] = defaultdict(list)
    for each in pending:
        queues[each.index_id].append(each)

    def priority(queue: list[_Waiting]) -> tuple[int, bool, str]:
        ahead = _next_cutoff(queue, now)
        return queue[0].attempts, ahead is None, ahead or ""

    due = (q for q in queues.values() if any((each.next_attempt_at or "") <= now for each in q))
    return {queue[0].index_id: queue for queue in sorted(due, key=priority)}


def _next_cutoff(pending: list[_Waiting], now: str) -> str | None:
    return min((each.cutoff for each in pending if each.cutoff and each.cutoff > now), default=None)


def _failure_of(error: Exception) -> Failure:
    if isinstance(error, PassingFault) and error.retry_after:
        return Failure.ASKED_TO_WAIT
    return Failure.REFUSAL if isinstance(error, Refusal) else Failure.PASSING


def _concerns_all(error: Exception) -> bool:
    if isinstance(error, PassingFault):
        return isinstance(error, Unanswered) or bool(error.retry_after)
    return isinstance(error, Refusal) and error.for_all
