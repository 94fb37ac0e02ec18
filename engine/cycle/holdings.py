"""What an index holds, as a share of its level."""

from collections.abc import Mapping
from typing import NamedTuple

from engine.store.outcomes import Outcome


class Held(NamedTuple):
    instrument: str
    units: float
    price: float
    weight: float
    """Units times price, as a fraction of the level."""


def held_after(outcome: Outcome) -> list[Held]:
    """Nothing for a day with no level, which has no prices of its own."""
    if outcome.level is None:
        return []
    positions = outcome.positions
    return weighed(positions.units, positions.prices, outcome.level)


def weighed(units: Mapping[str, float], prices: Mapping[str, float], level: float) -> list[Held]:
    return [
        Held(name, held, prices[name], held * prices[name] / level)
        for name, held in sorted(units.items())
        if name in prices
    ]
