import pytest
from sqlalchemy import func, select

from engine.store.tables import journal
from tests.support.crude import LEVELS, crude_csv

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
