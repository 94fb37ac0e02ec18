"""Rounding as rulebooks mean it."""

from decimal import ROUND_HALF_UP, Context, Decimal

_WIDE = Context(prec=400, rounding=ROUND_HALF_UP)


def to_decimals(value: float, decimals: int) -> Decimal:
    """Half away from zero on the decimal value: 2.675 gives 2.68, where round() gives 2.67."""
    return Decimal(repr(value)).quantize(Decimal(1).scaleb(-decimals), context=_WIDE)


def rounded(value: float, decimals: int) -> float:
    return float(to_decimals(value, decimals))
