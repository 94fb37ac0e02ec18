"""A made-up basket, half gold and half LME copper, small enough to work by hand.

It opens with 0.5 and 1 units. On 30 January it stands at 150, which makes the new units 0.375 and
1.5; on the 31st, at 154. From then on gold gains 8 a day and copper 4.
"""

import random

import pytest

from tests.support.component_levels import (
    assert_contributions_sum_to_each_move,
    days_with,
    open_days,
    planned,
    revise,
    series_csv,
    stored_days,
)

FEBRUARY = ["2024-02-01", "2024-02-02", "2024-02-05", "2024-02-06"]
GOLD = {"2024-01-02": 100, "2024-01-29": 150, "2024-01-30": 200, "2024-01-31": 208}
GOLD |= dict(zip(FEBRUARY, [216, 224, 232, 240], strict=True))
COPPER = {"2024-01-02": 50} | dict(zip(FEBRUARY, [54, 58, 62, 66], strict=True))
HALVES = """
components.GOLD = { root = "GC", weight = "1/2" }
components.COPPER = { root = "LP", weight = 0.5 }
"""


def basket(rule="", start="2024-01-26", components=HALVES):
    return f'family = "index_basket"\nstart_date = {start}\n[rule]\n{rule}\n{components}'


def set_up(desk, definition=None, gold=GOLD, copper=COPPER, last=FEBRUARY[-1]):
    desk.define("B", definition or basket())
    desk.load(series_csv({"GOLD": ("COMEX", gold), "COPPER": ("LME", copper)}, last))


def february(desk):
    desk.run("backfill", "--to", FEBRUARY[-1])
    assert_contributions_sum_to_each_move(desk, "B")
    levels = desk.levels("B")
    return [levels[day] for day in FEBRUARY]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("", [163, 172, 181, 190]),  # 0.375 x 8 + 1.5 x 4 a day
        ("window = 4", [162.25, 170.75, 179.5, 188.5]),  # from 8 a day to 9, by quarters
        ("rebalance_months = [3, 6, 9, 12]", [162, 170, 178, 186]),
        # 62.5 / 150 x 8 + 62.5 / 50 x 4 a day. Rounding each day loses a third of a last place.
        ("unit_days_before = 2", [162.33333333, 170.66666666, 178.99999999, 187.33333332]),
        # 77 / 208 x 8 + 77 / 50 x 4 = 9.12153846 a day.
        ("unit_days_before = 0", [163.12153846, 172.24307692, 181.36461538, 190.48615384]),
        ("rebalance_day = 1", [162, 171.12153846, 180.24307692, 189.36461538]),
        ("rebalance_day = -2\ndecimals = 1", [161.6, 169.9, 178.2, 186.5]),  # 8.3 a day from 153.3
    ],
)
def test_any_window_unit_date_and_rebalancing_date(desk, rule, expected):
    set_up(desk, basket(rule))
    assert february(desk) == expected


@pytest.mark.parametrize("fault", ["54,limit", "54,halted"])
@pytest.mark.parametrize(
    ("postponement", "expected"),
    [
        ("extend", [162.25, 170.25, 178.5, 187]),  # copper earns on 1.125, 1.125, 1.25, 1.375
        ("catch_up", [162.25, 170.25, 179, 188]),  # on 1.125, 1.125, 1.375, 1.5
    ],
)
def test_a_disrupted_component_waits_while_the_others_go_ahead(desk, fault, postponement, expected):
    rule = f'window = 4\npostponement = "{postponement}"'
    set_up(desk, basket(rule), copper=COPPER | {"2024-02-01": fault})
    assert february(desk) == expected
    assert [day for day, each in stored_days(desk, "B").items() if each.interim] == ["2024-02-01"]
    assert days_with(desk, "B", "rebalance_postponed") == ["2024-02-01"]


COPPER_A_DAY_LATE = [161, 170, 179, 188]  # 154 + 0.375 x 8 + 1 x 4


def test_a_missing_level_stands_at_the_last_and_keeps_its_old_units(desk):
    set_up(desk, copper=COPPER | {"2024-01-31": None})
    assert february(desk) == COPPER_A_DAY_LATE


@pytest.mark.parametrize("subject", ["COPPER", "LP", "LME", "LP 2024-03"])
def test_a_declared_disruption_postpones_the_rebalance(desk, subject):
    set_up(desk)
    desk.run(
        "declare",
        subject,
        "--from",
        "2024-01-31",
        "--to",
        "2024-01-31",
        "--reason",
        "the ring was evacuated",
    )
    assert february(desk) == COPPER_A_DAY_LATE


@pytest.mark.parametrize(
    ("held", "expected"),
    [(None, COPPER_A_DAY_LATE), ("2024-03", COPPER_A_DAY_LATE), ("2024-06", [163, 172, 181, 190])],
)
def test_a_flagged_contract_counts_unless_the_composition_shows_it_is_not_held(
    desk, held, expected
):
    set_up(desk)
    desk.load("date,root,contract,settle,flag\n2024-01-31,LP,2024-03,8600,limit")
    if held:
        desk.load(f"date,component,root,contract,units\n2024-01-02,COPPER,LP,{held},0.006")
    assert february(desk) == expected


def test_a_level_from_a_day_that_is_not_an_index_day_is_never_used(desk):
    # London is open on Martin Luther King Day, the 15th.
    copper = {"2024-01-02": 50, "2024-01-15": 60, "2024-01-16": None, "2024-01-17": 55}
    set_up(desk, basket(start="2024-01-12"), copper=copper)
    desk.run("backfill", "--to", "2024-01-17")
    assert desk.levels("B") == {"2024-01-12": 100, "2024-01-16": 100, "2024-01-17": 105}


def test_the_tenth_weekday_of_a_disruption_and_each_after_it_go_to_the_committee(desk):
    copper = {"2024-01-02": 50, "2024-01-08": None, "2024-01-23": 52}
    set_up(desk, basket(start="2024-01-05"), copper=copper)
    desk.rehearse("2024-01-05T09:00", "2024-01-24T23:00")
    # The holiday on the 15th is a weekday too.
    escalated = sorted(str(each.alert.day) for each in desk.alerts("escalation"))
    assert escalated == ["2024-01-19", "2024-01-22"]
    assert list(desk.levels("B")) == open_days("NYMEX", "2024-01-05", "2024-01-24")
    assert desk.levels("B")["2024-01-23"] == 102
    assert not desk.alerts("cutoff_missed")


def test_a_rebalance_that_overtakes_an_unfinished_one_sets_out_from_the_units_held(desk):
    copper = {"2024-01-02": 50, "2024-01-31": "50,halted", "2024-03-01": 50}
    gold = {"2024-01-02": 100, "2024-01-30": 200, "2024-02-20": 600}
    set_up(desk, basket("window = 2"), gold, copper, "2024-03-04")
    desk.run("backfill", "--to", "2024-03-04")
    days = stored_days(desk, "B")
    # February ends at 150 + 0.375 x 400 = 300, so copper goes from 1 unit straight towards 3.
    held = [
        days[day].positions.units["COPPER"] for day in ("2024-02-29", "2024-03-01", "2024-03-04")
    ]
    assert held == [1, 2, 3]


@pytest.mark.parametrize("seed", range(8))
def test_a_rebalance_never_moves_the_level_at_unchanged_prices(desk, seed):
    chance = random.Random(seed)
    parts = [chance.randint(1, 9) for _ in range(chance.randint(2, 6))]
    components = "\n".join(
        f'components.S{n} = {{ root = "CL", weight = "{part}/{sum(parts)}" }}'
        for n, part in enumerate(parts)
    )
    rule = f"""
        window = {chance.randint(1, 8)}
        unit_days_before = {chance.randint(0, 6)}
        rebalance_day = {chance.choice([-3, -1, 1, 4])}
        postponement = "{chance.choice(["extend", "catch_up"])}"
    """
    still = open_days("NYMEX", "2024-01-16", "2024-02-23")
    series = {}
    for n in range(len(parts)):
        opening, price = chance.uniform(20, 300), chance.uniform(20, 300)
        flags = {day: f"{price},limit" if chance.random() < 0.15 else price for day in still[:-6]}
        series[f"S{n}"] = ("NYMEX", {"2024-01-12": opening, **flags, still[-6]: price})
    desk.define("B", basket(rule, "2024-01-12", components))
    desk.load(series_csv(series, "2024-02-16"))
    desk.run("backfill", "--to", "2024-02-16")
    days = stored_days(desk, "B")
    assert len({each.level for day, each in days.items() if day in still}) == 1
    assert days["2024-02-16"].positions.units != pytest.approx(days[still[0]].positions.units)


@pytest.mark.parametrize(
    ("components", "expected"),
    [
        # Copper's 1.5 x 54 = 81 points buy 8.1 units of zinc, which gains 1 a day.
        (HALVES.replace('root = "LP"', 'root = "LX", series = "ZINC"'), [174.1, 185.2, 196.3]),
        (HALVES.replace("COPPER", "ZINC"), [174.1, 185.2, 196.3]),
        # Or they buy another 81 / 216 = 0.375 units of gold.
        ('components.GOLD = { root = "GC", weight = 1 }', [169, 175, 181]),
        # New weights wait for the next unit calculation date.
        (HALVES.replace('"1/2"', "0.9").replace("0.5", "0.1"), [172, 181, 190]),
    ],
)
def test_a_new_version_takes_over_with_no_jump(desk, components, expected):
    set_up(desk)
    desk.load(
        series_csv({"ZINC": ("LME", dict(zip(FEBRUARY, range(10, 14), strict=True)))}, FEBRUARY[-1])
    )
    desk.run("backfill", "--to", "2024-02-01")
    revise(desk, "B", basket(components=components), "2024-02-02")
    assert february(desk) == [163, *expected]


@pytest.mark.parametrize(("last", "effective"), [("01-30", "01-31"), ("01-31", "02-01")])
def test_a_substitute_takes_over_a_rebalance_under_way(desk, last, effective):
    set_up(desk, basket("window = 4"))
    twice = {day: 2 * level for day, level in COPPER.items()}
    desk.load(series_csv({"TWICE": ("LME", twice)}, FEBRUARY[-1]))
    desk.run("backfill", "--to", f"2024-{last}")
    components = HALVES.replace('root = "LP"', 'root = "LP", series = "TWICE"')
    revise(desk, "B", basket("window = 4", components=components), f"2024-{effective}")
    assert february(desk) == [162.25, 170.75, 179.5, 188.5]


def test_a_start_with_no_level_is_held_until_released(desk):
    set_up(desk, copper=COPPER | {"2024-01-26": None, "2024-01-29": 50})
    assert "need a level of COPPER for 2024-01-26" in desk.refused("backfill", "--to", "2024-02-06")
    desk.run("release", "B", "2024-01-26", "--reason", "the level of the 25th will do")
    assert february(desk) == [163, 172, 181, 190]


def test_a_start_before_the_history_says_what_to_load_or_change(desk):
    set_up(desk, basket(start="2023-06-30"))
    error = " ".join(desk.refused("backfill", "--to", "2024-02-06").split())
    assert "for 2023-06-30, the index's start date. Load its history, with COPPER, GOLD" in error
    assert "set another `start_date`" in error


def test_every_series_that_was_never_loaded_is_named_at_once(desk):
    more = "total_weight = 3\ncomponents.OIL.weight = 1\ncomponents.TIN.weight = 1"
    set_up(desk, basket(more))
    assert "no level of OIL, TIN" in desk.refused("backfill", "--to", "2024-02-06")


def test_units_are_not_calculated_at_a_level_that_is_not_positive(desk):
    set_up(desk, copper=COPPER | {"2024-01-30": 0})
    assert "COPPER stands at 0.0" in desk.refused("backfill", "--to", "2024-02-06")
    assert max(desk.levels("B")) == "2024-01-29"


def test_the_schedule_shows_a_window_that_runs_over_the_month_end(desk):
    desk.define("B", basket("window = 3"))
    assert planned(desk, "B", "2024-02-01", "2024-02-29") == [
        ("2024-02-01", "rebalance"),
        ("2024-02-02", "rebalance"),
        ("2024-02-28", "determination"),
        ("2024-02-29", "rebalance"),
    ]


@pytest.mark.parametrize(
    ("rule", "components", "message"),
    [
        ("", HALVES.replace("0.5", "0.4"), "weights sum to 0.9, not 1"),
        ("", HALVES.replace("1/2", "1/0"), "'1/0' is not a weight"),
        ("", HALVES.replace("1/2", "half"), "'half' is not a weight"),
        ("", HALVES.replace('"LP"', '"ZZ"'), "components.COPPER.root: unknown root 'ZZ'"),
        ("", HALVES.replace('root = "LP"', 'series = "GOLD"'), "are both GOLD"),
        ("", HALVES.replace('root = "LP"', 'series = "A", index = "B"'), "not both"),
        ("rebalance_day = 0", HALVES, "-1 its last"),
        ("window = 0", HALVES, "rule.window"),
    ],
)
def test_a_bad_definition_says_what_is_wrong(desk, rule, components, message):
    desk.define("B", basket(rule, components=components))
    assert message in desk.refused("backfill", "--to", "2024-02-06")


def test_a_rebalance_missed_in_a_suspension_is_made_on_resuming(desk):
    set_up(desk)
    desk.run("backfill", "--to", "2024-01-29")
    desk.run("suspend", "B", "--from", "2024-01-30", "--reason", "force majeure")
    desk.run("resume", "B", "--from", "2024-02-01", "--reason", "it has passed")
    desk.run("backfill", "--to", "2024-02-02")
    # The first units make 162 of gold at 216 and copper at 54, which gives 0.375 and 1.5 again.
    assert list(desk.levels("B").values()) == [100, 125, 162, 171]
