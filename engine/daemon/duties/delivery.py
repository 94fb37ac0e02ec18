"""Empties the outbox."""

from collections.abc import Iterable
from datetime import datetime

from engine.daemon.duty import Duty, Moment, Station
from engine.delivery.courier import deliver_pending


class Delivery(Duty):
    order = 50

    def __init__(self, station: Station) -> None:
        super().__init__(station)
        self._retry_at: dict[str, datetime] = {}

    def run(self) -> None:
        store, clock = self.station.workspace.store, self.station.clock
        for destination in self.station.outbox.destinations:
            now = clock.now()
            if self._retry_at.get(destination.name, now) <= now:
                self._retry_at.pop(destination.name, None)
                if retry_at := deliver_pending(store, destination, clock.now):
                    self._retry_at[destination.name] = retry_at

    def moments(self, now: datetime) -> Iterable[Moment]:
        return [Moment(at, f"retry {name}") for name, at in self._retry_at.items()]


DUTY = Delivery
