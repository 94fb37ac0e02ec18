"""Against numbers that this project did not produce."""

import gzip
from itertools import pairwise

from pytest import approx

from tests.support.desk import Desk
from tests.support.shared import SHARED, expected_levels, needs_shared, read_rows

pytestmark = needs_shared
MARKET = SHARED / "market"


def differences_bp(ours, name):
    rows = read_rows(MARKET / "official_levels.csv")
    theirs = {row["date"]: float(row["value"]) for row in rows if row["series"] == name}
    assert list(ours) == sorted(theirs)
    return [1e4 * abs(ours[b] / ours[a] - theirs[b] / theirs[a]) for a, b in pairwise(ours)]


def test_the_quantix_case_passes_by_backfill_and_by_daemon(tmp_path):
    expected = expected_levels("quantix")
    history, live = Desk(tmp_path / "history"), Desk(tmp_path / "live")
    history.set_up_case("quantix")
    history.run("backfill", "--to", max(expected))
    assert history.levels("CASE") == approx(expected, abs=1e-6)

    live.set_up_case("quantix")
    daemon = live.rehearse(f"{min(expected)}T09:00", f"{max(expected)}T23:00")
    assert live.levels("CASE") == history.levels("CASE")
    assert all(each["timestamp"][:10] == each["day"] for each in daemon.log("calculated"))


def test_the_energy_proxy_is_within_half_a_basis_point_of_bcomen_every_day(desk):
    desk.run("add", "BCOMEN-PROXY")
    with gzip.open(MARKET / "energy.csv.gz", "rt") as lines:
        desk.load("".join(each for each in lines if each.startswith(("date", "2015", "2016"))))
    desk.run("load", MARKET / "bcomen_weights.csv", MARKET / "official_levels.csv")
    desk.run("backfill", "--to", "2016-12-30")
    differences = differences_bp(desk.levels("BCOMEN-PROXY"), "BCOMEN")
    assert max(differences) < 0.5
    report = desk.run("reconcile", "BCOMEN-PROXY", "--against", "BCOMEN")
    assert f"worst difference: {max(differences):.4f} bp" in report


def test_total_return_over_bcom_is_within_half_a_basis_point_of_bcomtr_every_day(desk):
    desk.run("add", "BCOMTR-PROXY")
    desk.run("load", MARKET / "rates.csv", MARKET / "official_levels.csv")
    rows = read_rows(MARKET / "official_levels.csv")
    desk.run("backfill", "--to", max(row["date"] for row in rows))
    differences = differences_bp(desk.levels("BCOMTR-PROXY"), "BCOMTR")
    assert len(differences) > 5000
    assert max(differences) < 0.5
