"""The duties at work under one set of settings, from a start, a reload or an outage to the next."""

import pkgutil
from collections.abc import Callable, Iterator
from datetime import datetime
from importlib import import_module
from typing import Self

import structlog

from engine.alerts.alert import Alert, AlertKind, Severity
from engine.daemon import duties
from engine.daemon.duty import NEVER, Duty, Moment, Station
from engine.store.failures import Deposed, StoreUnavailable

log = structlog.get_logger()

_FIRST_AFTER_INTAKE = 30


class Shift:
    def __init__(self, station: Station, on_outage: Callable[[StoreUnavailable], None]) -> None:
        """Raises UserError for bad settings, with nothing left running."""
        self.station = station
        self.faults: dict[str, Alert] = {}
        self.had_outage = False
        """Whether the database failed any duty in the last pass."""
        self.was_blind = False
        """Whether a price could have come during the last pass without getting in."""
        self._on_outage = on_outage
        self._last_seen_at = NEVER
        self._duties: list[Duty] = []
        try:
            for duty_type in _duty_types():
                self._duties.append(duty_type(station))
        except BaseException:
            self.__exit__()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._duties:
            duty = self._duties.pop()
            try:
                duty.stop()
            except StoreUnavailable:
                pass  # whatever it could not record is still pending, and is done again
            except Exception:
                log.exception("duty failed to stop", duty=type(duty).__name__)

    def attend(self, began: datetime) -> Iterator[str]:
        """One pass. It yields each duty's name before running it, and may be left unfinished."""
        station = self.station
        if self.was_blind:
            station.watching_since = began
        station.inputs_seen_at = began
        self.had_outage = False
        intake = [duty for duty in self._duties if duty.order < _FIRST_AFTER_INTAKE]
        yield from self._run(intake)
        intake_failed = any(type(duty).__name__ in self.faults for duty in intake)
        if intake_failed:
            # What we failed to take in may have come on time.
            station.inputs_seen_at = min(station.inputs_seen_at, self._last_seen_at)
        else:
            self._last_seen_at = station.inputs_seen_at
        yield from self._run(self._duties[len(intake) :])
        self.was_blind = intake_failed or self.had_outage

    def plans(self, began: datetime) -> tuple[list[Moment], bool]:
        """When the duties want waking, and whether any has work under way."""
        moments: list[Moment] = []
        is_busy = False
        for duty in self._duties:
            name = f"{type(duty).__name__}'s timetable"
            try:
                moments += duty.moments(began)
                is_busy |= duty.is_busy
                self.faults.pop(name, None)
            except Exception as error:
                self._note(name, error, holds_deadlines=False)
        return moments, is_busy

    def _run(self, group: list[Duty]) -> Iterator[str]:
        for duty in group:
            yield (name := type(duty).__name__)
            try:
                duty.run()
                self.faults.pop(name, None)
            except Exception as error:
                self._note(name, error, holds_deadlines=duty.order < _FIRST_AFTER_INTAKE)

    def _note(self, name: str, error: Exception, *, holds_deadlines: bool) -> None:
        if isinstance(error, Deposed):
            raise error
        cause = in_one_line(error)
        message, remedy = f"{name} is failing: {cause}", "see the daemon's log; it keeps trying"
        if holds_deadlines:
            message += ". Until it works no price deadline passes, so an index that lacks one waits"
            remedy += ". Meanwhile, `closebell load FILE` or `closebell declare` moves an index on"
        alert = Alert(name, AlertKind.DAEMON_FAULT, Severity.CRITICAL, message, remedy)
        if isinstance(error, StoreUnavailable):
            self.had_outage = True
            self._on_outage(error)
        elif self.faults.get(name) != alert:
            log.exception("duty failed", duty=name)
        self.faults[name] = alert


def in_one_line(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".splitlines()[0]


def _duty_types() -> list[type[Duty]]:
    names = (each.name for each in pkgutil.iter_modules(duties.__path__))
    found = [import_module(f"{duties.__name__}.{name}").DUTY for name in names]
    return sorted(found, key=lambda duty: duty.order)
