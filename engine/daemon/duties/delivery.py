"""Empties the outbox, with a thread for each destination that has something due."""

from collections.abc import Iterable
from datetime import datetime
from functools import partial

from engine.daemon.duty import Duty, Moment, Station
from engine.delivery.courier import Courier, forget_waits, next_tries
from engine.delivery.threads import Errands


class Delivery(Duty):
    order = 50

    def __init__(self, station: Station) -> None:
        super().__init__(station)
        self._errands = Errands(station.wake)
        self._couriers: dict[str, Courier] = {}
        self._next_tries: dict[str, datetime] = {}
        self._is_fresh = True

    def run(self) -> None:
        self._errands.collect()
        if self._is_fresh:
            with self.station.workspace.store.write(self.station.clock.now(), "delivery") as txn:
                forget_waits(txn)
            self._is_fresh = False
        self._plan()
        now = self.station.clock.now()
        rounds = [
            (each.name, partial(self._courier(each.name).make_round, each))
            for each in self.station.outbox.destinations
            if each.name in self._next_tries and self._next_tries[each.name] <= now
        ]
        if rounds:
            self._errands.run(rounds)
            self._plan()

    def moments(self, now: datetime) -> Iterable[Moment]:
        return [Moment(at, f"retry {name}") for name, at in self._next_tries.items()]

    @property
    def is_busy(self) -> bool:
        return self._errands.any_out

    def stop(self) -> None:
        self._errands.stop()

    def _plan(self) -> None:
        with self.station.workspace.store.read() as db:
            found = next_tries(db)
        self._next_tries = {name: at for name, at in found.items() if name not in self._errands}

    def _courier(self, name: str) -> Courier:
        if name not in self._couriers:
            store, clock = self.station.workspace.store, self.station.clock
            self._couriers[name] = Courier(name, store, clock.now, self._errands.recalled)
        return self._couriers[name]


DUTY = Delivery
