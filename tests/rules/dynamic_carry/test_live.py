"""The carry index under the daemon. tests/support/carry.py describes it."""

from tests.support.carry import (
    COMPONENTS,
    COMPOSITIONS,
    CONTRACTS,
    DEFINITION,
    run_carry,
    series_csv,
    settlements_csv,
)


def rows_of(text, day):
    header, *rows = text.splitlines()
    return "\n".join([header, *(row for row in rows if row.startswith(day))])


def test_a_freeze_waits_for_the_prices_of_its_contracts(desk):
    before = settlements_csv(CONTRACTS, "02-14")
    limited = COMPONENTS | {"OIL3": {"02-15": "110,limit"}}
    run_carry(desk, series_csv(**limited), before, COMPOSITIONS, to="02-14")
    desk.rehearse("2024-02-15T14:00", "2024-02-15T17:00")
    assert "no value yet for CL 2024-04, CL 2024-07" in desk.run("status")
    desk.file(rows_of(settlements_csv(CONTRACTS), "2024-02-15"), "inbox/prices.csv")
    desk.rehearse("2024-02-15T17:00", "2024-02-15T18:00")
    assert desk.levels("CARRY")["2024-02-15"] == 303


def test_a_change_before_the_level_is_final_is_a_routine_update(desk):
    definition = DEFINITION.replace("[rule]", "timetable.final_after_days = 1\n[rule]")
    run_carry(desk, series_csv("02-16", OIL3={"02-15": 102}), to="02-14", definition=definition)
    desk.rehearse("2024-02-15T14:00", "2024-02-15T22:00")
    assert float(desk.published("CARRY_2024-02-15_r1_indicative")["level"]) == 301
    desk.file("date,series,value\n2024-02-15,OIL3,104", "inbox/correction.csv")
    desk.rehearse("2024-02-16T09:00", "2024-02-17T01:00")
    assert float(desk.published("CARRY_2024-02-15_r2_final")["level"]) == 302
    assert desk.levels("CARRY")["2024-02-16"] == 300  # two thirds of 1.5, from 104 to 102
    assert not list((desk.root / "outbox").rglob("*restated*"))


def test_staff_are_warned_on_the_fifth_day_and_the_sixth_is_held(desk):
    run_carry(desk, series_csv(OIL3={"02-15": "110,limit"}), to="02-22")
    desk.rehearse("2024-02-23T14:00", "2024-02-26T22:00")
    assert max(desk.levels("CARRY")) == "2024-02-23"
    messages = "\n".join(each.alert.message for each in desk.alerts())
    assert "if it is still disrupted on 2024-02-26" in messages
    assert "an operator must determine the levels" in messages
