import signal
import subprocess
import sys

import pytest

from tests.support.corrections import APPLY, WHY, everything, open_alerts, prices, revisions, sent
from tests.support.crude import DEFINITION, LEVELS, crude_csv

pytestmark = pytest.mark.sqlite_only

# April at 120 on the 24th, for 108: the day earns 0.75 x 1.04 + 0.25 x 1.2, and the next
# 0.5 x 1.25 + 0.5 x 0.9. The days after earn what they did.
APRIL = "2024-01-24,CL,2024-04,120"
RESTATED = LEVELS | {
    "2024-01-24": 135,
    "2024-01-25": 145.125,
    "2024-01-26": 168.7078125,
    "2024-01-29": 202.449375,
}
# With no level on the 24th, the 25th earns 0.75 x 1.3 + 0.25 x 1.08 on the 23rd's 125.
WITHOUT_THE_24TH = {day: level for day, level in LEVELS.items() if day < "2024-01-24"} | {
    "2024-01-25": 155.625,
    "2024-01-26": 180.9140625,
    "2024-01-29": 217.096875,
}


def backfilled(desk, changes=None):
    desk.load(crude_csv(changes))
    desk.run("backfill", "--to", "2024-01-29")
    return desk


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
