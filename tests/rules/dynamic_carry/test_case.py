import pytest

from tests.support.shared import expected_levels, expected_weights, needs_shared

pytestmark = needs_shared


def test_the_case_by_backfill(desk):
    desk.set_up_case("macquarie")
    # It resumes from a stored state, with nickel frozen in the middle of a rebalance.
    desk.run("backfill", "--to", "2021-03-15")
    desk.run("backfill", "--to", "2023-06-30")
    assert desk.levels("CASE") == pytest.approx(expected_levels("macquarie"), abs=1e-8)
    assert desk.weights("CASE") == pytest.approx(expected_weights("macquarie"), abs=1e-10)


def test_a_stretch_of_the_case_by_daemon_is_indicative_and_then_final(desk):
    # April's rebalance has limits in aluminium and nickel, and 3 May is an LME holiday.
    first, last = "2021-04-13", "2021-05-04"
    desk.set_up_case("macquarie")
    desk.run("backfill", "--to", "2021-04-12")
    daemon = desk.rehearse(f"{first}T09:00", "2021-05-05T23:59")
    expected = {day: n for day, n in expected_levels("macquarie").items() if first <= day <= last}
    for day, level in expected.items():
        assert float(desk.published(f"CASE_{day}_r1_indicative")["level"]) == level
    for day in list(expected)[:-1]:
        assert float(desk.published(f"CASE_{day}_r1_final")["level"]) == expected[day]
    assert desk.weights("CASE") == pytest.approx(
        {key: weight for key, weight in expected_weights("macquarie").items() if key[0] <= last},
        abs=1e-10,
    )

    sent = {each["publication"]: each["timestamp"] for each in daemon.log("delivered")}
    assert sent["CASE_2021-04-16_r1_indicative"].startswith("2021-04-16T18:30")
    # A Friday's level is final at 23:59:59 New York on the Monday.
    assert sent["CASE_2021-04-16_r1_final"].startswith("2021-04-20T03:59:59")
    assert f"CASE_{last}_r1_final" not in sent
    assert {each.alert.kind for each in desk.alerts()} == {"disruption"}
