"""The level between two rebalancing dates: its base, the fees and the limit price adjustment."""

from collections.abc import Collection, Mapping
from datetime import date
from math import fsum

from msgspec import Struct
from msgspec.structs import replace

from rules.components import Successors, exchanged, require_positive

_FEE_YEAR_DAYS = 360

ByInstrument = Mapping[str, float]


class Period(Struct, frozen=True, omit_defaults=True):
    """What was fixed at a rebalancing date's close, and the adjustment since."""

    day: date
    level: float
    exposure: float
    units: ByInstrument
    """Level x exposure x weight / the component's level, all as of that close."""
    prices: ByInstrument
    adjustment: float = 0.0
    untraded: ByInstrument = {}
    """Actual less theoretical delta, for each component at its limit ever since that close."""

    def level_on(self, day: date, prices: ByInstrument, fees: ByInstrument) -> float:
        net = self.units_after_fees(day, fees)
        gains = (net[name] * prices[name] - n * self.prices[name] for name, n in self.units.items())
        return self.level + fsum(gains) + self.adjustment

    def units_after_fees(self, day: date, fees: ByInstrument) -> dict[str, float]:
        years = (day - self.day).days / _FEE_YEAR_DAYS
        return {name: n * (1 - fees[name] * years) for name, n in self.units.items()}

    def held(self, day: date, fees: ByInstrument) -> dict[str, float]:
        """The units that earn the next day's move."""
        held = self.units_after_fees(day, fees)
        for name, units in self.untraded.items():
            held[name] = held.get(name, 0.0) + units
        return held

    def adjusted(self, moves: ByInstrument, at_limit: Collection[str]) -> "Period":
        """Take in a day's moves. A component's run of limit days ends with its first free one."""
        earned = fsum(units * moves[name] for name, units in self.untraded.items())
        untraded = {name: units for name, units in self.untraded.items() if name in at_limit}
        return replace(self, adjustment=self.adjustment + earned, untraded=untraded)

    def with_limits(
        self, before: "Period", at_limit: Collection[str], at_exposure: bool
    ) -> "Period":
        """This new period, given the components that were at a limit on its first day."""
        actual, theoretical = (1.0, 1.0) if at_exposure else (before.exposure, self.exposure)
        untraded = {
            name: before.units.get(name, 0.0) / actual - self.units[name] / theoretical
            for name in at_limit
        }
        return replace(self, untraded=untraded)

    def restarted(
        self, day: date, level: float, prices: ByInstrument, fees: ByInstrument, leaving: Successors
    ) -> "Period":
        """The same holdings on a new base, with those that leave swapped for their successors."""
        units = exchanged(self.units_after_fees(day, fees), leaving, prices)
        untraded = {name: n for name, n in self.untraded.items() if name not in leaving}
        bases = {name: prices[name] for name in units}
        return Period(day, level, self.exposure, units, bases, untraded=untraded)


def open_period(
    day: date, level: float, exposure: float, weights: ByInstrument, prices: ByInstrument
) -> Period:
    for name in weights:
        require_positive(name, prices[name])
    units = {name: level * exposure * weight / prices[name] for name, weight in weights.items()}
    return Period(day, level, exposure, units, {name: prices[name] for name in units})
