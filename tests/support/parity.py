"""A made-up market for risk parity, small enough to work by hand.

Every curve is flat, and falls by the commodity's risk on Thursdays only. With a look-back of five
weekdays and a tail of one, that fall is its expected shortfall.
"""

from datetime import date

from calendars import Month
from rules.contract_table import contract_in, delivery_of
from rules.library import extended
from tests.support.component_levels import REFERENCE, open_days, series_csv, stored_days

_RULE = extended({"extends": "LOIMCO2X"})["rule"]
ROOTS = [each["root"] for each in _RULE["components"].values()]
_THURSDAY = 3


def loim(roots=ROOTS, rule="", start="2024-02-07", days=5, free=True):
    """LOIMCO2X over some of its commodities. `free` takes out the fees and the caps."""
    lines = [
        f'extends = "LOIMCO2X"\nstart_date = {start}\nstart_level = 100\nchecks = false\n[rule]',
        f"shortfall_days = {days}\nshortfall_worst = 1\n{rule}",
        *(f"components.LOIMDR{root} = false" for root in ROOTS if root not in roots),
    ]
    if free:
        lines += [f"components.LOIMDR{root}.fee = 0" for root in roots if f"{root}.fee" not in rule]
        lines.append("cap = 1\ngroup_caps = false")
    return "\n".join(lines)


def _deliveries(root, day):
    tables = _RULE["contracts"][root]
    front = tables.get("front") or tables["assumed_front"]
    rows = tables.get("assumed_eligible", {}) | tables.get("eligible", {})
    eligible = rows[f"{day:%b}".lower()].split() if day.day <= 7 else []
    fronts = [contract_in(root, front, Month.of(day).plus(n)).delivery for n in (-1, 0)]
    return sorted({*fronts, *(delivery_of(code, day.year) for code in eligible)})


def settlements_csv(risks, first="2024-01-29", last="2024-02-07", change=lambda *row: row[-1]):
    """`change(day, root, month, price)` gives a price, a "price,flag" or None for no row."""
    lines = ["date,root,contract,settle,flag"]
    for root, risk in risks.items():
        for day in map(date.fromisoformat, open_days(REFERENCE.spec(root).exchange, first, last)):
            price = 100 - 100 * risk * (day.weekday() == _THURSDAY)
            for month in _deliveries(root, day):
                if (cell := change(str(day), root, str(month), price)) is not None:
                    lines.append(f"{day},{root},{month},{cell}" + "," * ("," not in str(cell)))
    return "\n".join(lines)


def levels_csv(changes_by_root, last):
    """Each component stands at 100 until it changes."""
    series = {
        f"LOIMDR{root}": (REFERENCE.spec(root).exchange, {f"{last[:4]}-02-01": 100} | changes)
        for root, changes in changes_by_root.items()
    }
    return series_csv(series, last)


def last_workings(desk, index_id="RP"):
    days = stored_days(desk, index_id).values()
    return [each for outcome in days for each in outcome.determinations][-1].workings
