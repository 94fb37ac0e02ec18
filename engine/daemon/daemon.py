"""The loop: wake, let each duty do what is due, set the alarms, sleep."""

import os
import pkgutil
import signal
import socket
import time
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from importlib import import_module
from queue import Empty, SimpleQueue

import structlog

from engine.alerts.alert import Alert, AlertKind, Severity
from engine.alerts.ledger import set_conditions
from engine.cycle.catalog import load_catalog
from engine.daemon import duties
from engine.daemon.alarms import Alarms
from engine.daemon.clock import Clock
from engine.daemon.duty import NEVER, Duty, Moment, Station
from engine.daemon.lock import only_daemon
from engine.delivery.outbox import open_outbox
from engine.errors import UserError
from engine.store.heartbeats import DaemonState, Heartbeat, write_heartbeat
from engine.workspace import Workspace

log = structlog.get_logger()

# Other commands write to the store without waking us, so we look this often regardless.
_LONGEST_SLEEP_SECONDS = 5.0
_HEARTBEAT_SECONDS = 1.0
_ALARMS_AHEAD = 2
_FIRST_AFTER_INTAKE = 30
_RETRY_AFTER_FAULT = timedelta(seconds=30)


class Daemon:
    def __init__(self, workspace: Workspace, clock: Clock, until: datetime | None = None) -> None:
        self._workspace = workspace
        self._clock = clock
        self._until = until
        self._name = f"{socket.gethostname()}:{os.getpid()}"
        # Unlike an Event, a SimpleQueue may be used from a signal handler.
        self._wakings: SimpleQueue[None] = SimpleQueue()
        self._stopping = False
        self._faults: dict[str, str] = {}
        self._reported_faults: dict[str, str] | None = None
        self._last_beat = 0.0

    def wake(self) -> None:
        self._wakings.put(None)

    def stop(self) -> None:
        self._stopping = True
        self.wake()

    def run(self) -> None:
        with ExitStack() as stack:
            stack.enter_context(only_daemon(self._workspace.root))
            for number in (signal.SIGTERM, signal.SIGINT):
                before = signal.signal(number, lambda *_: self.stop())
                stack.callback(signal.signal, number, before)
            self._station = self._open_station()
            stack.callback(self._beat, DaemonState.STOPPED)
            self._duties: list[Duty] = []
            for duty_type in _duty_types():
                self._duties.append(duty := duty_type(self._station))
                stack.callback(duty.stop)
            self._alarms = Alarms(self._clock, self.wake)
            self._alarms.start()
            stack.callback(self._alarms.stop)
            log.info("daemon started", indices=len(self._station.catalog.indices))
            self._loop()
        log.info("daemon stopped")

    def _open_station(self) -> Station:
        with self._workspace.store.read() as db:
            catalog = load_catalog(db, self._workspace.indices)
        if catalog.problems and not catalog.indices:
            raise UserError(*catalog.problems.values())
        now = self._clock.now()
        outbox = open_outbox(self._workspace)
        return Station(self._workspace, self._clock, catalog, outbox, self.wake, now, now)

    def _loop(self) -> None:
        while not self._stopping:
            self._clock.work()
            began = self._station.inputs_seen_at = self._clock.now()
            for duty in self._duties:
                self._attend(duty)
            self._beat(DaemonState.RUNNING)
            is_busy = any(duty.is_busy for duty in self._duties)
            if self._until and began >= self._until:
                return
            moments = self._moments_after(began)
            if moments and not is_busy:
                self._clock.idle_until(moments[0].at)
            self._alarms.set(moments)
            self._sleep()

    def _attend(self, duty: Duty) -> None:
        name = type(duty).__name__
        try:
            duty.run()
            self._faults.pop(name, None)
        except Exception as error:
            fault = f"{type(error).__name__}: {error}".splitlines()[0]
            if self._faults.get(name) != fault:
                log.exception("duty failed", duty=name)
            self._faults[name] = fault
            if duty.order < _FIRST_AFTER_INTAKE:
                # What we failed to take in may have come on time.
                self._station.inputs_seen_at = NEVER

    def _moments_after(self, began: datetime) -> list[Moment]:
        """From the start of this pass, so that a moment which passed during it is not lost."""
        moments = [each for duty in self._duties for each in duty.moments(began)]
        if self._until:
            moments.append(Moment(self._until, "end of the rehearsal"))
        if self._faults:
            moments.append(Moment(began + _RETRY_AFTER_FAULT, "retry after a fault"))
        by_time = {each.at: each for each in moments if each.at > began}
        return sorted(by_time.values())[:_ALARMS_AHEAD]

    def _sleep(self) -> None:
        with suppress(Empty):
            self._wakings.get(timeout=_LONGEST_SLEEP_SECONDS)
            while True:
                self._wakings.get_nowait()

    def _beat(self, state: DaemonState) -> None:
        is_routine = state is DaemonState.RUNNING and self._faults == self._reported_faults
        if is_routine and time.monotonic() - self._last_beat < _HEARTBEAT_SECONDS:
            return
        started = self._station.watching_since
        try:
            with self._workspace.store.write(self._clock.now(), "heartbeat") as txn:
                write_heartbeat(
                    txn.db, Heartbeat(self._name, state, started, txn.at, datetime.now(UTC))
                )
                set_conditions(txn, "fault", map(_fault_alert, self._faults.items()))
        except Exception as error:
            log.error("cannot write to the database", error=str(error).splitlines()[0])
        else:
            self._last_beat, self._reported_faults = time.monotonic(), dict(self._faults)


def _duty_types() -> list[type[Duty]]:
    names = (each.name for each in pkgutil.iter_modules(duties.__path__))
    found = [import_module(f"{duties.__name__}.{name}").DUTY for name in names]
    return sorted(found, key=lambda duty: duty.order)


def _fault_alert(fault: tuple[str, str]) -> Alert:
    duty, cause = fault
    message, remedy = f"{duty} is failing: {cause}", "see the daemon's log; it keeps trying"
    return Alert(duty, AlertKind.DAEMON_FAULT, Severity.CRITICAL, message, remedy)
