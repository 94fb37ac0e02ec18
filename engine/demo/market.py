"""A seeded, synthetic market. No price here is real."""

import math
import random
from collections.abc import Iterator
from datetime import date

from calendars import Contract, Month, ReferenceData

_SEED = 20240122


def settlements(
    reference: ReferenceData, root: str, first: date, last: date, months_ahead: int = 6
) -> Iterator[tuple[date, Contract, float]]:
    """A random walk of the spot price, under a curve whose slope wanders too."""
    chance = random.Random(f"{_SEED} {root}")
    spec, spot, slope = reference.spec(root), 75.0, 0.0
    for day in reference.exchange(root).between(first, last):
        spot *= math.exp(chance.gauss(0, 0.015))
        slope = 0.98 * slope + chance.gauss(0, 0.01)
        for delivery in map(Month.of(day).plus, range(months_ahead)):
            contract = Contract.of(root, delivery)
            if spec.lists(delivery) and day <= reference.last_trading_day(contract):
                years = (delivery.day(15) - day).days / 365
                yield day, contract, round(spot * math.exp(slope * years), 2)
