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
