from math import fsum

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rules.dynamic_carry.capping import Limit, capped

CAPS = {"CL": 0.35, "XB": 0.35, "NG": 0.2, "LX": 0.2, "LN": 0.2, "LA": 0.2, "HG": 0.2}
SPREADS = [f"{root} {tenor}" for root in CAPS for tenor in ("F3", "F6")]
SPREADS += [f"{root} annual" for root in ("CL", "XB", "NG")]


def limits(caps=CAPS, petroleum=0.35):
    def of(*roots):
        return [each for each in SPREADS if each[:2] in roots]

    own = [Limit(root, of(root), cap) for root, cap in caps.items()]
    return [Limit("petroleum", of("CL", "XB"), petroleum), *own]


def test_an_excess_can_push_another_commodity_over_its_cap():
    initial = {"CL F3": 0.3, "XB F6": 0.2, "NG F3": 0.18, "LX F3": 0.12, "LN F3": 0.1, "LA F6": 0.1}
    # Petroleum gives up 0.15, so the rest grow by 1.3. Gas, at 0.234, then gives up 0.034, and
    # the metals share 0.45 as 12 : 10 : 10.
    final = capped(initial, limits())
    assert final.weights == pytest.approx(
        {"CL F3": 0.21, "XB F6": 0.14, "NG F3": 0.2, "LX F3": 0.16875}
        | {"LN F3": 0.140625, "LA F6": 0.140625}
    )
    assert [(each.limit.name, each.round, each.weight) for each in final.bindings] == [
        ("petroleum", 1, pytest.approx(0.5)),
        ("NG", 2, pytest.approx(0.234)),
    ]


def test_what_no_spread_can_take_is_not_invested():
    final = capped({"CL F3": 0.6, "CL F6": 0.3, "HG F3": 0.1}, limits())
    assert final.weights == pytest.approx({"CL F3": 0.7 / 3, "CL F6": 0.35 / 3, "HG F3": 0.2})


scores = st.dictionaries(st.sampled_from(SPREADS), st.floats(1e-6, 1), min_size=1)
cap = st.floats(0.01, 1)


def shares(raw):
    return {name: score / fsum(raw.values()) for name, score in raw.items()}


def total(weights, limit):
    return fsum(weights.get(name, 0) for name in limit.spreads)


@settings(max_examples=300)
@given(scores)
def test_the_rulebooks_caps_hold_and_as_much_as_they_allow_is_invested(raw):
    initial = shares(raw)
    weights = capped(initial, limits()).weights
    assert all(total(weights, each) <= each.cap + 1e-12 for each in limits())
    roots = {name[:2] for name in raw}
    room = 0.35 * bool(roots & {"CL", "XB"}) + 0.2 * len(roots - {"CL", "XB"})
    assert fsum(weights.values()) == pytest.approx(min(1, room), abs=1e-12)
    # Spreads under no cap all grow alike, and none under a cap grows more.
    full = [each for each in limits() if total(weights, each) > each.cap - 1e-12]
    growth = {name: weights[name] / initial[name] for name in raw}
    free = [growth[name] for name in raw if not any(name in each.spreads for each in full)]
    assert free == pytest.approx([max(growth.values())] * len(free))


@settings(max_examples=200)
@given(scores, st.fixed_dictionaries(dict.fromkeys(CAPS, cap)), cap)
def test_any_caps_hold(raw, caps, petroleum):
    weights = capped(shares(raw), limits(caps, petroleum)).weights
    assert all(total(weights, each) <= each.cap + 1e-12 for each in limits(caps, petroleum))
    assert all(weight > 0 for weight in weights.values())
    assert fsum(weights.values()) <= 1 + 1e-12
