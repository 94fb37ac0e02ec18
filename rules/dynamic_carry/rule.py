"""One index day: the level, the determination if one is due, and each commodity's trade."""

from collections.abc import Mapping, Sequence
from datetime import date
from math import fsum
from typing import NamedTuple

from calendars import Month
from calendars.calendar import FIRST_DAY
from rules.disruption import Cause, Disruption
from rules.dynamic_carry.freezing import Freezing, last_quote
from rules.dynamic_carry.history import CalculationDates, require_history
from rules.dynamic_carry.holdings import (
    CarryState,
    Freeze,
    Position,
    Positions,
    Rebalance,
    exposure,
    share_of,
)
from rules.dynamic_carry.settings import DynamicCarrySettings
from rules.dynamic_carry.succession import carried_over
from rules.dynamic_carry.universe import Commodity, Universe
from rules.dynamic_carry.weighting import Weighting
from rules.market import MarketView
from rules.rounding import rounded
from rules.rule import Need, Rule, Terms
from rules.step import Event, EventKind, Hold, Planned, Posted, Step


class _Close(NamedTuple):
    """Where one commodity stands after the close."""

    positions: Positions
    freeze: Freeze | None = None
    is_disrupted: bool = False
    events: Sequence[Event] = ()


def earned(
    units: Mapping[str, float], before: Mapping[str, float], today: Mapping[str, float]
) -> dict[str, float]:
    return {name: held * (today[name] - before[name]) for name, held in units.items()}


class DynamicCarry(Rule[CarryState]):
    settings_type = DynamicCarrySettings
    state_type = CarryState

    def __init__(self, settings: DynamicCarrySettings, terms: Terms) -> None:
        super().__init__(settings, terms)
        self.settings = settings
        self.universe = Universe(settings, self.reference)
        self._dates = CalculationDates(self.calendar, settings.calculation_day)
        self._weighting = Weighting(settings, self.universe, self._dates, self.reference)
        self._freezing = Freezing(self.calendar, self.reference)
        legs = self.universe.legs
        self.roots = [each.root for each in self.universe.commodities]
        self.series = [leg.instrument for leg in legs if leg.is_supplied]
        self.components = [leg.instrument for leg in legs if not leg.is_supplied]
        self.assumptions = _assumptions(settings)
        # Held or not, every component's level goes into the signals.
        self._daily_needs = [self._need(leg.instrument, leg.root) for leg in legs]

    def needs(self, state: CarryState | None, view: MarketView) -> Sequence[Need]:
        if state is None:
            return self._daily_needs
        needs, is_trading = list(self._daily_needs), self._is_trading(state, view.day)
        for commodity in self.universe.commodities:
            if freeze := state.frozen.get(commodity.root):
                compositions = freeze.compositions
            elif is_trading and self._freezing.disruptions(view, commodity, None):
                compositions = self._freezing.compositions(view, commodity, state.held)
            else:
                continue
            contracts = self._freezing.still_trading(view, compositions.values())
            needs += [self._need(each, each.root) for each in contracts]
        return needs

    def start(self, view: MarketView) -> Step[CarryState]:
        # Said now, while the start date can still be changed, rather than a month on.
        first_weights = self._dates.after(view.day)
        needed_from = self._weighting.first_day_needed(first_weights)
        require_history(view, self.universe.legs, min(needed_from, view.day), first_weights)
        return Posted(CarryState(view.day, self.start_level), self.start_level, {}, {})

    def step(self, state: CarryState, view: MarketView) -> Step[CarryState]:
        events, determinations = list[Event](), []
        rebalance = state.rebalance
        if day := self._determination_due(state, view.day):
            decision = self._weighting.determine(view, day, state.level)
            determinations.append(decision.determination)
            events.append(Event(EventKind.DETERMINATION, "weights", decision.summary))
            rebalance = Rebalance(day, state.held, decision.targets)
        steps = self._steps_due(rebalance, view.day)
        all_steps = self.settings.rebalance_days
        scheduled = rebalance.after(steps, all_steps) if rebalance else state.held

        held, frozen = dict[str, Position](), dict[str, Freeze]()
        units, prices, points = dict[str, float](), dict[str, float](), dict[str, float]()
        interim = False
        for commodity in self.universe.commodities:
            was_frozen = state.frozen.get(commodity.root)
            close = self._close(state, view, commodity, share_of(commodity, scheduled), steps)
            before = exposure(commodity, state.held, was_frozen)
            after = exposure(commodity, close.positions, close.freeze)
            prices |= {name: last_quote(view, name).value for name in before | after}
            points |= earned(before, state.prices, prices)
            if close.freeze:
                frozen[commodity.root] = close.freeze
                if not was_frozen:
                    points |= self._freezing.unreported_move(
                        view, commodity, state.held, close.freeze
                    )
            held |= close.positions
            units |= after
            events += close.events
            interim |= close.is_disrupted

        move = fsum(points.values())
        level = rounded(state.level + move, self.settings.level_decimals)
        if remainder := level - state.level - move:
            points["rounding"] = remainder
        if steps == all_steps and not frozen:
            rebalance = None
        kept = {name: prices[name] for name in units}
        state = CarryState(view.day, level, held, kept, rebalance, frozen)
        return Posted(state, level, units, prices, points, events, interim, determinations)

    def take_over(
        self, state: CarryState, earlier: Rule[CarryState], view: MarketView
    ) -> CarryState:
        assert isinstance(earlier, DynamicCarry)
        return carried_over(state, earlier.universe, self.universe, view, self.reference)

    def schedule(self, first: date, last: date) -> Sequence[Planned]:
        planned = []
        steps = self.settings.rebalance_days
        # A long rebalance can run into the next month.
        month = max(Month.of(first).plus(-1), Month.of(FIRST_DAY))
        while month <= Month.of(last):
            day = self._dates.of(month)
            planned.append(Planned(day, EventKind.DETERMINATION, "weights and target holdings"))
            for step in range(1, steps + 1):
                planned.append(Planned(day, EventKind.REBALANCE, f"step {step} of {steps}"))
                day = self.calendar.after(day)
            month = month.plus(1)
        return [each for each in planned if first <= each.day <= last]

    def _close(
        self,
        state: CarryState,
        view: MarketView,
        commodity: Commodity,
        scheduled: Positions,
        steps: int,
    ) -> _Close:
        root, held = commodity.root, share_of(commodity, state.held)
        freeze = state.frozen.get(root)
        if not (held or scheduled or freeze):
            return _Close(held)
        disruptions = self._freezing.disruptions(view, commodity, freeze)
        events = [each.event() for each in disruptions]
        if scheduled == held and not freeze:
            return _Close(held, None, bool(disruptions), events)

        step = f"step {steps} of {self.settings.rebalance_days}"
        if not disruptions:
            detail = f"caught up to {step}, frozen since {freeze.since}" if freeze else step
            return _Close(scheduled, events=[Event(EventKind.REBALANCE, root, detail)])

        freeze = freeze or self._freezing.freeze(view, commodity, held)
        days_frozen = self.calendar.count_after(freeze.since, view.day)
        if days_frozen > self.settings.escalation_days:
            undetermined = self._freezing.undetermined(view, commodity, freeze)
            if not undetermined:
                detail = f"caught up to {step}, at the levels that an operator determined"
                return _Close(scheduled, events=[*events, Event(EventKind.REBALANCE, root, detail)])
            if not view.released:
                raise Hold(
                    f"{root} has been disrupted for {days_frozen} index days after the rebalance"
                    f" day {freeze.since} ({_listed(disruptions)}), so an operator must determine"
                    f" the levels: run `closebell determine` for {', '.join(undetermined)} on"
                    f" {view.day}, or release the day to keep {root} frozen on the last values"
                )
        if days_frozen >= self.settings.escalation_days:
            detail = (
                f"frozen since {freeze.since}: if it is still disrupted on"
                f" {self.calendar.after(view.day)}, that day waits for an operator's determination"
            )
            events.append(Event(EventKind.ESCALATION, root, detail))
        what = "contract" if freeze.compositions else "component"
        detail = f"{step} waits, with its {what} holdings frozen since {freeze.since}"
        routine = all(each.cause is Cause.CLOSED for each in disruptions)
        events.append(Event(EventKind.REBALANCE_POSTPONED, root, detail, routine))
        return _Close(held, freeze, True, events)

    def _determination_due(self, state: CarryState, day: date) -> date | None:
        """Today or, after a suspension, a calculation date that went by."""
        latest = self._dates.on_or_before(day)
        return latest if latest > state.day else None

    def _steps_due(self, rebalance: Rebalance | None, day: date) -> int:
        if rebalance is None:
            return 0
        return min(self.calendar.count_after(rebalance.day, day) + 1, self.settings.rebalance_days)

    def _is_trading(self, state: CarryState, day: date) -> bool:
        """Whether the commodities that are not frozen have a step to take."""
        taken = self._steps_due(state.rebalance, state.day)
        return 0 < taken < self.settings.rebalance_days or bool(self._determination_due(state, day))

    def _need(self, instrument: str, root: str) -> Need:
        return Need(instrument, self.reference.spec(root).exchange)


def _listed(disruptions: Sequence[Disruption]) -> str:
    return "; ".join(map(str, disruptions))


def _assumptions(settings: DynamicCarrySettings) -> list[str]:
    tables = [
        f"{root}: at each month's end, January to December, the front component holds"
        f" {each.front_contracts}"
        for root, each in sorted(settings.commodities.items())
    ]
    return [
        *settings.assumed,
        *tables,
        "a component n months forward holds what the front will hold n months on, and an annual"
        " one holds December, moving to the next in November; supplied compositions overrule this",
        f"the signals carry a missing level for up to {settings.longest_gap} trading days in a"
        " row, and a longer gap holds the determination",
    ]
