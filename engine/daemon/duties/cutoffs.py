"""Watches the cutoffs."""

from engine.alerts.cutoffs import watch_cutoffs
from engine.daemon.duty import Duty


class Cutoffs(Duty):
    order = 60

    def run(self) -> None:
        with self.station.workspace.store.write(self.station.clock.now(), "cutoffs") as txn:
            watch_cutoffs(txn, self.station.catalog)


DUTY = Cutoffs
