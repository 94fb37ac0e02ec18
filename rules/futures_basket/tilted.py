"""Target weights in five steps: open interest, quality scores, the tilt, the limits, and gold."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from math import fsum
from statistics import fmean
from typing import Any

from calendars import Month, ReferenceData
from rules.futures_basket.diversification import Infeasible, diversified, tilted, with_gold_raised
from rules.futures_basket.open_model import OpenModel
from rules.futures_basket.selection import Selector, Table
from rules.futures_basket.settings import BasketSettings, Tilt
from rules.futures_basket.weighting import Review, Weighting
from rules.futures_basket.window import Windows
from rules.market import MarketView
from rules.step import Determination, Event, EventKind, Hold, Upcoming

_SUPPLIED = "supplied"
_OWN = "closebell's open model, not a sponsor's"
_LEAST_COVERAGE = 0.8


class Tilted(Weighting):
    def __init__(
        self,
        settings: BasketSettings,
        tilt: Tilt,
        windows: Windows,
        selectors: Mapping[str, Selector],
        reference: ReferenceData,
    ) -> None:
        super().__init__(settings, windows)
        self._tilt = tilt
        self._reference = reference
        self._tables = {root: each for root, each in selectors.items() if isinstance(each, Table)}
        if dynamic := sorted(selectors.keys() - self._tables.keys()):
            raise ValueError(f"tilted weights need contract tables, and {dynamic[0]} has none")
        if not self.bounds.min_weight:
            raise ValueError("tilted weights need limits.min_weight above zero")
        for root in (tilt.gold, tilt.copper, *tilt.pass_through):
            reference.spec(root)
        self._has_gold = tilt.gold in selectors
        rates = (tilt.short_rate_series, tilt.long_rate_series) if self._has_gold else ()
        self.series = (tilt.cpi_series, *rates)
        self.roots_read = (tilt.copper,) if self._has_gold else ()

    def opening(self, view: MarketView) -> tuple[Determination, Sequence[Event]]:
        return self._determine(self._last_determined(view.day), view), ()

    def opening_roots(self, view: MarketView) -> Sequence[str]:
        # Too short a history is what staff should hear first: today's prices cannot mend it.
        return list(
            self._significance(self.determination_day(self._last_determined(view.day)), view)
        )

    def review(self, month: Month, in_force: date | None, view: MarketView) -> Review:
        month = self._last_rebalance(month)
        if in_force and self.determination_day(month) <= in_force:
            return Review()
        targets = self._determine(month, view)
        return Review(targets, list(self._lapsed(month, targets, view)))

    def upcoming(
        self, last_close: date | None, in_force: date | None, view: MarketView
    ) -> Upcoming | None:
        if last_close is None:
            return None
        window = self.windows.last_opened(last_close).plus(1)
        month = self._last_rebalance(window)
        if not (in_force or date.min) < self.determination_day(month) <= last_close:
            return None
        due = self.windows.days(window)[0]
        try:
            return Upcoming(due, self._determine(month, view))
        except Hold as why:
            return Upcoming(due, None, str(why))

    def _lapsed(self, month: Month, targets: Determination, view: MarketView) -> Iterator[Event]:
        """A feed that stops must not hand over to our model unnoticed."""
        last_period = self._period(self._last_rebalance(month.plus(-1)))
        for what, series in (
            ("scores", self._tilt.score_prefix + self.bounds.roots[0]),
            ("debasement", self._tilt.debasement_series),
        ):
            if targets.workings.get(f"{what}_from") == _OWN and view.history(series, *last_period):
                detail = f"supplied last time but not for {targets.day}, so our model stood in"
                yield Event(EventKind.ESCALATION, what, detail)

    def _period(self, month: Month) -> tuple[date, date]:
        """The dates of the supplied figures that count for a rebalance."""
        previous = self.determination_day(self._last_rebalance(month.plus(-1)))
        return previous + timedelta(1), self.determination_day(month)

    def _last_determined(self, day: date) -> Month:
        """The month of the latest rebalance whose weights are set by the day's close."""
        month = self._last_rebalance(Month.of(day).plus(1))
        is_set = self.determination_day(month) <= day
        return month if is_set else self._last_rebalance(month.plus(-1))

    def _last_rebalance(self, month: Month) -> Month:
        while month.month not in self.rebalance_months:
            month = month.plus(-1)
        return month

    def _determine(self, month: Month, view: MarketView) -> Determination:
        since, day = self._period(month)
        model = OpenModel(self._tilt, self.windows, self._reference, view, day)

        significance = self._significance(day, view)
        workings: dict[str, Any] = {"open_interest_weights": significance}

        if scores := self._supplied_scores(since, day, view):
            workings |= {"scores_from": _SUPPLIED, "scores": scores}
        else:
            scores, metrics = model.scores(self._tables)
            workings |= {"scores_from": _OWN, "scores": scores, **metrics}

        workings["tilted_weights"] = tilted(significance, scores, self._tilt.weight_per_score)
        try:
            weights = diversified(workings["tilted_weights"], scores, self.bounds)
        except Infeasible as why:
            raise Hold(f"no weights of {day} can meet the limits: {why}") from None
        workings["diversified_weights"] = weights

        if self._has_gold:
            if (strength := self._supplied_debasement(since, day, view)) is not None:
                workings |= {"debasement_from": _SUPPLIED, "debasement": strength}
            else:
                strength, signals = model.debasement(weights)
                workings |= {"debasement_from": _OWN, "debasement": strength, **signals}
            weights = with_gold_raised(weights, self._tilt.gold, strength, self.bounds)
        return Determination(day, weights, workings)

    def _significance(self, day: date, view: MarketView) -> dict[str, float]:
        """Step 1. A day's open interest is published the next morning, so `day`'s is left out."""
        averages, short = {}, dict[str, date]()
        for root in self.bounds.roots:
            exchange = self._reference.exchange(root)
            first = exchange.before(day, self._tilt.open_interest_days)
            days = exchange.between(first, exchange.before(day))
            totals = [
                n for each in days if (n := self._open_interest(root, each, view)) is not None
            ]
            if len(totals) < _LEAST_COVERAGE * len(days):
                short[root] = first
            elif min(totals) < 0:
                raise Hold(f"{root} has negative open interest between {first} and {day}")
            else:
                averages[root] = fmean(totals)
        if short:
            raise Hold(
                f"too short a history: the weights of {day} need the open interest of"
                f" {' '.join(short)} from {min(short.values())} to {day - timedelta(1)}. Load"
                " settlements with an open_interest column"
            )
        if not (total := fsum(averages.values())):
            raise Hold(f"every commodity's open interest before {day} is zero")
        return {root: average / total for root, average in averages.items()}

    def _open_interest(self, root: str, day: date, view: MarketView) -> float | None:
        if not (contracts := view.open_interest(root, day)):
            return None
        if self._tilt.open_interest_in == "contracts":
            return fsum(contracts.values())
        spec, curve = self._reference.spec(root), view.curve(root, day)
        quoted = fsum(n * abs(curve[each].value) for each, n in contracts.items() if each in curve)
        return quoted * spec.size * spec.quote_scale

    def _supplied_scores(self, since: date, day: date, view: MarketView) -> dict[str, float]:
        """Step 2. Scores are relative, so ours are never mixed with supplied ones."""
        names = {root: self._tilt.score_prefix + root for root in self.bounds.roots}
        found = {root: view.history(name, since, day) for root, name in names.items()}
        scores = {root: quotes[-1].value for root, quotes in found.items() if quotes}
        if scores and (lacking := [name for root, name in names.items() if root not in scores]):
            raise Hold(
                f"scores are supplied for the weights of {day}, but not {', '.join(lacking)}:"
                f" load each with a date from {since} to {day}"
            )
        return scores

    def _supplied_debasement(self, since: date, day: date, view: MarketView) -> float | None:
        if not (quotes := view.history(self._tilt.debasement_series, since, day)):
            return None
        if not 0 <= quotes[-1].value <= 1:
            raise Hold(
                f"{self._tilt.debasement_series} is {quotes[-1].value} on {quotes[-1].day}, and"
                " must be from 0 (scarcity) to 1 (full debasement): correct it"
            )
        return quotes[-1].value
