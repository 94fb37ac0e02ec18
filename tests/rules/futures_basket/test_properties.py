from random import Random

import pytest
from pytest import approx

from tests.support.baskets import ODD_MONTHS, REFERENCE, calculate, day, series, weights

FIRST, LAST = "2023-03-01", "2023-06-15"
ROOTS = ("CL", "LA", "XB")
SEEDS = range(12)


def definition(random, collateral=""):
    return f"""
    extends = "XB-DYNAMIC"
    start_date = {random.choice([FIRST, "2023-03-08", "2023-03-31"])}
    [rule]
    weighting = "supplied"
    roll_start = {random.randint(1, 6)}
    roll_days = {random.randint(1, 6)}
    postponement = "{random.choice(["catch_up", "extend"])}"
    commodities.CL.contracts = "{ODD_MONTHS}"
    commodities.LA.contracts = "{ODD_MONTHS}"
    {collateral}
    """


def random_weights(random):
    dated = {}
    for on in (FIRST, "2023-03-31", "2023-05-03", "2023-05-31"):
        sizes = {root: random.uniform(1, 9) for root in random.sample(ROOTS, random.randint(1, 3))}
        dated[on] = {root: n / sum(sizes.values()) for root, n in sizes.items()}
    return dated


def random_rows(random, volatility):
    """Every contract has a price of its own, and one row in twelve is disrupted."""
    rows = []
    for root in ROOTS:
        for month in range(4, 13):
            price = random.uniform(10, 200)
            for on in map(str, REFERENCE.exchange(root).between(day(FIRST), day(LAST))):
                price *= 1 + random.uniform(-volatility, volatility)
                flag = random.choice([""] * 22 + ["limit", None]) if on > "2023-03-31" else ""
                if flag is not None:
                    rows.append((on, root, f"2023-{month:02}", price, flag))
    return rows


def as_csv(rows):
    return "\n".join(["date,root,contract,settle,flag", *(",".join(map(str, r)) for r in rows)])


@pytest.mark.parametrize("seed", SEEDS)
def test_no_roll_or_rebalance_moves_the_level_at_unchanged_prices(seed):
    random = Random(seed)
    files = as_csv(random_rows(random, 0)), weights(random_weights(random))
    closes = calculate(definition(random), *files, to=LAST).values()
    assert {"roll", "rebalance"} & {event.kind for each in closes for event in each.events}
    assert sum(len(each.determinations) for each in closes) >= 2
    for each in closes:
        units, prices = each.positions.units, each.positions.prices
        assert each.level == 100
        assert sum(n * prices[contract] for contract, n in units.items()) == approx(100)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_later_price_weight_or_rate_changes_an_earlier_level(seed):
    random = Random(seed)
    toml = definition(random, 'collateral.series = "BILLS"')
    days = list(map(str, REFERENCE.calendar("NYMEX").between(day(FIRST), day(LAST))))
    cut = random.choice(days[25:-2])

    def world():
        rates = {on: random.uniform(0, 6) for on in days}
        return random_rows(random, 0.03), random_weights(random), rates

    def levels(rows, dated, rates):
        closes = calculate(toml, as_csv(rows), weights(dated), series("BILLS", rates), to=LAST)
        return {on: each.level for on, each in closes.items()}

    (rows, dated, rates), (other_rows, other_dated, other_rates) = world(), world()
    one = levels(rows, dated, rates)
    other = levels(
        [row for row in rows if row[0] <= cut] + [row for row in other_rows if row[0] > cut],
        dated | {on: each for on, each in other_dated.items() if on > cut},
        rates | {on: rate for on, rate in other_rates.items() if on >= cut},
    )
    assert [on for on in one if one[on] == other[on]] == [on for on in one if on <= cut]
