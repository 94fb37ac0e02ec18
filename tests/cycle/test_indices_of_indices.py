"""Indices that hold other indices calculated here."""

import pytest

from tests.support.component_levels import series_csv, stored_days
from tests.support.crude import LEVELS, crude_csv

pytestmark = pytest.mark.sqlite_only


def holding(*names, start="start_date = 2024-01-18"):
    rows = (f'{name} = {{ index = "{name}", weight = "1/{len(names)}" }}' for name in names)
    return f'family = "index_basket"\n{start}\n[rule.components]\n' + "\n".join(rows)


def supplied(desk, index_id, changes):
    desk.define(
        index_id,
        f'family = "index_basket"\nstart_date = 2024-01-18\nrule.components.{index_id}S.weight = 1',
    )
    desk.load(series_csv({f"{index_id}S": ("NYMEX", changes)}, "2024-01-29"))


def test_add_brings_in_the_components(desk):
    desk.run("add", "CIBZC27E-PROXY")
    assert {path.stem for path in (desk.root / "indices").iterdir()} == {
        *("CIBZC27E-PROXY", "GC-F0", "SI-F0", "QS-F3", "XB-F3", "LP-F3"),
        *("CL-DYNAMIC", "CO-DYNAMIC"),
    }


def test_components_run_first_whatever_their_names(crude):
    supplied(crude, "ZINC", {"2024-01-18": 10, "2024-01-23": 12})
    crude.define("MIDDLE", holding("OIL", "ZINC"))
    crude.define("APEX", holding("MIDDLE", "OIL"))
    crude.load(crude_csv())
    crude.run("backfill", "APEX", "--to", "2024-01-29")
    # Three quarters oil and one quarter zinc, which gains a fifth on the 23rd.
    expected = {day: 0.75 * n + (30 if day >= "2024-01-23" else 25) for day, n in LEVELS.items()}
    assert crude.levels("APEX") == pytest.approx(expected, abs=1e-7)


def test_with_no_start_date_it_starts_with_its_last_component(crude):
    crude.define("LATE", 'extends = "CMDYCLER"\nstart_date = 2024-01-23')
    crude.define("TOP", holding("OIL", "LATE", start=""))
    crude.load(crude_csv())
    crude.run("backfill", "--to", "2024-01-24")
    assert crude.levels("TOP") == {"2024-01-23": 100, "2024-01-24": 105}


def test_a_component_with_no_level_or_an_interim_one_makes_its_holders_interim(crude):
    crude.define("MIDDLE", holding("OIL"))
    crude.define("APEX", holding("MIDDLE"))
    crude.load(crude_csv({("2024-01-24", "2024-04"): "108,limit"}))
    crude.run("backfill", "--to", "2024-01-25")
    days = stored_days(crude, "APEX")
    assert {day: each.level for day, each in days.items() if each.interim} == {"2024-01-24": 125}
    assert days["2024-01-25"].level == 155.625


@pytest.mark.parametrize("ring", [["A"], ["A", "B", "C"]])
def test_a_cycle_is_named(desk, ring):
    for name, held in zip(ring, [*ring[1:], ring[0]], strict=True):
        desk.define(name, holding(held))
    error = desk.refused("backfill", "--to", "2024-01-29")
    assert "an index cannot hold itself" in error
    assert f"{ring[-1]} holds A" in error


def test_an_unknown_component_is_named(desk):
    desk.define("TOP", holding("NOWHERE"))
    assert "indices/NOWHERE.toml is missing" in desk.refused("backfill", "--to", "2024-01-29")


@pytest.mark.parametrize("by_daemon", [False, True])
def test_a_components_failure_stops_only_those_that_hold_it(crude, by_daemon):
    supplied(crude, "ZINC", {"2024-01-18": 10})
    crude.define("STOPPED", holding("OIL", "ZINC"))
    crude.define("SPARED", holding("ZINC"))
    crude.load(crude_csv({("2024-01-23", "2024-04"): -5}))
    if by_daemon:
        crude.rehearse("2024-01-18T09:00", "2024-01-25T23:00")
    else:
        assert "CL 2024-04 settled at -5" in crude.refused("backfill", "--to", "2024-01-25")
    reached = {name: max(crude.levels(name)) for name in ("OIL", "STOPPED", "SPARED")}
    assert reached == {"OIL": "2024-01-22", "STOPPED": "2024-01-22", "SPARED": "2024-01-25"}
