"""The CIBC and LOIM indices on the acceptance cases and on real prices."""

import gzip
import json
import shutil
from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest

from tests.support.component_levels import (
    REFERENCE,
    assert_contributions_sum_to_each_move,
    rule_of,
    stored_days,
)
from tests.support.desk import Desk
from tests.support.parity import ROOTS
from tests.support.shared import SHARED, expected_levels, expected_weights, needs_shared, read_rows

pytestmark = needs_shared


def run_both_ways(case, tmp_path, stretches):
    """The daemon sees each stretch pass day by day, and catches up over the days between.

    A stretch is its first and last index day, and the time by which the last is published.
    Returns the daemon's workspace, and its log of the days that it calculated on time.
    """
    expected = expected_levels(case)
    history = Desk(tmp_path / "history")
    history.set_up_case(case)
    live = Desk(shutil.copytree(history.root, tmp_path / "live"))
    history.run("backfill", "--to", max(expected))
    assert history.levels("CASE") == pytest.approx(expected, abs=1e-6)
    assert_contributions_sum_to_each_move(history, "CASE")

    on_time = []
    for first, last, until in stretches:
        daemon = live.rehearse(f"{first}T09:00", until)
        on_time += [each for each in daemon.log("calculated") if each["day"] >= first]
        assert on_time[-1]["day"] == last
    assert live.levels("CASE") == history.levels("CASE")
    missed = {str(each.alert.day) for each in live.alerts("cutoff_missed")}
    assert missed.isdisjoint(each["day"] for each in on_time)
    assert not live.alerts("held")
    return live, on_time


def test_the_cibc_case_passes_by_backfill_and_by_daemon(tmp_path):
    stretches = [
        ("2019-01-31", "2019-04-03", "2019-04-03T23:00"),  # limits across a rebalance
        ("2022-12-22", "2022-12-30", "2022-12-30T23:00"),  # an LME holiday
    ]
    live, _ = run_both_ways("cibc", tmp_path, stretches)
    assert live.levels("CASE") == expected_levels("cibc")
    assert live.published("CASE_2019-02-04_r1_final")["level"] == "100.9188"


def test_the_loim_case_passes_by_backfill_and_by_daemon(tmp_path):
    stretches = [
        ("2021-12-07", "2022-01-12", "2022-01-13T09:00"),  # holidays; a limit on a rebalance
        ("2023-06-16", "2023-06-30", "2023-07-03T09:00"),  # New York is shut and London open
    ]
    live, on_time = run_both_ways("loim", tmp_path, stretches)
    assert live.weights("CASE") == pytest.approx(expected_weights("loim"), abs=1e-9)
    for each in on_time:
        in_paris = datetime.fromisoformat(each["timestamp"]).astimezone(ZoneInfo("Europe/Paris"))
        assert in_paris.date() == REFERENCE.calendar("WEEKDAYS").after(
            date.fromisoformat(each["day"])
        )

    for outcome in stored_days(live, "CASE").values():
        assert len(outcome.state_json) < 4000
        reach = min(
            (first for _, first, _ in outcome.inputs.spans if first > date.min), default=outcome.day
        )
        assert (outcome.day - reach).days <= (400 if outcome.determinations else 7)


def test_the_built_in_tables_are_the_annexs(desk):
    desk.run("add", "LOIMCO2X")
    tables = json.loads(desk.run("definition", "LOIMCO2X"))["rule"]["contracts"]
    for row in read_rows(SHARED / "rulebooks" / "loim_contracts.csv"):
        month = date(2000, int(row["month"]), 1)
        front, eligible = (
            tables[row["root"]]["assumed_" * (row[f"{name}_source"] == "assumed") + name]
            for name in ("front", "eligible")
        )
        assert front.split()[month.month - 1] == row["front"]
        assert eligible[f"{month:%b}".lower()] == row["eligible"]


def test_the_index_before_the_revision_has_no_carbon(desk):
    desk.define("OLD", 'extends = "LOIMCO2X-2018"\nstart_date = 2021-12-07')
    for path in (SHARED / "cases" / "loim" / "data").iterdir():
        header, *rows = path.read_text().splitlines()
        desk.load("\n".join([header, *(row for row in rows if row < "2021-12-09")]))
    desk.run("backfill", "--to", "2021-12-08")
    assert desk.levels("OLD")["2021-12-07"] == 105.115573436682
    assert {key for _, key in desk.weights("OLD")} == {f"LOIMDR{r}" for r in ROOTS if r != "MO"}
    assert rule_of(desk, "OLD").settings.risk_budgets["LOIMDRCL"] == pytest.approx(1 / 18)


def test_risk_parity_over_nine_real_markets_for_ten_years(desk):
    oil, others = ["CL", "CO", "HO", "XB"], ["NG", "KC", "SB", "CC", "CT"]
    absent = (f"LOIMDR{root} = false" for root in ROOTS if root not in oil + others)
    desk.define("NINE", 'extends = "LOIMCO2X-PROXY"\n[rule.components]\n' + "\n".join(absent))
    for name in ("energy", "softs"):
        with gzip.open(SHARED / "market" / f"{name}.csv.gz", "rt") as lines:
            rows = [line.strip().split(",")[:4] for line in lines if "2011-01" < line < "2022-07"]
        # Leaving out the far end of each curve halves the time that this takes.
        near = (row for row in rows if row[2] <= f"{int(row[0][:4]) + 1}{row[0][4:7]}")
        desk.load("date,root,contract,settle\n" + "\n".join(map(",".join, near)))
    desk.run("backfill", "--to", "2022-06-30")

    days = stored_days(desk, "NINE")
    assert min(days) < "2012-06-30"
    assert list(desk.levels("NINE")) == list(days)
    assert_contributions_sum_to_each_move(desk, "NINE")
    determinations = [each for outcome in days.values() for each in outcome.determinations]
    assert len(determinations) > 120
    for each in determinations:
        assert sum(each.weights.values()) == pytest.approx(1)
        assert 0 < min(each.weights.values()) <= max(each.weights.values()) <= 0.2 + 1e-12
        assert sum(each.weights[f"LOIMDR{root}"] for root in oil) <= 0.35 + 1e-12
