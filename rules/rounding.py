"""Rounding as rulebooks mean it."""

from decimal import ROUND_HALF_UP, Context, Decimal

_WIDE = Context(prec=400, rounding=ROUND_HALF_UP)
_MOST_EXACT_DECIMALS = 22  # a higher power of ten is not a float
_EXACT_TO_A_HUNDREDTH = 1e13


def to_decimals(value: float, decimals: int) -> Decimal:
    """Half away from zero on the decimal value: 2.675 gives 2.68, where round() gives 2.67."""
    return Decimal(repr(value)).quantize(Decimal(1).scaleb(-decimals), context=_WIDE)


def rounded(value: float, decimals: int) -> float:
    """`to_decimals` as a float. Only near a half can the float's own error tip the result."""
    if 0 <= decimals <= _MOST_EXACT_DECIMALS:
        scaled = value * (scale := 10.0**decimals)
        if 1 <= scaled < _EXACT_TO_A_HUNDREDTH and abs(scaled - (nearest := round(scaled))) < 0.49:
            return nearest / scale
    return float(to_decimals(value, decimals))
