"""The CIBC and LOIM proxies on made-up curves, where every contract moves alike."""

from datetime import date

import pytest

from calendars import Month
from tests.support.component_levels import REFERENCE, open_days, rule_of
from tests.support.parity import levels_csv, loim, settlements_csv


def load_curves(desk, index_id, first, last, price_on):
    lines = ["date,root,contract,settle"]
    for root in rule_of(desk, index_id).roots:
        spec = REFERENCE.spec(root)
        for day in map(date.fromisoformat, open_days(spec.exchange, first, last)):
            # Carbon lists only four months a year, and needs next year's.
            ahead = range(1, 15 if root == "MO" else 8)
            months = filter(spec.lists, map(Month.of(day).plus, ahead))
            lines += [f"{day},{root},{month},{price_on(day)}" for month in months]
    desk.load("\n".join(lines))


def test_the_cibc_proxy_starts_with_the_history_loaded(desk):
    desk.run("add", "CIBZC27E-PROXY")
    load_curves(desk, "CIBZC27E-PROXY", "2024-01-22", "2024-02-16", lambda day: 50 + day.day)
    desk.run("backfill", "--to", "2024-02-16")
    levels = desk.levels("CIBZC27E-PROXY")
    assert min(levels) == "2024-01-22"
    assert levels == pytest.approx({day: (50 + int(day[-2:])) / 0.72 for day in levels}, abs=1e-6)

    desk.define("TOTAL", 'family = "total_return"\nrule.index = "CIBZC27E-PROXY"')
    desk.load("date,series,value\n" + "\n".join(f"{d},TBILL13W,0" for d in ["2024-01-16", *levels]))
    desk.run("backfill", "--to", "2024-02-16")
    assert desk.levels("TOTAL") == pytest.approx(levels)


def test_the_loim_proxy_starts_at_the_first_determination_with_enough_history(desk):
    desk.define(
        "RP", 'extends = "LOIMCO2X-PROXY"\nrule.shortfall_days = 10\nrule.shortfall_worst = 2'
    )
    load_curves(desk, "RP", "2024-01-16", "2024-02-09", lambda day: 50 + day.weekday())
    desk.run("backfill", "--to", "2024-02-09")
    weights = desk.weights("RP")
    assert {day for day, _ in weights} == {"2024-02-06"}
    # With equal risks the weights are the risk budgets.
    assert sorted(weights.values()) == pytest.approx([1 / 21] * 7 + [1 / 18] * 12)
    # Twice a rise from 51 to 52, less a day of fees that sum to 2.5% in energy and 2.7% elsewhere.
    fee = 2.5 / 2100 + 2.7 / 1800
    expected = 100 * (1 + 2 * (52 / 51 * (1 - fee / 360) - 1))
    assert desk.levels("RP")["2024-02-07"] == pytest.approx(expected, abs=1e-9)


def test_series_older_than_the_contracts_do_not_keep_an_index_from_starting(desk):
    desk.define("RP", loim(["CL"], start="false"))
    desk.load("date,series,value\n1998-01-05,LOIMDRCL,100")
    desk.load(levels_csv({"CL": {}}, "2024-02-07"))
    desk.load(settlements_csv({"CL": 0.02}))
    desk.run("backfill", "--to", "2024-02-07")
    assert list(desk.levels("RP")) == ["2024-02-06", "2024-02-07"]
