"""Tells staff: alerts, their escalation and their end, and the evening summary."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from functools import partial

from engine.alerts.alert import Alert
from engine.alerts.dispatch import agenda, dispatch, queue_messages
from engine.alerts.ledger import set_conditions
from engine.alerts.routes import load_alerting, unmatched_routes
from engine.alerts.sending import Backlog, backlogs, route_trouble, send_queued
from engine.alerts.summary import summaries, summary_times
from engine.daemon.duty import Duty, Moment, Station
from engine.delivery.threads import Errands

# A daemon that starts later than this after the time for a summary leaves it out.
_SUMMARY_STALE_AFTER = timedelta(hours=6)


class Alerting(Duty):
    order = 90

    def __init__(self, station: Station) -> None:
        super().__init__(station)
        self._alerting = load_alerting(station.workspace)
        self._errands = Errands(station.wake)
        self._later: list[datetime] = []
        self._backlogs: dict[str, Backlog] = {}
        self._tried: set[str] = set()
        self._trouble: list[Alert] | None = None
        self._summarised: datetime | None = None

    def run(self) -> None:
        self._errands.collect()
        self._summarise()
        self._queue()
        station = self.station
        store, now = station.workspace.store, station.clock.now
        # A wait from before this start is not kept: the settings or the clock may have changed.
        due = [
            self._alerting.routes[name]
            for name, (retry_at, _, _) in self._backlogs.items()
            if name not in self._tried or retry_at is None or retry_at <= now()
        ]
        if due:
            self._tried.update(route.name for route in due)
            send = partial(send_queued, store, self._alerting)
            self._errands.run((r.name, partial(send, r, now, self._errands.recalled)) for r in due)
            self._queue()
            if any(each.next_attempt_at is None for each in self._backlogs.values()):
                station.wake()

    def moments(self, now: datetime) -> Iterable[Moment]:
        for name, backlog in self._backlogs.items():
            if backlog.next_attempt_at:
                yield Moment(backlog.next_attempt_at, f"retry the alert route {name}")
        yield from (Moment(at, "escalation") for at in self._later)
        if self._wants_summaries:
            yield Moment(summary_times(self._alerting, now)[1], "evening summary")

    @property
    def is_busy(self) -> bool:
        is_untried = any(each.next_attempt_at is None for each in self._backlogs.values())
        return self._errands.any_out or is_untried

    def stop(self) -> None:
        self._errands.stop()

    @property
    def _wants_summaries(self) -> bool:
        return any(each.takes_summary for each in self._alerting.routes.values())

    def _queue(self) -> None:
        store, alerting, now = self.station.workspace.store, self._alerting, self.station.clock.now
        with store.read() as db:
            owed, waiting = agenda(db, alerting, now()), backlogs(db) if alerting.routes else {}
        catalog = self.station.catalog
        unmatched = unmatched_routes(alerting, {*catalog.indices, *catalog.problems})
        trouble = [*route_trouble(alerting, waiting), *unmatched]
        if owed.has_work or trouble != self._trouble:
            with store.write(now(), "alerting") as txn:
                set_conditions(txn, "route", trouble)
                dispatch(txn, alerting)
                owed, waiting = agenda(txn.db, alerting, txn.at), backlogs(txn.db)
            self._trouble = trouble
        self._later = owed.later
        self._backlogs = {
            name: backlog
            for name, backlog in waiting.items()
            if name in alerting.routes and name not in self._errands
        }

    def _summarise(self) -> None:
        if not self._wants_summaries:
            return
        station, now = self.station, self.station.clock.now()
        at = summary_times(self._alerting, now)[0]
        if at == self._summarised or now - at > _SUMMARY_STALE_AFTER:
            return
        indices, store = list(station.catalog.indices.values()), station.workspace.store
        with store.read() as db:
            found = summaries(db, self._alerting, indices, station.outbox.destinations, at)
        if found:
            with store.write(now, "summary") as txn:
                queue_messages(txn, found)
        self._summarised = at


DUTY = Alerting
