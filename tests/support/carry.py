"""A made-up carry index on crude and gas, small enough to work by hand.

It opens at 300 on 13 February 2024 and determines its weights on the 14th, from three returns
and with the volatility adjustment pinned at 1. Every component stands at 100 on both days, and
each cap is 50%, so a selected spread trades 0.5 of each leg at each of three closes: the 14th,
the 15th and the 16th. The 19th is a holiday.
"""

from datetime import date

from calendars import ReferenceData
from engine.store.outcomes import outcomes_between

TABLE = "H0 J0 K0 M0 N0 Q0 U0 V0 X0 Z0 F1 G1"
DEFINITION = f"""
family = "dynamic_carry"
start_date = 2024-02-13
start_level = 300

[rule]
volatility_returns = 2
signal_returns = 3
min_adjustment = 1
max_adjustment = 1

[rule.commodities.CL]
cap = 0.5
front_contracts = "{TABLE}"
components.OIL0.tenor = "F0"
components.OIL3.tenor = "F3"

[rule.commodities.NG]
cap = 0.5
front_contracts = "{TABLE}"
components.GAS0.tenor = "F0"
components.GAS3.tenor = "F3"
"""

FRONT = {"01-16": 100, "02-12": 101, "02-13": 100}
RISING = {"01-16": 90, "02-09": 96, "02-12": 103, "02-13": 100}
"""Against FRONT, two gains and a loss: a positive mean and a negative skew."""
FALLING = {"01-16": 110, "02-09": 104, "02-12": 99, "02-13": 100}


def index_days(first, last):
    calendar = ReferenceData().calendar("NYMEX")
    return [str(day) for day in calendar.between(*map(date.fromisoformat, (first, last)))]


def daily(changes, last):
    """Each value stands until the next. One is a number, a "number,flag", or None for no row."""
    cell = None
    for day in index_days(f"2024-{min(changes)}", f"2024-{last}"):
        cell = changes.get(day[5:], cell)
        if cell is not None:
            yield day, cell if "," in str(cell) else f"{cell},"


def series_csv(last="02-29", **changes):
    """Crude's spread is selected and gas's is not, unless the changes say otherwise."""
    usual = {"OIL0": FRONT, "OIL3": RISING, "GAS0": FRONT, "GAS3": FALLING}
    rows = [
        f"{day},{name},{cell}"
        for name in usual | changes
        for day, cell in daily(usual.get(name, {}) | changes.get(name, {}), last)
    ]
    return "\n".join(["date,series,value,flag", *rows])


def settlements_csv(contracts, last="02-29"):
    rows = [
        f"{day},{contract.replace(' ', ',')},{cell}"
        for contract, changes in contracts.items()
        for day, cell in daily(changes, last)
    ]
    return "\n".join(["date,root,contract,settle,flag", *rows])


def levels_from(desk, first):
    return {day[5:]: level for day, level in desk.levels("CARRY").items() if day[5:] >= first}


def run_carry(desk, *files, to="02-21", definition=DEFINITION):
    """Loads the files and backfills. Returns the outcomes by month and day."""
    desk.define("CARRY", definition)
    for text in files:
        desk.load(text)
    desk.run("backfill", "--to", f"2024-{to}")
    return by_day(desk)


def by_day(desk):
    with desk.database() as db:
        return {f"{each.day:%m-%d}": each for each in outcomes_between(db, "CARRY")}


def stopped(desk, *files, to="02-29", definition=DEFINITION):
    """As `run_carry`, for a backfill that must stop. Returns what it says."""
    desk.define("CARRY", definition)
    for text in files:
        desk.load(text)
    return desk.refused("backfill", "--to", f"2024-{to}")


# Crude's front rolls from April into May at the close of the 15th, where its level of 104 buys
# 1.3 at 80. Its deferred leg holds July, which is at its limit on the 15th and the 16th.
CONTRACTS = {
    "CL 2024-04": FRONT | {"02-15": 104, "02-16": 106, "02-20": 102},
    "CL 2024-05": {"01-16": 78, "02-15": 80, "02-16": 90, "02-20": 100, "02-21": 102},
    "CL 2024-07": RISING | {"02-15": "110,limit", "02-16": "120,limit", "02-20": 118, "02-21": 122},
}
COMPONENTS = {
    "OIL0": {"02-15": 104, "02-16": 117, "02-20": 130, "02-21": 132.6},
    "OIL3": {"02-15": 110, "02-16": 120, "02-20": 118, "02-21": 122},
}
COMPOSITIONS = """date,component,root,contract,units
2024-01-16,OIL0,CL,2024-04,1
2024-01-16,OIL3,CL,2024-07,1
2024-02-15,OIL0,CL,2024-05,1.3
"""


def own_component(table, start_level, roll_day):
    return f"""
        family = "futures_basket"
        start_date = 2024-01-16
        start_level = {start_level}
        [rule]
        table_shows = "month_end"
        roll_start = {roll_day}
        roll_days = 1
        commodities.CL.contracts = "{table}"
    """


def on_own_components(desk):
    """Defines crude's two components on CONTRACTS. Returns the definition that holds them."""
    desk.define("OWN0", own_component("J0 K0 K0 N0 N0 U0 U0 Z0 Z0 Z0 J1 J1", 100, 11))
    desk.define("OWN3", own_component("N0 N0 N0 N0 Z0 Z0 Z0 Z0 Z0 N1 N1 N1", 90, 11))
    own = 'components.OIL0.index = "OWN0"\ncomponents.OIL3.index = "OWN3"\ncomponents.OIL0.tenor'
    return DEFINITION.replace("components.OIL0.tenor", own)
