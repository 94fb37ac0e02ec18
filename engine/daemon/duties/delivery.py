"""Empties the outbox, on threads of its own for each destination that has something due."""

from collections.abc import Iterable
from datetime import datetime

from engine.daemon.duty import Duty, Moment, Station
from engine.delivery.courier import Courier
from engine.delivery.pending import forget_waits, next_tries
from engine.delivery.threads import Errands


class Delivery(Duty):
    order = 50

    def __init__(self, station: Station) -> None:
        super().__init__(station)
        self._store, self._now = station.workspace.store, station.clock.now
        self._errands = Errands(station.wake)
        self._couriers = {
            each.name: Courier(each, self._store, self._now, self._errands.recalled)
            for each in station.outbox.destinations
        }
        self._next_tries: dict[str, datetime] = {}
        self._is_fresh = True

    def run(self) -> None:
        self._errands.collect()
        if self._is_fresh:
            with self._store.write(self._now(), "delivery") as txn:
                forget_waits(txn)
            self._is_fresh = False
        self._plan()
        if due := self._due():
            self._errands.run((name, self._couriers[name].make_round) for name in due)
            self._plan()
            if self._due():
                self.station.wake()

    def moments(self, now: datetime) -> Iterable[Moment]:
        return [Moment(at, f"retry {name}") for name, at in self._next_tries.items()]

    @property
    def is_busy(self) -> bool:
        return self._errands.any_out or bool(self._due())

    def stop(self) -> None:
        self._errands.stop()

    def _due(self) -> list[str]:
        return [name for name, at in self._next_tries.items() if at <= self._now()]

    def _plan(self) -> None:
        with self._store.read() as db:
            self._next_tries = {
                name: at
                for name, at in next_tries(db).items()
                if name in self._couriers and name not in self._errands
            }


DUTY = Delivery
