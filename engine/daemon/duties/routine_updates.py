"""Takes corrections into levels that are still indicative, with no operator."""

from engine.corrections.routine import apply_routine_updates, candidates
from engine.daemon.duty import Duty, Station
from engine.store.failures import StoreUnavailable


class RoutineUpdates(Duty):
    order = 29

    def __init__(self, station: Station) -> None:
        super().__init__(station)
        self._tried: list[int] = []

    def run(self) -> None:
        station = self.station
        with station.workspace.store.read() as db:
            corrections = candidates(db)
        ids = [each.id for each in corrections]
        if ids and ids != self._tried:
            # Noted first: a fault here must not come back at every waking and hold the deadlines.
            self._tried = ids
            now = station.clock.now()
            try:
                apply_routine_updates(station.workspace, station.outbox, corrections, now)
            except StoreUnavailable:
                self._tried = []
                raise


DUTY = RoutineUpdates
