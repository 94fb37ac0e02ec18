import json
from datetime import UTC, datetime

import pytest

from tests.support.crude import LEVELS, PRICES, crude_csv
from tests.support.family_tree import plant
from tests.support.shared import needs_shared

DAYS = list(PRICES)
CORRECTION = "date,root,contract,settle\n2024-01-24,CL,2024-03,108"


def explained(desk, *arguments):
    return json.loads(desk.run("explain", *arguments, "--json"))


def levels_at(desk, moment):
    rows = desk.table("levels", "OIL", "--as-of", moment)
    return {row["date"]: float(row["level"]) for row in rows}


@pytest.fixture
def stored(desk):
    plant(desk).run("backfill", "--to", DAYS[-1])
    return desk


@pytest.mark.both_databases
def test_a_roll_day_from_its_prices_to_its_holdings(stored):
    day = explained(stored, "OIL", "2024-01-24")["calculation"]
    # 125 points, of which 75% gained 4% and 25% gained 8%.
    assert day["contributions"] == pytest.approx({"CL 2024-03": 3.75, "CL 2024-04": 2.5})
    assert (day["previous_level"], day["move"]) == pytest.approx((125, 6.25))
    march = day["holdings"][0]
    assert (march["units_before"], march["units_after"]) == pytest.approx((0.9375, 65.625 / 104))
    assert day["events"][0]["detail"] == "50% CL 2024-03 and 50% CL 2024-04"
    (value,) = day["inputs"][0]["values"]
    assert (value["value"], value["file"]["name"], value["line"]) == ("104", "data1.csv", 13)
    assert "data1.csv line 13" in stored.run("explain", "OIL", "2024-01-24")


def test_a_basket_is_looked_through_to_contracts_and_a_proxy_says_so(stored):
    # Half a unit each of OIL (125: 75% March, 25% April) and FAST (125: April), all at 100.
    contracts = {"CL 2024-03": 0.46875, "CL 2024-04": 0.78125}
    told = explained(stored, "PAIR", "2024-01-23")
    assert told["calculation"]["contracts"] == pytest.approx(contracts)
    assert told["calculation"]["determination"]["weights"] == {"OIL": 0.5, "FAST": 0.5}
    assert told["proxy"]
    assert "PROXY" in stored.run("explain", "PAIR", "2024-01-23")
    top = explained(stored, "TOP", "2024-01-23")["calculation"]["contracts"]
    assert top == pytest.approx({name: units / 1.1 for name, units in contracts.items()})


def test_synthetic_data_is_labelled(stored):
    settings = stored.root / "closebell.toml"
    settings.write_text(settings.read_text().replace("synthetic = false", "synthetic = true"))
    assert "SYNTHETIC" in stored.run("explain", "OIL", "2024-01-23")


def test_each_revision_is_explained_by_the_prices_that_it_had(stored):
    stored.run("restate", stored.file(CORRECTION, "fix.csv"), "--reason", "notice 7", "--apply")
    latest = explained(stored, "OIL", "2024-01-24")
    assert [each["level"] for each in latest["revisions"]] == pytest.approx([131.25, 135])
    assert "notice 7" in latest["revisions"][1]["made"]["reason"]
    assert latest["calculation"]["inputs"][0]["values"][0]["file"]["name"] == "fix.csv"
    first = explained(stored, "OIL", "2024-01-24", "--revision", 1)["calculation"]
    assert first["inputs"][0]["values"][0]["value"] == "104"
    assert "no revision 3" in stored.refused("explain", "OIL", "2024-01-24", "--revision", 3)


@pytest.mark.both_databases
def test_a_day_with_no_level_shows_the_decision_behind_it_and_no_other(stored):
    stored.run("mark-wrong", "CL 2024-04", "2024-01-24", "--reason", "bad tick", "--apply")
    stored.run("declare", "NG", "--from", "2024-01-24", "--reason", "pipeline", "--apply")
    for index_id in ("OIL", "PAIR"):
        (decision,) = explained(stored, index_id, "2024-01-24")["decisions"]
        assert (decision["kind"], decision["subject"]) == ("mark_wrong", "CL 2024-04")
    text = stored.run("explain", "OIL", "2024-01-24")
    assert "no level: market disruption" in text
    assert "not used: an operator marked it wrong" in text
    assert "bad tick" in text
    after = explained(stored, "OIL", "2024-01-25")
    assert (after["calculation"]["previous_day"], after["decisions"]) == ("2024-01-23", [])


def test_a_day_that_is_held_says_why(stored):
    stored.refused("backfill", "--to", "2024-01-31")
    assert "no level yet: no data at all from NYMEX" in stored.run("explain", "OIL", "2024-01-30")


@pytest.mark.parametrize(
    ("day", "message"),
    [("2024-01-20", "the one before it is 2024-01-19"), ("2023-05-01", "run from 2024-01-18 to")],
)
def test_a_day_that_the_index_does_not_have(stored, day, message):
    assert message in stored.refused("explain", "OIL", day)


@needs_shared
def test_weights_come_into_force_after_the_close_that_trades_to_them(desk):
    desk.set_up_case("cibc")
    desk.run("backfill", "--to", "2019-03-01")

    def determined(day):
        found = explained(desk, "CASE", day)["calculation"]
        return [(found[key] or {}).get("day") for key in ("determination", "next_determination")]

    assert determined("2019-02-26") == ["2019-01-31", None]
    assert determined("2019-02-28") == ["2019-01-31", "2019-02-27"]
    assert determined("2019-03-01") == ["2019-02-27", None]
    assert "Workings" in desk.run("explain", "CASE", "2019-03-01")


def test_levels_as_of_a_moment_before_a_restatement(crude):
    before_all = datetime.now(UTC).isoformat()
    crude.load(crude_csv())
    crude.run("backfill", "--to", DAYS[-1])
    before_the_fix = datetime.now(UTC).isoformat()
    crude.run("restate", crude.file(CORRECTION), "--reason", "notice 7", "--apply")
    assert levels_at(crude, before_all) == {}
    assert levels_at(crude, before_the_fix) == pytest.approx(LEVELS)
    assert levels_at(crude, datetime.now(UTC).isoformat())["2024-01-24"] == pytest.approx(135)


@pytest.mark.both_databases
def test_a_rehearsal_is_read_back_by_its_own_clock(evening):
    evening.load(crude_csv(days=DAYS[3:5]))
    evening.rehearse("2024-01-23T09:00", "2024-01-24T19:00")
    evening.run("restate", evening.file(CORRECTION), "--reason", "notice 7", "--apply")
    assert list(levels_at(evening, "2024-01-24T14:00")) == DAYS[:4]
    assert levels_at(evening, "2024-01-24T15:00")["2024-01-24"] == pytest.approx(131.25)
    assert levels_at(evening, "2024-01-25T09:00")["2024-01-24"] == pytest.approx(135)
    sent, *later = explained(evening, "OIL", "2024-01-24")["deliveries"]
    assert (sent["publication"], sent["state"]) == ("OIL_2024-01-24_r1_final", "delivered")
    assert {each["state"] for each in later} == {"pending"}
    evening.run("verify")
