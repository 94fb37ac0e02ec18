"""A proposal's effect on each index, old against new."""

from datetime import date, timedelta
from math import inf
from typing import NamedTuple

from sqlalchemy import Connection

from engine.console import charts
from engine.corrections.effect import Effect, IndexEffect, is_close
from engine.store.outcomes import Result, outcomes_between

_RUN_UP = timedelta(14)
_MOST_CHARTS = 12


class Comparison(NamedTuple):
    effect: IndexEffect
    chart: charts.Lines | None = None
    difference: charts.Lines | None = None
    """In basis points, since most corrections are too small to see in the levels."""


def comparisons(db: Connection, effect: Effect) -> list[Comparison]:
    """The largest change of level first. The first few whose levels change have a chart."""
    ordered = sorted(effect.indices, key=lambda each: (-_largest_change(each), not each.days))
    return [
        _charted(db, each) if n < _MOST_CHARTS and _largest_change(each) else Comparison(each)
        for n, each in enumerate(ordered)
    ]


def _largest_change(effect: IndexEffect) -> float:
    """A level that comes or goes counts for more than any that moves."""
    changed = (day for day in effect.days if not is_close(day.old_level, day.new_level))
    return max((abs(day.basis_points or inf) for day in changed), default=0)


def _charted(db: Connection, effect: IndexEffect) -> Comparison:
    stored = outcomes_between(
        db, effect.index_id, effect.days[0].day - _RUN_UP, effect.days[-1].day
    )
    unchanged: dict[date, float | None] = {
        each.day: each.level for each in stored if each.result is not Result.WITHDRAWN
    }
    old = unchanged | {each.day: each.old_level for each in effect.days}
    new = unchanged | {each.day: each.new_level for each in effect.days}
    moves: dict[date, float | None] = dict.fromkeys(unchanged, 0.0)
    moves |= {each.day: each.basis_points for each in effect.days}
    difference = charts.lines({"difference": moves}) if any(moves.values()) else None
    return Comparison(effect, charts.lines({"old": old, "new": new}), difference)
