import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest
from sqlalchemy import func, select

from engine.store.tables import journal
from tests.support.crude import DEFINITION, LEVELS, crude_csv
from tests.support.desk import wait_for
from tests.support.reading import stored

HEADER = "date,root,contract,settle,flag"


def entries(desk):
    with desk.database() as db:
        return db.scalar(select(func.count()).select_from(journal))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2024-01-19,CL,2024-03,abc,", "abc"),
        ("2024-01-19,CL,2024-03,inf,", "inf"),
        ("2024-02-30,CL,2024-03,80,", "2024-02-30"),
        ("2024-01-19,QQ,2024-03,80,", "QQ"),
        ("2024-01-19,CL,2024-13,80,", "2024-13"),
        ("2024-01-19,CL,2024-03,80,odd", "odd"),
        ("2024-01-19,CL,2024-03,80,,9", "columns"),
        ("2024-01-18,CL,2024-03,81,", "line 2"),
    ],
)
def test_a_malformed_file_is_refused_whole(desk, row, cause):
    path = desk.file(f"{HEADER}\n2024-01-18,CL,2024-03,80,\n{row}", "bad.csv")
    error = desk.refused("load", path)
    assert "bad.csv, line 3" in error
    assert cause in error
    assert entries(desk) == 0


def test_a_row_on_a_closed_day_is_left_out_with_a_warning(desk):
    path = desk.file(f"{HEADER}\n2024-01-15,CL,2024-03,80,\n2024-01-16,CL,2024-03,80,")
    ran = desk.attempt("load", path)
    assert ran.code == 0
    assert "line 2" in ran.err
    assert "NYMEX was closed on 2024-01-15" in ran.err
    assert "1 new" in ran.out


def test_loading_twice_changes_nothing(desk):
    desk.load(crude_csv())
    before = entries(desk)
    desk.load(crude_csv())
    desk.load(crude_csv({("2024-01-19", "2024-03"): "88.00"}))
    assert entries(desk) == before


def test_a_price_that_no_level_has_used_is_replaced(crude):
    first = crude_csv({("2024-01-19", "2024-03"): 1})
    crude.load(first)
    crude.load(crude_csv())
    crude.load(first)  # sent again, it must not undo the newer one
    crude.run("backfill", "--to", "2024-01-29")
    assert crude.levels("OIL") == pytest.approx(LEVELS)


@pytest.mark.parametrize("change", [99, "100,limit"])
def test_another_price_for_a_used_day_waits_for_an_operator(crude, change):
    crude.load(crude_csv())
    crude.run("backfill", "--to", "2024-01-23")
    for _ in range(2):
        crude.load(crude_csv({("2024-01-23", "2024-03"): change}))
    crude.run("backfill", "--to", "2024-01-29")
    assert crude.levels("OIL") == pytest.approx(LEVELS)
    (raised,) = crude.alerts("pending_correction")
    assert raised.alert.indices == ("OIL",)
    assert "pending correction: CL 2024-03 on 2024-01-23" in crude.run("status")


def test_a_price_that_comes_after_its_day_was_closed_is_a_correction_too(crude):
    crude.load(crude_csv({("2024-01-19", "2024-03"): None}))
    crude.run("backfill", "--to", "2024-01-29")
    assert "1 kept as pending" in crude.load(crude_csv())
    assert "2024-01-19" not in crude.levels("OIL")


def test_contracts_that_no_index_read_are_taken_without_fuss(crude):
    crude.load(crude_csv())
    crude.run("backfill", "--to", "2024-01-29")
    crude.load(f"{HEADER}\n2024-01-19,CL,2024-04,91,\n2024-01-19,CL,2024-12,70,")
    assert not crude.alerts()


def test_a_final_price_replaces_a_preliminary_one_and_never_the_reverse(crude):
    crude.load(crude_csv({("2024-01-19", "2024-03"): "1,preliminary"}))
    crude.load(crude_csv())
    crude.load(crude_csv({("2024-01-19", "2024-03"): "2,preliminary"}))
    crude.run("backfill", "--to", "2024-01-29")
    assert crude.levels("OIL") == pytest.approx(LEVELS)


def test_a_dry_run_shows_what_would_change_and_stores_nothing(desk):
    desk.load(crude_csv())
    before = entries(desk)
    path = desk.file(crude_csv({("2024-01-19", "2024-03"): 89}).replace(",", ";"))
    shown = desk.run("load", "--dry-run", path)
    assert "closebell's own layout (utf-8, semicolons)" in shown
    assert "CL: 19 prices from 2024-01-18 to 2024-01-29" in shown
    assert "line 6: CL 2024-03 on 2024-01-19: 88 becomes 89" in shown
    assert "0 new, 1 replaced, 18 unchanged" in shown
    assert entries(desk) == before


def test_options_settle_a_doubt_for_one_load(desk):
    path = desk.file("date;series;value\n03/04/2024;PART;1,234")
    assert "--date-order" in desk.refused("load", path)
    desk.run("load", path, "--date-order", "dmy", "--decimal", ",")
    assert stored(desk) == {("PART", "2024-04-03"): "1.234"}
    # The same bytes, read rightly this time, are not a file that was loaded before.
    desk.run("load", path, "--date-order", "dmy", "--decimal", ".")
    assert stored(desk) == {("PART", "2024-04-03"): "1234"}


def test_the_same_bytes_under_another_contracts_name_are_another_file(desk):
    history = "Time,High,Low,Latest\n2024-01-18,1,1,{}"
    for name, price in [("clh24.csv", 80), ("clj24.csv", 79), ("clj24.csv", 80)]:
        desk.run("load", desk.file(history.format(price), name))
    assert stored(desk) == {("CL 2024-03", "2024-01-18"): "80", ("CL 2024-04", "2024-01-18"): "80"}


def test_names_take_the_workspaces_spelling(crude):
    crude.define("Heavy", DEFINITION)
    names = ("oil", "HEAVY", "tbill13w", "Other")
    crude.load("date,series,value\n" + "\n".join(f"2024-01-18,{name},5" for name in names))
    assert {name for name, _ in stored(crude)} == {"OIL", "Heavy", "TBILL13W", "Other"}


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ('date_ordre = "dmy"', "did you mean date_order"),
        ('encoding = "klingon"', "not an encoding"),
        ('formats.x.columns = { date = "Day" }', "must give one of"),
        ('price_limits = [{ root = "ZZ", effective = 2024-01-01 }]', "unknown root 'ZZ'"),
    ],
)
def test_a_bad_setting_is_named(desk, setting, cause):
    desk.configure(f"[intake]\n{setting}")
    assert cause in desk.refused("load", desk.file(crude_csv()))


def test_a_terminal_sees_progress_and_a_small_load_does_without_pandas(desk):
    path = desk.file(crude_csv())
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "engine.cli",
        "-C",
        desk.root,
        "load",
        path,
    ]
    ours, theirs = pty.openpty()
    with subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # how a terminal says that its other end has closed
            while chunk := os.read(ours, 65536):
                shown += chunk
    os.close(ours)
    assert process.returncode == 0
    assert "━".encode() in shown
    assert b"sqlalchemy" in shown
    assert b"pandas" not in shown


def test_suspect_rows_from_the_inbox_reach_staff_whatever_the_files_name(evening):
    rows = f"{HEADER}\n2024-01-21,CL,2024-03,80,\n2024-01-23,CT,2024-03,-0.24,\n"
    (evening.root / "inbox" / os.fsdecode(b"cl\xf4ture.csv")).write_text(rows)
    with evening.daemon("--clock", "2024-01-23T12:00") as daemon:
        daemon.wait_for("file loaded")
        wait_for(lambda: list((evening.root / "inbox").rglob("*ture.csv.why.txt")))
    (raised,) = evening.alerts("suspect_data")
    assert "NYMEX was closed on 2024-01-21" in raised.alert.message
    assert "CT does not trade below zero" in raised.alert.message
