"""The transactional outbox: a publication and the duty to deliver it commit with its level."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from engine.delivery.announcements import Announcement, Announcer
from engine.delivery.destinations import Destination, load_destinations
from engine.store.encoding import stamp, to_json
from engine.store.journal import Transaction, insert_rows
from engine.store.tables import deliveries, publications
from engine.workspace import Workspace


class DeliveryState(StrEnum):
    PENDING = "pending"
    DELIVERED = "delivered"


@dataclass(frozen=True)
class Outbox:
    announcer: Announcer
    destinations: Sequence[Destination]

    def enqueue(self, txn: Transaction, announcements: Sequence[Announcement]) -> None:
        """Each destination gets an index's publications in the order enqueued."""
        if not announcements:
            return
        ids = txn.append(
            publications,
            (
                (p.id, p.index, str(p.day), p.kind.value, stamp(due) if due else None, to_json(p))
                for p, due in announcements
            ),
        )
        pending = DeliveryState.PENDING.value
        duties = [
            (row_id, destination.name, publication.index, pending, 0, None, None, None)
            for row_id, (publication, _) in zip(ids, announcements, strict=True)
            for destination in self.destinations
            if destination.takes(publication.index)
        ]
        insert_rows(txn.db, deliveries, duties)


def open_outbox(workspace: Workspace) -> Outbox:
    announcer = Announcer(workspace.settings.synthetic, workspace.settings.rehearsal)
    return Outbox(announcer, load_destinations(workspace))
