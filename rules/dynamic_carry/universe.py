"""The commodities, their components and the spreads between them."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from calendars import Contract, Month, ReferenceData
from rules.contract_table import contract_in, require_listed
from rules.dynamic_carry.settings import ANNUAL, FRONT, CommoditySettings, DynamicCarrySettings

# December, and from November the next December.
_ANNUAL_CONTRACTS = "Z0 Z0 Z0 Z0 Z0 Z0 Z0 Z0 Z0 Z0 Z1 Z1"


class Leg(NamedTuple):
    """A component, at its place on its commodity's curve."""

    root: str
    tenor: str
    instrument: str
    is_supplied: bool
    table: str
    months_ahead: int

    def month_end_contract(self, month: Month) -> Contract:
        return contract_in(self.root, self.table, month.plus(self.months_ahead))


class Spread(NamedTuple):
    name: str
    """Such as `CL F3`. It stays the same when a component is substituted."""
    deferred: Leg
    front: Leg


class Commodity(NamedTuple):
    root: str
    legs: Sequence[Leg]
    spreads: Sequence[Spread]


class Universe:
    """In a fixed order, whatever the order of the definition's tables."""

    def __init__(self, settings: DynamicCarrySettings, reference: ReferenceData) -> None:
        self.commodities = [
            _commodity(root, each, reference) for root, each in sorted(settings.commodities.items())
        ]
        self.legs = [leg for each in self.commodities for leg in each.legs]
        self.spreads = {spread.name: spread for each in self.commodities for spread in each.spreads}
        uses = Counter(leg.instrument for leg in self.legs)
        if repeated := [name for name, count in uses.items() if count > 1]:
            raise ValueError(f"{repeated[0]} is named for more than one component")


def _commodity(root: str, settings: CommoditySettings, reference: ReferenceData) -> Commodity:
    legs = {}
    for key, each in sorted(settings.components.items(), key=lambda item: item[1].tenor):
        if each.contracts or each.tenor == ANNUAL:
            table, months_ahead = each.contracts or _ANNUAL_CONTRACTS, 0
        else:
            table, months_ahead = settings.front_contracts, int(each.tenor[1:])
        require_listed(reference, root, table)
        legs[each.tenor] = Leg(
            root, each.tenor, each.instrument(key), each.index is None, table, months_ahead
        )
    spreads = [
        Spread(f"{root} {tenor}", leg, legs[FRONT]) for tenor, leg in legs.items() if tenor != FRONT
    ]
    return Commodity(root, list(legs.values()), spreads)
