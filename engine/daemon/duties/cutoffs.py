"""Watches the cutoffs, and whatever keeps a publication from its subscribers."""

from engine.alerts.alert import Alert
from engine.alerts.cutoffs import cutoff_threats, waiting_deliveries
from engine.alerts.deliveries import delivery_trouble, routing_trouble
from engine.alerts.ledger import set_conditions
from engine.cycle.catalog import Catalog
from engine.daemon.duty import Duty, Station
from engine.delivery.outbox import Outbox


class Cutoffs(Duty):
    order = 60

    def __init__(self, station: Station) -> None:
        super().__init__(station)
        self._stored: dict[str, list[Alert]] = {}
        self._routing: tuple[Catalog, Outbox, list[Alert]] | None = None

    def run(self) -> None:
        station, store = self.station, self.station.workspace.store
        now = station.clock.now()
        with store.read() as db:
            waiting = waiting_deliveries(db)
            found = {
                "cutoff": list(cutoff_threats(db, station.catalog, waiting, now)),
                "delivery": list(delivery_trouble(waiting, station.outbox.destinations, now)),
                "routing": self._routing_trouble(),
            }
        if found != self._stored:
            with store.write(now, "cutoffs") as txn:
                for family, holding in found.items():
                    set_conditions(txn, family, holding)
            self._stored = found

    def _routing_trouble(self) -> list[Alert]:
        catalog, outbox, known = self.station.catalog, self.station.outbox, self._routing
        if known is None or known[0] is not catalog or known[1] is not outbox:
            found = list(routing_trouble(catalog, outbox.destinations))
            known = self._routing = (catalog, outbox, found)
        return known[2]


DUTY = Cutoffs
