import re
import signal
import subprocess
import sys

import pytest

from rules.expiry_roll import ExpiryRoll
from tests.support.corrections import (
    APPLY,
    APRIL,
    BASKET,
    RESTATED,
    WHY,
    WITHOUT_THE_24TH,
    backfilled,
    everything,
    open_alerts,
    prices,
    revisions,
    sent,
    series_csv,
)
from tests.support.crude import DEFINITION, LEVELS, crude_csv

pytestmark = pytest.mark.sqlite_only


@pytest.mark.both_databases
def test_a_preview_shows_what_applying_does_and_changes_nothing(crude):
    file = prices(backfilled(crude), APRIL)
    before = everything(crude)
    shown = crude.run("restate", file, *WHY)
    assert everything(crude) == before
    assert "CL 2024-04 on 2024-01-24: 108 -> 120" in shown
    assert "2024-01-24  131.25000000  135.00000000  +285.7143" in shown

    applied = crude.run("restate", file, *APPLY)
    assert applied.splitlines()[:-1] == shown.splitlines()[:-1]
    assert crude.levels("OIL") == pytest.approx(RESTATED)
    assert revisions(crude, "OIL")["2024-01-24"] == pytest.approx([131.25, 135])
    assert revisions(crude, "OIL")["2024-01-23"] == pytest.approx([125])
    assert sent(crude) == []
    crude.run("verify")

    after = everything(crude)
    assert "Nothing to restate" in crude.run("restate", file, *APPLY)
    assert everything(crude) == after


@pytest.mark.parametrize("names_the_file", [True, False])
def test_a_correction_that_was_loaded_first_is_applied_and_its_alert_ends(crude, names_the_file):
    file = prices(backfilled(crude), APRIL)
    crude.run("load", file)
    assert [row["state"] for row in crude.table("corrections")] == ["pending"]
    crude.run("restate", *[file] * names_the_file, *APPLY)
    assert crude.levels("OIL") == pytest.approx(RESTATED)
    assert [row["state"] for row in crude.table("corrections", "--all")] == ["applied"]
    assert not open_alerts(crude, "pending_correction")


@pytest.mark.parametrize("is_loaded_first", [True, False])
def test_a_missing_price_gives_its_day_a_level(crude, is_loaded_first):
    backfilled(crude, {("2024-01-24", "2024-04"): None})
    file = prices(crude, "2024-01-24,CL,2024-04,108")
    if is_loaded_first:
        crude.run("load", file)
    shown = crude.run("restate", file, *APPLY)
    assert "now posted" in shown
    assert "was roll postponed" in shown
    assert crude.levels("OIL") == pytest.approx(LEVELS)
    assert crude.table("corrections") == []
    crude.run("verify")


def test_a_flag_takes_a_level_away_and_an_earlier_file_puts_it_back(crude):
    backfilled(crude).run("restate", prices(crude, "2024-01-24,CL,2024-04,108,limit"), *APPLY)
    assert crude.levels("OIL") == pytest.approx(WITHOUT_THE_24TH)
    crude.run("restate", crude.file(crude_csv()), *APPLY)
    assert crude.levels("OIL") == pytest.approx(LEVELS)
    assert revisions(crude, "OIL")["2024-01-24"] == pytest.approx([131.25, None, 131.25])
    crude.run("verify")


def test_days_that_come_out_the_same_get_no_revision(crude):
    backfilled(crude, {("2024-01-19", "2024-03"): 40})  # halving and doubling round nothing
    crude.run("restate", prices(crude, "2024-01-19,CL,2024-03,160"), *APPLY)
    counts = {day: len(levels) for day, levels in revisions(crude, "OIL").items()}
    # The 22nd is back at 100, but by a different move.
    assert [day for day, count in counts.items() if count > 1] == ["2024-01-19", "2024-01-22"]


@pytest.mark.parametrize("is_declined", [True, False])
def test_a_late_price_stays_out_of_another_restatement_until_it_is_applied(crude, is_declined):
    backfilled(crude, {("2024-01-24", "2024-04"): None}).load(crude_csv())
    if is_declined:
        crude.run("restate", "--decline", *APPLY)
    crude.run("restate", prices(crude, "2024-01-19,CL,2024-03,96"), *APPLY)
    assert crude.levels("OIL") == pytest.approx(WITHOUT_THE_24TH | {"2024-01-19": 120})
    crude.run("restate", "--correction", 1, *APPLY)
    assert crude.levels("OIL") == pytest.approx(LEVELS | {"2024-01-19": 120})
    crude.run("verify")


@pytest.mark.both_databases
def test_a_declined_file_leaves_history_and_is_not_raised_again(crude):
    file = prices(backfilled(crude), APRIL)
    crude.run("restate", file, "--decline", "--committee", "IOC-7", *APPLY)
    crude.run("load", prices(crude, f"{APRIL}.0"))
    assert crude.levels("OIL") == pytest.approx(LEVELS)
    assert [row["state"] for row in crude.table("corrections", "--all")] == ["declined"]
    (logged,) = crude.table("decisions")
    assert (logged["action"], logged["why"]) == ("decline", "exchange notice (committee: IOC-7)")

    crude.run("restate", file, *APPLY)
    assert crude.levels("OIL") == pytest.approx(RESTATED)
    assert [row["state"] for row in crude.table("corrections", "--all")] == ["applied"]


def test_a_file_that_confirms_the_stored_price_sets_a_pending_correction_aside(crude):
    backfilled(crude).run("load", prices(crude, APRIL))
    assert "set aside" in crude.run("restate", prices(crude, "2024-01-24,CL,2024-04,108"), *APPLY)
    assert crude.table("corrections") == []
    assert crude.levels("OIL") == pytest.approx(LEVELS)


def test_a_day_that_cannot_be_calculated_refuses_the_whole_restatement(crude):
    file = prices(backfilled(crude), "2024-01-19,CL,2024-03,96", "2024-01-25,CL,2024-04,-5")
    before = everything(crude)
    error = crude.refused("restate", file, *APPLY)
    assert "OIL could not be calculated again on 2024-01-25" in error
    assert "override the roll" in error
    assert everything(crude) == before


def test_a_mistaken_definition_is_restated_from_a_date(crude):
    backfilled(crude).define("OIL", f"{DEFINITION}[rule]\nroll_days = 1")
    assert "closebell restate --index OIL" in crude.refused("backfill", "--to", "2024-01-29")
    shown = crude.run("restate", "--index", "OIL", "--from", "2024-01-22", *APPLY)
    assert "rule.roll_days: 4 -> 1" in shown
    assert crude.levels("OIL")["2024-01-29"] == pytest.approx(125 * 1.62)
    assert len(revisions(crude, "OIL")["2024-01-19"]) == 1
    crude.run("backfill", "--to", "2024-01-29")
    crude.run("verify")


def test_a_start_date_moves_either_way_when_restated_from_the_first_day(crude):
    backfilled(crude).define("OIL", DEFINITION.replace("01-18", "01-23"))
    assert "start_date" in crude.refused("restate", "--index=OIL", "--from=2024-01-23", *APPLY)
    crude.run("restate", "--index=OIL", "--from=2024-01-18", *APPLY)
    later = {day: level / 1.25 for day, level in LEVELS.items() if day >= "2024-01-23"}
    assert crude.levels("OIL") == pytest.approx(later)
    crude.define("OIL", DEFINITION)
    crude.run("restate", "--index=OIL", "--from=2024-01-18", *APPLY)
    assert crude.levels("OIL") == pytest.approx(LEVELS)
    crude.run("verify")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--index", "OIL"), "go together"),
        (("--index", "GAS", "--from", "2024-01-22"), "no index GAS"),
        (("--index", "OIL", "--from", "2024-03-01"), "closebell revise"),
        (("--correction", "9"), "correction 9 is not waiting"),
        (("none.csv",), "none.csv"),
        (("--reason", " "), "--reason"),
    ],
)
def test_a_mistake_in_the_command_is_named(crude, arguments, cause):
    assert cause in backfilled(crude).refused("restate", *APPLY, *arguments)


def test_one_price_restates_an_index_its_basket_and_their_total_return_and_nothing_else(crude):
    start = "start_date = 2024-01-18\n"
    crude.define("BASKET", BASKET)
    crude.define("TOTAL", f'family = "total_return"\n{start}rule.index = "BASKET"')
    crude.define("GOLD-TR", f'family = "total_return"\n{start}rule.series = "GOLD"')
    crude.define("NEXT", DEFINITION.replace("01-18", "01-25"))
    crude.load(series_csv())
    before = backfilled(crude).levels("TOTAL")
    shown = crude.run("restate", prices(crude, APRIL), *APPLY)

    assert re.findall(r"^(\S+): days changed", shown, re.MULTILINE) == ["OIL", "BASKET", "TOTAL"]
    basket = {day: level / 2 + 50 for day, level in RESTATED.items()}
    assert crude.levels("BASKET") == pytest.approx(basket)
    move = crude.levels("TOTAL")["2024-01-24"] - before["2024-01-24"]
    assert move == pytest.approx(before["2024-01-23"] * (117.5 - 115.625) / 112.5)
    for index_id in ("OIL", "BASKET", "TOTAL", "GOLD-TR", "NEXT"):
        revised = [day for day, levels in revisions(crude, index_id).items() if len(levels) > 1]
        assert revised == (list(LEVELS)[4:] if index_id in shown.replace(":", "").split() else [])
    crude.run("verify")


def test_a_late_value_for_an_earlier_day_stays_out_until_it_is_applied(crude):
    start = "start_date = 2024-01-18\n"
    crude.define("TOTAL", f'family = "total_return"\n{start}rule.series = "GOLD"')
    crude.load(series_csv())
    before = backfilled(crude).levels("TOTAL")
    crude.load("date,series,value\n2024-01-22,TBILL13W,9")
    crude.run("restate", "--decline", *APPLY)
    assert "No stored level" in crude.run("restate", "--index=TOTAL", "--from=2024-01-18", *APPLY)
    assert crude.levels("TOTAL") == before


def test_the_cost_does_not_grow_with_the_history_before_the_correction(crude, monkeypatch):
    backfilled(crude)
    stepped, step = [], ExpiryRoll.step

    def counted(rule, state, view):
        stepped.append(str(view.day))
        return step(rule, state, view)

    monkeypatch.setattr(ExpiryRoll, "step", counted)
    crude.run("restate", prices(crude, "2024-01-26,CL,2024-04,140"), *APPLY)
    assert stepped == ["2024-01-26", "2024-01-29"]


KILLED_AFTER = """
import os, signal, sys
from unittest.mock import patch
from engine.cli.app import main
from engine.corrections import {module} as module

real = module.{step}

def and_die(*arguments, **options):
    real(*arguments, **options)
    os.kill(os.getpid(), signal.SIGKILL)

with patch.object(module, "{step}", and_die):
    main()
"""


@pytest.mark.both_databases
def test_a_restatement_that_is_killed_leaves_all_of_it_or_none(crude):
    file = prices(backfilled(crude), APRIL)
    before = everything(crude)

    def kill_after(module, step):
        script = KILLED_AFTER.format(module=module, step=step)
        command = [sys.executable, "-c", script, "-C", crude.root, "restate", file, *APPLY]
        assert subprocess.run(command, check=False).returncode == -signal.SIGKILL

    kill_after("restating", "reissue")
    assert everything(crude) == before
    kill_after("approvals", "submit")
    assert crude.levels("OIL") == pytest.approx(RESTATED)
    crude.run("verify")


def test_a_day_that_only_wants_review_is_released_and_then_restated(crude):
    gold = 'family = "index_basket"\nstart_date = 2024-01-19\nrule.components.GOLD.weight = 1'
    crude.define("BASKET", gold)
    crude.load(series_csv())
    backfilled(crude)
    wrong = ("mark-wrong", "GOLD", "2024-01-19", *APPLY)
    assert "closebell release BASKET 2024-01-19" in crude.refused(*wrong)
    crude.run("release", "BASKET", "2024-01-19", *WHY)
    assert "now interim" in crude.run(*wrong)
    crude.run("verify")
