import json

import pytest
from sqlalchemy import select

from engine.store.tables import transitions
from tests.support.crude import DEFINITION, LEVELS, PRICES, crude_csv


def test_it_resumes_where_it_stopped_and_delivers_nothing(crude):
    crude.load(crude_csv())
    crude.run("backfill", "--to", "2024-01-24")
    assert "3 new levels" in crude.run("backfill", "OIL", "--to", "2024-01-29")
    assert crude.levels("OIL") == pytest.approx(LEVELS)
    assert not list((crude.root / "outbox").iterdir())


def test_the_end_of_the_data_is_not_a_disruption(crude):
    crude.load(crude_csv(days=list(PRICES)[:4]))
    assert "no data at all from NYMEX for 2024-01-24" in crude.refused(
        "backfill", "--to", "2024-01-24"
    )
    crude.load(crude_csv())
    crude.run("backfill", "--to", "2024-01-29")
    assert crude.levels("OIL") == pytest.approx(LEVELS)


def test_one_silent_day_follows_the_rulebook(crude):
    crude.load(crude_csv(days=[day for day in PRICES if day != "2024-01-24"]))
    assert "1 day not posted" in crude.run("backfill", "--to", "2024-01-29")
    assert crude.levels("OIL")["2024-01-25"] == pytest.approx(155.625)


def test_a_run_of_silent_days_stops_until_the_calendar_explains_it(crude):
    silent = ("2024-01-24", "2024-01-25")
    crude.load(crude_csv(days=[day for day in PRICES if day not in silent]))
    assert "stopped at 2024-01-24" in crude.refused("backfill", "--to", "2024-01-29")
    assert "held" in crude.run("status")
    for day in silent:
        crude.run("amend", "closed", "NYMEX", day, "--reason", "storm")
    crude.run("backfill", "--to", "2024-01-29")
    # The 26th is now the second roll day: 125 x (0.75 x 1.17 + 0.25 x 1.35).
    assert crude.levels("OIL")["2024-01-26"] == pytest.approx(151.875)
    assert "held" not in crude.run("status")


def test_an_amendment_cannot_quietly_change_stored_days(crude):
    crude.load(crude_csv())
    crude.run("backfill", "--to", "2024-01-29")
    assert "OIL" in crude.refused("amend", "closed", "TSX", "2024-01-24", "--reason", "late news")


def test_each_days_path_through_the_state_machine_is_stored(crude):
    crude.load(crude_csv({("2024-01-24", "2024-04"): "108,limit"}))
    crude.run("backfill", "--to", "2024-01-25")
    with crude.database() as db:
        paths = {row.day: dict(json.loads(row.path)) for row in db.execute(select(transitions))}
    assert list(paths["2024-01-19"]) == ["checked", "calculated", "stored"]
    assert list(paths["2024-01-24"]) == ["checked", "step_postponed", "not_posted"]
    assert "limit" in paths["2024-01-24"]["checked"]
    assert "25% CL 2024-03 and 75% CL 2024-04" in paths["2024-01-25"]["step_taken"]


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ('extends = "NOPE"', "extends: there is no built-in definition 'NOPE'; there are"),
        ('extends = "CMDYCLER"\nstart_dat = 2024-01-18', "did you mean start_date?"),
        ('extends = "CMDYCLER"\nstart_date = "soon"', "start_date: 'soon' is not a date"),
        ('extends = "CMDYCLER"\nstart_date = 2024-01-20', "the next is 2024-01-22"),
        ('extends = "CMDYCLER"\nstart_level = -1', "start_level: must be greater than 0"),
        ('extends = "CMDYCLER"\ncalendars = ["MARS"]', "the calendars are NYMEX"),
        ('extends = "CMDYCLER"\ntimetable.zone = "york"', "America/New_York"),
        ('extends = "CMDYCLER"\ntimetable.cutoff = 15:00:00', "must be before cutoff"),
        ('extends = "CMDYCLER"\nrule.roll_dais = 3', "rule.roll_dais: unknown key"),
        ('extends = "CMDYCLER"\nrule.prompt = "G0"', "rule.prompt: needs 12 contracts"),
        ('extends = "CMDYCLER"\nrule.root = "ZZ"', "unknown root 'ZZ'"),
        ('family = "magic"', "there is no family 'magic'"),
        ("extends = ", "not valid TOML"),
        ("", "name a built-in definition"),
    ],
)
def test_a_bad_definition_names_the_file_the_key_and_what_is_valid(desk, toml, message):
    desk.define("BAD", toml)
    error = desk.refused("backfill", "--to", "2024-01-29")
    assert "BAD.toml" in error
    assert message in error


def test_a_definition_is_free_to_change_only_until_it_has_history(crude):
    crude.refused("backfill", "--to", "2024-01-19")
    crude.define("OIL", DEFINITION + "start_level = 1000")
    crude.load(crude_csv())
    crude.run("backfill", "--to", "2024-01-19")
    assert crude.levels("OIL")["2024-01-19"] == pytest.approx(1100)
    crude.define("OIL", "# a remark changes nothing" + DEFINITION + "start_level = 1000")
    crude.run("backfill", "--to", "2024-01-22")
    crude.define("OIL", DEFINITION)
    assert "OIL.toml was edited" in crude.refused("backfill", "--to", "2024-01-29")
