from decimal import ROUND_HALF_UP, Context, Decimal
from math import inf, nextafter

from hypothesis import given, settings
from hypothesis import strategies as st

from rules.rounding import rounded


def on_paper(value, decimals):
    places = Decimal(f"1e-{decimals}")
    return float(Decimal(repr(value)).quantize(places, context=Context(400, ROUND_HALF_UP)))


@settings(max_examples=300)
@given(st.integers(-(10**15), 10**15), st.integers(0, 12), st.floats(-1e6, 1e6))
def test_it_rounds_the_decimal_value_at_a_half_beside_one_and_elsewhere(digits, decimals, other):
    half = float(f"{digits}5e-{decimals + 1}")
    nearby = [half + off * 10**-decimals for off in (-0.02, -0.0101, 0.0101, 0.02)]
    for value in (half, nextafter(half, inf), nextafter(half, -inf), *nearby, other):
        assert repr(rounded(value, decimals)) == repr(on_paper(value, decimals))
