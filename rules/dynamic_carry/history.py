"""The calculation dates, and the component levels that a determination looks back over."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from calendars import Calendar, Month
from rules.dynamic_carry.universe import Leg
from rules.market import MarketView
from rules.step import Hold


class CalculationDates(NamedTuple):
    calendar: Calendar
    ordinal: int

    def of(self, month: Month) -> date:
        return self.calendar.nth(month.year, month.month, self.ordinal)

    def on_or_before(self, day: date) -> date:
        month = Month.of(day)
        return found if (found := self.of(month)) <= day else self.of(month.plus(-1))

    def after(self, day: date) -> date:
        month = Month.of(day)
        return found if (found := self.of(month)) > day else self.of(month.plus(1))


class Track(NamedTuple):
    """A component's level on each of some index days."""

    levels: list[float]
    missing: list[date]
    """Its exchange's trading days on which an earlier level had to stand."""


def require_history(view: MarketView, legs: Sequence[Leg], first: date, needed_on: date) -> None:
    if short := [leg.instrument for leg in legs if view.latest(leg.instrument, first) is None]:
        raise Hold(
            f"the history of {', '.join(short)} is too short: the weights of {needed_on} need"
            f" levels from {first}. Load earlier data, or choose a later start_date"
        )


def read_track(
    view: MarketView, leg: Leg, days: Sequence[date], exchange: Calendar, longest_gap: int
) -> Track:
    """The latest level stands on a day without one, even if it is not from an index day."""
    standing = view.latest(leg.instrument, days[0])
    assert standing, "require_history comes first"
    later = iter(view.history(leg.instrument, days[0], days[-1]))
    upcoming = next(later, None)
    track = Track([], [])
    for day in days:
        while upcoming and upcoming.day <= day:
            standing, upcoming = upcoming, next(later, None)
        if standing.value <= 0:
            raise Hold(
                f"{leg.instrument} is {standing.value} on {standing.day}, and returns have no"
                " meaning unless levels are positive: correct it, or replace the component"
            )
        if standing.day < day and exchange.is_open(day):
            track.missing.append(day)
            if exchange.count_after(standing.day, day) > longest_gap and not view.released:
                raise Hold(
                    f"{leg.instrument} has no level for more than {longest_gap} trading days after"
                    f" {standing.day}, and the signals look back to {days[0]}: load the levels,"
                    " or release the day to let the last one stand"
                )
        track.levels.append(standing.value)
    return track
