"""Our own quality scores and debasement indicator, for tilted weights when none are supplied.

It is no sponsor's model. It uses only figures that had been published by the determination day:
settlements to that close, yields to the day before, and CPI after its publication lag.
"""

from collections.abc import Callable, Mapping, Sequence
from datetime import date, timedelta
from functools import partial
from itertools import pairwise
from math import fsum, prod
from statistics import StatisticsError, correlation, fmean
from typing import Any

from calendars import Calendar, Contract, Month, ReferenceData
from calendars.calendar import FIRST_DAY
from rules.futures_basket.pricing import recent_quote
from rules.futures_basket.selection import Table
from rules.futures_basket.settings import Tilt
from rules.futures_basket.window import Windows
from rules.market import MarketView
from rules.step import Hold

_YEAR = 12
_FEWEST_PAIRS = 6
_CPI_SINCE = date(1969, 1, 1)  # for year-on-year changes from 1970
_CPI_MONTHS_LATE = 1
_CURVE_SEARCH_DAYS = 5

Workings = dict[str, Any]


class OpenModel:
    """The figures of one determination day, which is the last index day of its month."""

    def __init__(
        self, tilt: Tilt, windows: Windows, reference: ReferenceData, view: MarketView, day: date
    ) -> None:
        self._tilt = tilt
        self._windows = windows
        self._calendar: Calendar = windows.calendar
        self._reference = reference
        self._view = view
        self._day = day
        self._month = Month.of(day)
        self._gaps: dict[str, str] = {}
        """By root: the missing price at which its run of monthly returns ends."""

    def scores(self, tables: Mapping[str, Table]) -> tuple[dict[str, float], Workings]:
        """From -1 to 1: half is inflation sensitivity, and half roll yield."""
        returns = {r: self._monthly(partial(self._rolled_return, t)) for r, t in tables.items()}
        spot = {root: self._spot_growth(root) for root in tables}
        if short := [root for root in tables if len(returns[root]) < _YEAR or not spot[root]]:
            gaps = [self._gaps[r] for r in short if r in self._gaps and len(returns[r]) < _YEAR]
            example = f" (there is no usable price for {gaps[0]})" if gaps else ""
            raise self._too_short(f"settlements of {' '.join(short)}", example)
        inflation, high_months = self._inflation()
        metrics: dict[str, dict[str, float]] = {
            "cpi_correlation": {r: _correlation(returns[r], inflation) for r in tables},
            "high_cpi_correlation": {
                r: _correlation(returns[r], {m: inflation[m] for m in high_months}) for r in tables
            },
            "roll_yield": {
                r: prod(1 + each for each in list(returns[r].values())[:_YEAR]) - (spot[r] or 0)
                for r in tables
            },
        }
        cpi, high_cpi, roll_yield = (_ranked(each) for each in metrics.values())
        pass_through = {root: self._tilt.pass_through.get(root, 0.0) for root in tables}
        scores = {
            r: ((pass_through[r] + cpi[r] + high_cpi[r]) / 3 + roll_yield[r]) / 2 for r in tables
        }
        workings = {
            "pass_through": pass_through,
            **metrics,
            "months_of_returns": {root: len(each) for root, each in returns.items()},
            "last_cpi_month": str(max(inflation)),
        }
        return scores, workings

    def debasement(self, weights: Mapping[str, float]) -> tuple[float, Workings]:
        """From 0 to 1: dear gold, a steep yield curve and contango, each against its own past."""
        tilt = self._tilt
        basket = {root: weight for root, weight in weights.items() if weight and root != tilt.gold}
        signals: dict[str, tuple[Callable[[Month], float | None], str]] = {
            "gold_to_copper": (self._gold_to_copper, f"settlements of {tilt.gold} {tilt.copper}"),
            "curve_slope": (self._slope, f"{tilt.short_rate_series} and {tilt.long_rate_series}"),
            "contango": (
                partial(self._contango, basket),
                "settlements of the basket's two nearest contracts",
            ),
        }
        workings: Workings = {}
        for name, (figure_in, inputs) in signals.items():
            figures = list(self._monthly(figure_in).values())
            if len(figures) <= _YEAR:
                raise self._too_short(inputs)
            workings[name] = {"value": figures[0], "rank": _rank(figures[0], figures)}
        return max(0.0, fmean(each["rank"] for each in workings.values())), workings

    def _monthly(self, figure_in: Callable[[Month], float | None]) -> dict[Month, float]:
        """Newest first, back to the first gap."""
        figures = {}
        for months_ago in range(self._tilt.history_months + 1):
            month = self._month.plus(-months_ago)
            if month <= Month.of(FIRST_DAY) or (figure := figure_in(month)) is None:
                break
            figures[month] = figure
        return figures

    def _rolled_return(self, table: Table, month: Month) -> float | None:
        """Of the table's contracts, switched whole in the middle of the roll window."""
        if self._month.months_since(month) >= self._tilt.history_months:
            return None
        days, last = self._windows.days(month), self._month_end(month)
        switch = min(days[len(days) // 2], last)
        growth = 1.0
        for contract, span in (
            (table.after_roll(month.plus(-1)), (self._month_end(month.plus(-1)), switch)),
            (table.after_roll(month), (switch, last)),
        ):
            bought, sold = (recent_quote(self._view, contract, day) for day in span)
            if not (bought and sold and bought.value > 0):
                self._gaps[contract.root] = f"{contract} on {span[0] if sold else span[1]}"
                return None
            growth *= sold.value / bought.value
        return growth - 1

    def _spot_growth(self, root: str) -> float | None:
        now, year_ago = (
            self._prompt(root, self._month),
            self._prompt(root, self._month.plus(-_YEAR)),
        )
        return now / year_ago if now and year_ago else None

    def _inflation(self) -> tuple[dict[Month, float], list[Month]]:
        """Each month's change in CPI, and the months whose yearly change is above the average."""
        series = self._tilt.cpi_series
        published = Month.of(self._day - timedelta(self._tilt.cpi_lag_days - 1)).plus(-1)
        quotes = self._view.history(series, _CPI_SINCE, published.plus(1).day(1) - timedelta(1))
        cpi = {Month.of(each.day): each.value for each in quotes if each.value > 0}
        monthly, yearly = (
            {m: cpi[m] / cpi[m.plus(-lag)] - 1 for m in cpi if m.plus(-lag) in cpi}
            for lag in (1, _YEAR)
        )
        recent = [month for month in yearly if published.months_since(month) < _YEAR]
        if len(recent) < _FEWEST_PAIRS or published.months_since(max(cpi)) > _CPI_MONTHS_LATE:
            has = f"it has {min(cpi)} to {max(cpi)}" if cpi else "it has none"
            raise Hold(
                f"the weights of {self._day} need {series} for each month from"
                f" {published.plus(1 - 2 * _YEAR)} to {published}, and {has}: load the rest"
            )
        average = fmean(yearly.values())
        return monthly, [month for month in monthly if yearly.get(month, average) > average]

    def _gold_to_copper(self, month: Month) -> float | None:
        gold, copper = self._prompt(self._tilt.gold, month), self._prompt(self._tilt.copper, month)
        return gold / copper if gold and copper else None

    def _slope(self, month: Month) -> float | None:
        day = self._month_end(month) - timedelta(1)
        short = recent_quote(self._view, self._tilt.short_rate_series, day)
        long = recent_quote(self._view, self._tilt.long_rate_series, day)
        return long.value - short.value if short and long else None

    def _contango(self, basket: Mapping[str, float], month: Month) -> float | None:
        """Minus the basket's annualised backwardation, over the roots that have two contracts."""
        backwardation = {
            root: (near_price / far_price) ** (_YEAR / far.delivery.months_since(near.delivery)) - 1
            for root in basket
            for (near, near_price), (far, far_price) in pairwise(self._curve(root, month)[:2])
        }
        if not backwardation:
            return None
        total = fsum(basket[root] for root in backwardation)
        return -fsum(basket[root] * rate for root, rate in backwardation.items()) / total

    def _prompt(self, root: str, month: Month) -> float | None:
        return next((price for _, price in self._curve(root, month)), None)

    def _curve(self, root: str, month: Month) -> list[tuple[Contract, float]]:
        """The positive settlements at the month's end, nearest contract first."""
        exchange = self._reference.exchange(root)
        day = exchange.on_or_before(self._month_end(month))
        for _ in range(_CURVE_SEARCH_DAYS):
            if curve := self._view.curve(root, day):
                return [(each, quote.value) for each, quote in curve.items() if quote.value > 0]
            day = exchange.before(day)
        return []

    def _month_end(self, month: Month) -> date:
        return self._calendar.nth(*month, -1)

    def _too_short(self, inputs: str, example: str = "") -> Hold:
        first = self._month_end(self._month.plus(-_YEAR)) - timedelta(1)
        return Hold(
            f"too short a history: the weights of {self._day} need {inputs} from {first} to"
            f" {self._day}{example}. Load them, or supply the scores and the debasement indicator"
        )


def _correlation(returns: Mapping[Month, float], inflation: Mapping[Month, float]) -> float:
    """Zero where there is too little to go on."""
    months = sorted(returns.keys() & inflation.keys())
    if len(months) < _FEWEST_PAIRS:
        return 0.0
    try:
        return correlation([returns[each] for each in months], [inflation[each] for each in months])
    except StatisticsError:
        return 0.0


def _ranked(figures: Mapping[str, float]) -> dict[str, float]:
    return {root: _rank(figure, list(figures.values())) for root, figure in figures.items()}


def _rank(figure: float, among: Sequence[float]) -> float:
    """From -1 for the lowest to 1 for the highest. `among` includes the figure itself."""
    lead = sum((figure > other) - (figure < other) for other in among)
    return lead / max(1, len(among) - 1)
