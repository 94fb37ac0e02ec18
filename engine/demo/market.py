"""A seeded, synthetic market for every built-in index. No figure here is real."""

import math
import random
from collections.abc import Iterable, Iterator
from datetime import date, timedelta

from calendars import Calendar, Contract, Month, ReferenceData

SETTLEMENTS = "date,root,contract,settle,open_interest,flag"
SERIES = "date,series,value"
WEIGHTS = "date,index,root,weight"

_SEED = 20240122
_NEAR_MONTHS, _FAR_MONTHS = 8, 50
# Round figures of the right size for each exchange's quote unit.
_OPENING_PRICES = {
    "CL": 75, "CO": 80, "HO": 2.5, "XB": 2.2, "QS": 750, "NG": 3, "MO": 70, "GC": 2000, "SI": 25,
    "HG": 4, "LP": 8500, "LA": 2300, "LX": 2600, "LN": 18000, "C": 450, "W": 600, "KW": 650,
    "S": 1200, "SM": 350, "BO": 50, "LC": 170, "LH": 80, "SB": 20, "KC": 180, "CT": 80, "CC": 4000,
}  # fmt: skip

Row = tuple[date, str]
"""A day, and the rest of its line in one of the layouts above."""


def _chance(subject: str) -> random.Random:
    return random.Random(f"{_SEED} {subject}")


def settlements(
    reference: ReferenceData, root: str, first: date, last: date, whole_curve_from: date
) -> Iterator[Row]:
    """A random walk of the spot price, under a curve whose slope wanders too."""
    chance, spec = _chance(root), reference.spec(root)
    spot, slope = float(_OPENING_PRICES[root]), chance.gauss(0, 0.05)
    volatility, interest = chance.uniform(0.008, 0.02), chance.uniform(2e6, 9e6) / spec.size / spot
    for day in reference.exchange(root).between(first, last):
        spot *= math.exp(chance.gauss(0, volatility))
        slope = 0.98 * slope + chance.gauss(0, 0.01)
        ahead = _FAR_MONTHS if day >= whole_curve_from else _NEAR_MONTHS
        for months, delivery in enumerate(map(Month.of(day).plus, range(_FAR_MONTHS))):
            is_quoted = months < ahead or (months < 15 and delivery.month == 12)
            if not (is_quoted and spec.lists(delivery)):
                continue
            if day <= reference.last_trading_day(Contract.of(root, delivery)):
                price = spot * math.exp(slope * (delivery.day(15) - day).days / 365)
                open_interest = round(1000 * interest / spec.quote_scale / (months + 1))
                yield day, f"{root},{delivery},{price:.6g},{open_interest},"


def component_levels(name: str, root: str, days: Iterable[date]) -> Iterator[Row]:
    """Components of one commodity share most of each move."""
    shared, own, level = _chance(f"{root} components"), _chance(name), 100.0
    for day in days:
        level *= math.exp(shared.gauss(0, 0.012) + own.gauss(0, 0.002))
        yield day, f"{name},{level:.6f}"


def economy(banking_days: Calendar, first: date, last: date) -> Iterator[Row]:
    """Weekly bill auctions, daily yields and monthly consumer prices."""
    chance, short, prices = _chance("economy"), 4.0, 280.0
    for day in banking_days.between(first, last):
        short += chance.gauss(0, 0.02)
        yield day, f"UST2Y,{short:.2f}"
        yield day, f"UST10Y,{short + 0.3 + chance.gauss(0, 0.05):.2f}"
        if day == banking_days.on_or_after(day - timedelta(day.weekday())):
            yield day, f"TBILL13W,{short + 0.2:.3f}"
    month = Month.of(first).plus(-24)
    while month < Month.of(last):
        prices *= 1 + chance.gauss(0.003, 0.002)
        yield month.day(1), f"USCPI,{prices:.3f}"
        month = month.plus(1)


def even_weights(index_id: str, roots: Iterable[str], day: date) -> Iterator[Row]:
    roots = list(roots)
    for root in roots:
        yield day, f"{index_id},{root},{1 / len(roots):.12f}"
