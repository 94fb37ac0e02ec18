from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from rules.futures_basket.diversification import Infeasible, diversified, tilted, with_gold_raised
from rules.futures_basket.limits import Bounds
from rules.futures_basket.settings import BasketSettings
from tests.support.baskets import ODD_MONTHS, version

QUANTIX = version('extends = "QCI"').settings
TINY = 1e-9


def small(sectors, /, **limits):
    """Each commodity is a letter, and each string of them a sector."""
    commodities = {
        root: {"contracts": ODD_MONTHS, "sector": sector} for sector in sectors for root in sector
    }
    return BasketSettings(commodities=commodities, limits={"min_weight": 0.02, **limits})


def named(*numbers):
    return dict(zip("abcdefg", numbers, strict=False))


def test_a_negative_weight_cascades_to_the_next_least_attractive():
    weights = tilted(named(0.02, 0.1, 0.28, 0.6), named(-1, -0.5, 0.5, 1), 0.1)
    # a is -0.08; b is 0.05 less that; c is 0.33 less the 0.03 still left.
    assert weights == approx(named(0, 0, 0.3, 0.7))


def test_a_sectors_lowest_scores_give_way_to_the_best_sector_with_room():
    bounds = Bounds(small(["abc", "de", "f"], max_sector_weight=0.5))
    weights = diversified(named(0.05, 0.3, 0.3, 0.1, 0.1, 0.15), named(0, 1, 2, -1, 0, -2), bounds)
    # 0.15 comes from a and then b, and goes to d and e as one to two.
    assert weights == approx(named(0, 0.2, 0.3, 0.15, 0.2, 0.15))


def test_a_commoditys_excess_goes_down_the_ranking_and_then_to_its_top():
    bounds, scores = Bounds(small("abcd", max_weight=0.3)), named(4, 3, 2, 1)
    assert diversified(named(0.1, 0.5, 0.25, 0.15), scores, bounds) == approx(
        named(0.1, 0.3, 0.3, 0.3)
    )
    assert diversified(named(0.2, 0.2, 0.2, 0.4), scores, bounds) == approx(
        named(0.3, 0.2, 0.2, 0.3)
    )


def test_the_next_highest_is_raised_to_the_minimum_by_the_others_equally():
    bounds = Bounds(small("abcd", min_weight=0.1, min_commodities=3))
    weights = diversified(named(0.66, 0.3, 0.04, 0), named(0, 0, 0, 1), bounds)
    assert weights == approx(named(0.63, 0.27, 0.1, 0))


def test_a_weight_below_the_minimum_that_is_not_needed_is_shared_out():
    weights = diversified(named(0.66, 0.33, 0.01), named(0, 0, 0), Bounds(small("abc")))
    assert weights == approx(named(2 / 3, 1 / 3, 0))


@pytest.mark.parametrize(
    ("strength", "expected"),
    [(0, (0.1, 0.02, 0.33, 0.33, 0.22)), (0.5, (0.25, 0.02, 0.27375, 0.27375, 0.1825))],
)
def test_gold_rises_towards_its_cap_and_the_others_give_way_pro_rata(strength, expected):
    bounds = Bounds(small("abcde", max_weight=0.4))
    weights = with_gold_raised(named(0.1, 0.02, 0.33, 0.33, 0.22), "a", strength, bounds)
    assert weights == approx(named(*expected))


def test_silver_gives_way_further_to_keep_its_sector_within_its_cap():
    bounds = Bounds(small(["ab", "c", "d"], max_weight=0.4, max_sector_weight=0.5))
    weights = with_gold_raised(named(0.1, 0.3, 0.4, 0.2), "a", 1, bounds)
    assert weights == approx(named(0.4, 0.1, 1 / 3, 1 / 6))


def figures(roots, low, high):
    each = st.one_of(st.floats(low, high), st.sampled_from([low, 0, high]))
    return st.fixed_dictionaries(dict.fromkeys(roots, each))


def all_steps(data, basket, gold):
    roots = sorted(basket.commodities)
    interest = {root: 1e-6 + n**4 for root, n in data.draw(figures(roots, 0, 10)).items()}
    significance = {root: n / sum(interest.values()) for root, n in interest.items()}
    scores = data.draw(figures(roots, -1, 1))
    adjusted = tilted(significance, scores, data.draw(st.sampled_from([0, 0.05, 0.5])))
    assert sum(adjusted.values()) == approx(1)
    weights = diversified(adjusted, scores, Bounds(basket))
    strength = data.draw(st.sampled_from([0, 0.01, 0.5, 1]))
    return with_gold_raised(weights, gold, strength, Bounds(basket))


@settings(max_examples=120)
@given(st.data())
def test_the_quantix_steps_always_end_within_the_rulebooks_limits(data):
    weights = all_steps(data, QUANTIX, "GC")
    held = {root: weight for root, weight in weights.items() if weight}
    assert sum(held.values()) == approx(1, abs=TINY)
    assert len(held) >= 15
    assert all(0.02 <= w <= (0.4 if root == "GC" else 0.2) + TINY for root, w in held.items())
    sectors = ["CL CO HO QS XB", "C W KW S SM BO", "CC CT KC SB", "HG LA LN LX", "GC SI", "LC LH"]
    assert all(sum(weights[root] for root in each.split()) <= 0.5 + TINY for each in sectors)


@settings(max_examples=250)
@given(
    st.data(),
    st.tuples(*[st.sampled_from([0, 15, 30, 45, 60, 100])] * 3),
    st.sampled_from([15, 20, 25, 40, 100]),
    st.sampled_from([2, 10, 16, 21, 30]),
    st.integers(1, 6),
    st.booleans(),
)
def test_any_limits_are_met_or_shown_to_be_impossible(data, caps, most, least, count, paired):
    sectors = dict(zip(["abc", "de", "fg"], caps, strict=True))
    groups = ["a", *(["bc"] if paired else "bc"), *"defg"]
    basket = small(
        sectors,
        max_weight=most / 100,
        min_weight=least / 100,
        min_commodities=count,
        sectors={name: cap / 100 for name, cap in sectors.items()},
        same_commodity=[["b", "c"]] * paired,
    )
    limits = {**dict.fromkeys(groups, most), **sectors, "abcdefg": 100}

    def can_hold(held):
        floors_fit = all(least * len(held & set(roots)) <= cap for roots, cap in limits.items())
        room = sum(
            min(cap, most * sum(bool(held & set(group) & set(sector)) for group in groups))
            for sector, cap in sectors.items()
        )
        return floors_fit and room >= 100

    if not any(can_hold(set(held)) for n in range(count, 8) for held in combinations("abcdefg", n)):
        with pytest.raises(Infeasible, match=r"room for only|commodities are required"):
            all_steps(data, basket, "a")
        return
    weights = all_steps(data, basket, "a")
    held = [weight for weight in weights.values() if weight]
    assert sum(held) == approx(1, abs=TINY)
    assert len(held) >= count
    assert min(held) >= least / 100 - TINY
    assert all(sum(weights[r] for r in roots) <= cap / 100 + TINY for roots, cap in limits.items())
