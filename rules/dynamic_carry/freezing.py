"""Market disruption: when a commodity cannot trade, what freezes, and when people must step in."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from itertools import pairwise
from math import isclose

from calendars import Calendar, Contract, ReferenceData
from rules.components import component_disruption
from rules.disruption import Cause, Disruption, contract_disruption
from rules.dynamic_carry.holdings import Freeze, Positions, units_by_tenor
from rules.dynamic_carry.universe import Commodity, Leg
from rules.market import Flag, MarketView, Quote
from rules.step import Hold


def last_quote(view: MarketView, instrument: str, day: date | None = None) -> Quote:
    if quote := view.latest(instrument, day):
        return quote
    raise Hold(f"there is no value for {instrument} on or before {day or view.day}: load one")


class Freezing:
    def __init__(self, calendar: Calendar, reference: ReferenceData) -> None:
        self._calendar = calendar
        self._reference = reference

    def disruptions(
        self, view: MarketView, commodity: Commodity, freeze: Freeze | None
    ) -> list[Disruption]:
        """Any one of them disrupts the whole commodity."""
        if not self._reference.exchange(commodity.root).is_open(view.day):
            return [Disruption(commodity.root, Cause.CLOSED)]
        found = [self._of_leg(view, leg) for leg in commodity.legs]
        if freeze:
            contracts = self.still_trading(view, freeze.compositions.values())
            found += [contract_disruption(view, self._reference, each) for each in contracts]
        return list(dict.fromkeys(filter(None, found)))

    def still_trading(
        self, view: MarketView, compositions: Iterable[Mapping[Contract, float]]
    ) -> list[Contract]:
        """A contract that expires while it is frozen stays at its last settlement."""
        contracts = {contract for each in compositions for contract in each}
        return sorted(c for c in contracts if self._reference.last_trading_day(c) >= view.day)

    def compositions(
        self, view: MarketView, commodity: Commodity, held: Positions
    ) -> dict[str, dict[Contract, float]]:
        """By tenor: the contracts that earned today. A component's own roll tonight is left out."""
        units = units_by_tenor(commodity, held)
        eve = self._calendar.before(view.day)
        found = {
            leg.tenor: _composition(view, leg, eve) for leg in commodity.legs if leg.tenor in units
        }
        return {tenor: composition for tenor, composition in found.items() if composition}

    def freeze(self, view: MarketView, commodity: Commodity, held: Positions) -> Freeze:
        compositions = self.compositions(view, commodity, held)
        for leg in commodity.legs:
            if leg.tenor in compositions and (
                flaw := self._flaw(view, leg, compositions[leg.tenor])
            ):
                if not view.released:
                    raise Hold(
                        f"{commodity.root} must be frozen in the contracts of {leg.instrument},"
                        f" but {flaw}, or release the day to freeze the component itself"
                    )
                del compositions[leg.tenor]
        return Freeze(view.day, compositions)

    def unreported_move(
        self, view: MarketView, commodity: Commodity, held: Positions, freeze: Freeze
    ) -> dict[str, float]:
        """By contract: index points earned since a component's last level, when it has none today.

        Its next level would have brought them in, but from now on its contracts stand in for it.
        """
        units = units_by_tenor(commodity, held)
        points: dict[str, float] = {}
        for leg in commodity.legs:
            if leg.tenor not in freeze.compositions:
                continue
            reported = last_quote(view, leg.instrument).day
            days = sorted({reported, *self._calendar.between(reported, view.day)})
            for eve, day in pairwise(days):
                composition = _composition(view, leg, eve) or freeze.compositions[leg.tenor]
                for contract, per_unit in composition.items():
                    old, new = (last_quote(view, contract, each).value for each in (eve, day))
                    earned = units[leg.tenor] * per_unit * (new - old)
                    points[contract] = points.get(contract, 0.0) + earned
        return points

    def undetermined(self, view: MarketView, commodity: Commodity, freeze: Freeze) -> Sequence[str]:
        """The disrupted values that an operator has yet to set for today."""
        contracts = list(freeze.compositions.values())
        disrupted = []
        for leg in commodity.legs:
            if not self._of_leg(view, leg):
                continue
            composition = _composition(view, leg, view.day)
            if composition and not leg.is_supplied and view.quote(leg.instrument):
                contracts.append(composition)  # its level follows from theirs
            else:
                disrupted.append(leg.instrument)
        disrupted += [
            each
            for each in self.still_trading(view, contracts)
            if contract_disruption(view, self._reference, each)
        ]
        outstanding = [each for each in disrupted if not _is_determined(view, each)]
        if disrupted or any(_is_determined(view, c) for each in contracts for c in each):
            return outstanding
        # Nothing that it holds explains the disruption, and nobody has determined anything.
        return [each.subject for each in self.disruptions(view, commodity, freeze)]

    def _flaw(self, view: MarketView, leg: Leg, contracts: Iterable[Contract]) -> str | None:
        """Why the contracts cannot take over from the component, and what would mend it."""
        eve = self._calendar.before(view.day)
        priced = {}
        for contract in contracts:
            if self._reference.last_trading_day(contract) < eve:
                return f"its last composition holds the expired {contract}: load that of {eve}"
            if (quote := view.latest(contract)) is None:
                return f"{contract} has no price: load it"
            priced[contract] = quote.day
        # Their next prices would bring in a move that the component has already paid.
        last_priced = max(priced.values())
        then, now = view.latest(leg.instrument, last_priced), last_quote(view, leg.instrument)
        if then is None or not isclose(then.value, now.value):
            return (
                f"it has moved since {', '.join(priced)} last had a price, on {last_priced}:"
                f" load the prices of {now.day}"
            )
        return None

    def _of_leg(self, view: MarketView, leg: Leg) -> Disruption | None:
        return component_disruption(view, self._reference, leg.instrument, leg.root)


def _composition(view: MarketView, leg: Leg, day: date) -> dict[Contract, float]:
    """Empty where it is not known."""
    return {c: units for c, units in (view.holdings(leg.instrument, day) or {}).items() if units}


def _is_determined(view: MarketView, instrument: str) -> bool:
    quote = view.quote(instrument)
    return quote is not None and quote.flag is Flag.DETERMINED
