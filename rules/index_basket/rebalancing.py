"""When a basket is rebalanced, and how its units move from the old to the new."""

from collections.abc import Collection, Iterator, Mapping
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct

from calendars import Calendar, Month
from calendars.calendar import FIRST_DAY
from rules.index_basket.settings import IndexBasketSettings
from rules.postponement import Postponement
from rules.step import Event, EventKind


class Dates(NamedTuple):
    month: Month
    unit_day: date
    start: date


@lru_cache(maxsize=1024)  # thousands of baskets share a few schedules
def _dates_in(month: Month, calendar: Calendar, rebalance_day: int, unit_days_before: int) -> Dates:
    days = calendar.between(month.day(1), month.plus(1).day(1))
    days = [day for day in days if day.month == month.month]
    # A month too short to have the day uses the nearest that it has.
    n = rebalance_day
    start = days[min(n, len(days)) - 1 if n > 0 else max(n, -len(days))]
    lead = min(unit_days_before, calendar.count_after(calendar.on_or_after(FIRST_DAY), start))
    return Dates(month, calendar.before(start, lead) if lead else start, start)


class Timing:
    def __init__(self, settings: IndexBasketSettings, calendar: Calendar) -> None:
        self._settings = settings
        self._calendar = calendar
        self._dates: dict[Month, Dates] = {}

    def dates(self, month: Month) -> Dates:
        if month not in self._dates:
            day, lead = self._settings.rebalance_day, self._settings.unit_days_before
            self._dates[month] = _dates_in(month, self._calendar, day, lead)
        return self._dates[month]

    def onwards(self, month: Month) -> Iterator[Dates]:
        """Each rebalance from that month on."""
        while True:
            if month.month in self._settings.rebalance_months:
                yield self.dates(month)
            month = month.plus(1)


class Rebalance(Struct, frozen=True):
    """One that has started, and that some component has yet to finish."""

    start: date
    window: int
    targets: Mapping[str, float]
    steps_done: Mapping[str, int]
    """For the unfinished components only."""


class Traded(NamedTuple):
    units: Mapping[str, float]
    unfinished: Rebalance | None
    events: list[Event]


def trade(
    units: Mapping[str, float],
    rebalance: Rebalance,
    steps_due: int,
    postponement: Postponement,
    disrupted: Collection[str],
) -> Traded:
    """One close of a rebalance. A disrupted component keeps its units; the others go ahead."""
    after, steps_done, events = dict(units), {}, []
    window = rebalance.window
    for name, done in rebalance.steps_done.items():
        if name in disrupted:
            steps_done[name] = done
            detail = f"step {done + 1} of {window} waits for its next undisrupted close"
            events.append(Event(EventKind.REBALANCE_POSTPONED, name, detail))
            continue
        step = postponement.steps_after_close(done, min(steps_due, window))
        held, target = units.get(name, 0.0), rebalance.targets.get(name, 0.0)
        if step < window:
            steps_done[name] = step
            after[name] = held + (target - held) * (step - done) / (window - done)
        else:
            after[name] = target
        detail = f"step {step} of {window}: from {held:.8f} to {after[name]:.8f} units"
        events.append(Event(EventKind.REBALANCE, name, detail))
    unfinished = Rebalance(rebalance.start, window, rebalance.targets, steps_done)
    return Traded(after, unfinished if steps_done else None, events)
