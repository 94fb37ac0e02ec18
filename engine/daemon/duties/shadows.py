"""Reconciles the shadow calculations whenever the record changes."""

from engine.alerts.shadows import read_shadows, watch_shadows
from engine.cycle.catalog import Catalog
from engine.daemon.duty import Duty, Station
from engine.store.journal import last_entry


class Shadows(Duty):
    order = 45

    def __init__(self, station: Station) -> None:
        super().__init__(station)
        self._shadows = read_shadows(station.workspace)
        self._seen: tuple[Catalog, int] | None = None

    def run(self) -> None:
        station = self.station
        if self._is_up_to_date():
            return
        with station.workspace.store.write(station.clock.now(), "shadows") as txn:
            watch_shadows(txn, station.catalog, self._shadows)
        self._seen = (station.catalog, txn.last_entry)

    def _is_up_to_date(self) -> bool:
        # Even with no shadows it runs once, to close the alerts of any that were taken out.
        if self._seen is None:
            return False
        if not self._shadows:
            return True
        catalog, entry = self._seen
        with self.station.workspace.store.read() as db:
            return catalog is self.station.catalog and last_entry(db) == entry


DUTY = Shadows
