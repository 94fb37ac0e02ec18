import pytest

from tests.support.baskets import series
from tests.support.crude import LEVELS, crude_csv

DOUBLED = {day: 2 * level for day, level in LEVELS.items()}
# 0.022 on 200 is 1.1 bp of return, and 1 bp of the level.
BROKEN = DOUBLED | {"2024-01-19": 220.022}


def reconciled(crude, published, *options, changes=None):
    crude.load(crude_csv(changes))
    crude.load(series("PUB", published))
    crude.run("backfill", "--to", "2024-01-29")
    return crude.attempt("reconcile", "OIL", "--against", "PUB", *options)


@pytest.mark.parametrize(("by", "code"), [("return", 0), ("rebased", 0), ("level", 1)])
def test_another_base_matters_only_by_level(crude, by, code):
    ran = reconciled(crude, DOUBLED, "--by", by)
    assert ran.code == code
    assert f"median difference: {5000 * code}.0000 bp" in ran.out


def test_a_break_names_its_first_day_and_exits_one(crude):
    ran = reconciled(crude, BROKEN)
    assert ran.code == 1
    assert "7 days, 2024-01-19 to 2024-01-29" in ran.out
    assert "worst difference: 1.1000 bp on 2024-01-19" in ran.out
    assert "breaks: 2\nfirst break: 2024-01-19" in ran.out
    again = ("reconcile", "OIL", "--against", "PUB")
    assert "within 1.2 bp" in crude.run(*again, "--tolerance", "1.2")
    assert "5 days, 2024-01-23" in crude.run(*again, "--from", "2024-01-23")
    assert crude.table(*again, "--tolerance", "2")[0]["difference_bp"] == "-1.100000"


def test_a_published_day_that_we_did_not_post_is_a_break(crude):
    ran = reconciled(
        crude, DOUBLED, "--to", "2024-01-23", changes={("2024-01-22", "2024-02"): None}
    )
    assert ran.code == 1
    assert "first break: 2024-01-22: PUB has a level and OIL has none" in ran.out


def test_gaps_and_filled_weekends_in_the_published_levels_are_not_breaks(crude):
    published = DOUBLED | {"2024-01-20": 220, "2024-01-30": 1}
    del published["2024-01-24"]
    ran = reconciled(crude, published)
    assert ran.code == 0
    assert "PUB has no level: 1 of the days from 2024-01-24" in ran.err
    assert "OIL is not calculated yet: 1 of the days from 2024-01-30" in ran.err


def test_a_published_zero_is_a_break(crude):
    assert "PUB is 0, which is not a level" in reconciled(crude, DOUBLED | {"2024-01-24": 0}).out


def test_comparing_nothing_is_never_a_pass(crude):
    assert "has no levels yet" in crude.refused("reconcile", "OIL", "--against", "PUB")
    ran = reconciled(crude, {"2023-01-03": 1, "2023-01-04": 1})
    assert ran.code != 0
    assert "nothing was compared" in ran.err
    assert "no series NOPE" in crude.refused("reconcile", "OIL", "--against", "NOPE")
    assert "tolerance" in crude.refused(
        "reconcile", "OIL", "--against", "PUB", "--tolerance", "nan"
    )


def test_a_shadow_alerts_on_a_break_until_it_is_put_right_and_on_a_silent_feed(crude):
    def still_open(kind):
        return [each.alert for each in crude.alerts(kind) if not each.resolved_at]

    crude.configure('[shadows.OIL]\nagainst = "PUB"\nlook_back_days = 1')
    crude.configure('[shadows.GONE]\nagainst = "PUB"')
    crude.load(crude_csv())
    crude.load(series("PUB", {day: level for day, level in BROKEN.items() if day < "2024-01-24"}))
    crude.rehearse("2024-01-18T09:00", "2024-01-25T23:00")
    breaks = still_open("reconciliation_break")
    assert [str(each.day) for each in breaks] == ["2024-01-19", "2024-01-22"]
    assert "-1.1000 bp" in breaks[0].message
    assert "PUB has no level for 2024-01-24" in still_open("missing_input")[0].message
    assert "[shadows.GONE]" in still_open("bad_settings")[0].message

    crude.load(series("PUB", DOUBLED))
    crude.rehearse("2024-01-26T09:00", "2024-01-26T23:00")
    assert not still_open("reconciliation_break")
    assert not still_open("missing_input")


def test_a_bad_shadow_stops_the_daemon_at_once_with_its_key(crude):
    crude.configure('[shadows.OIL]\nagainst = "PUB"\ntolerance = 1')
    options = ("--clock", "2024-01-18T09:00", "--speed", "1e9", "--until", "2024-01-18T10:00")
    with crude.daemon(*options) as daemon:
        assert daemon.process.wait(120) != 0
    assert "shadows.OIL.tolerance: unknown key" in daemon.log_file.read_text()
