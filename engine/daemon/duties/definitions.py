"""Keeps the daemon's indices and calendars in step with the store's."""

from engine.alerts.alert import Alert, AlertKind, Severity
from engine.alerts.ledger import set_conditions
from engine.cycle.catalog import catalog_mark, store_new_definitions
from engine.daemon.catalogs import catalog_to_run
from engine.daemon.duty import Duty


class Definitions(Duty):
    order = 5

    def run(self) -> None:
        station, workspace = self.station, self.station.workspace
        with workspace.store.read() as db:
            if catalog_mark(db) == station.catalog.mark:
                return
        with workspace.store.write(station.clock.now(), "definitions") as txn:
            catalog = catalog_to_run(txn.db, workspace.indices, station.catalog.indices)
            store_new_definitions(txn, catalog)
            set_conditions(txn, "definition", (_alert(*each) for each in catalog.problems.items()))
        station.catalog = catalog


def _alert(index_id: str, problem: str) -> Alert:
    remedy = "mend the definition, then send the daemon SIGHUP or restart it"
    return Alert(index_id, AlertKind.BAD_SETTINGS, Severity.CRITICAL, problem, remedy, (index_id,))


DUTY = Definitions
