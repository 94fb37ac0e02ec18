"""Takes what is pending in the outbox to one destination, in order for each index."""

from collections.abc import Callable
from datetime import datetime, timedelta

import structlog
from sqlalchemy import bindparam, select, update
from tenacity import Retrying, retry_if_exception_type, stop_after_attempt, wait_exponential

from engine.alerts.alert import Alert, AlertKind, Severity
from engine.alerts.ledger import set_conditions
from engine.delivery.destinations import Destination
from engine.delivery.outbox import DeliveryState
from engine.store.database import Store
from engine.store.encoding import from_json, stamp
from engine.store.tables import deliveries, publications
from publishers.protocol import PassingFault
from publishers.publication import Publication

log = structlog.get_logger()

_BATCH = 500
_PAUSE_AFTER_FAILURE = timedelta(minutes=1)


def deliver_pending(
    store: Store, destination: Destination, now: Callable[[], datetime]
) -> datetime | None:
    """Returns when to try again, if something could not be delivered."""
    d = deliveries.c
    query = (
        select(d.publication, publications.c.body)
        .join_from(deliveries, publications)
        .where(d.state == DeliveryState.PENDING.value, d.destination == destination.name)
        .order_by(d.publication)
        .limit(_BATCH)
    )
    while True:
        with store.read() as db:
            pending = db.execute(query).all()
        if not pending:
            return None
        delivered, failure = [], None
        for row_id, body in pending:
            publication = from_json(body, Publication)
            try:
                _send(destination, publication)
            except Exception as error:
                failure = (row_id, publication, str(error))
                break
            delivered.append({"row": row_id, "at": stamp(now())})
            log.info("delivered", publication=publication.id, destination=destination.name)

        with store.write(now(), "delivery") as txn:
            one = update(deliveries).where(
                d.publication == bindparam("row"), d.destination == destination.name
            )
            one = one.values(attempts=d.attempts + 1)
            if delivered:
                done = {"state": DeliveryState.DELIVERED.value, "delivered_at": bindparam("at")}
                txn.db.execute(one.values(done), delivered)
            if failure is None:
                set_conditions(txn, f"delivery:{destination.name}", [])
                continue
            row_id, publication, cause = failure
            retry_at = txn.at + _PAUSE_AFTER_FAILURE
            failed = one.values(last_error=cause, next_attempt_at=stamp(retry_at))
            txn.db.execute(failed, {"row": row_id})
            alert = Alert(
                "failing",
                AlertKind.DELIVERY_FAILED,
                Severity.WARNING,
                f"{publication.id} did not reach {destination.name}: {cause}",
                "mend the destination; the daemon keeps trying",
                (publication.index,),
            )
            set_conditions(txn, f"delivery:{destination.name}", [alert])
        return retry_at


def _send(destination: Destination, publication: Publication) -> None:
    retrying = Retrying(
        retry=retry_if_exception_type(PassingFault),
        stop=stop_after_attempt(3),
        wait=wait_exponential(0.02),
        reraise=True,
    )
    retrying(destination.publisher.publish, destination.layout.parcel(publication))
