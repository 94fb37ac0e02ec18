"""A spread's volatility adjustment, its mono-alpha series and the statistics of its returns."""

from collections.abc import Collection, Sequence
from itertools import pairwise
from math import fsum, sqrt
from typing import NamedTuple

from rules.rounding import rounded

_MONO_ALPHA_BASE = 100.0
_MONO_ALPHA_DECIMALS = 12


class Moments(NamedTuple):
    mean: float
    deviation: float
    skew: float | None
    """None when the returns never vary."""


def daily_returns(levels: Sequence[float], count: int) -> list[float]:
    """The last `count` of them."""
    return [today / yesterday - 1 for yesterday, today in pairwise(levels[-count - 1 :])]


def sample_deviation(returns: Sequence[float]) -> float:
    mean = fsum(returns) / len(returns)
    return sqrt(fsum((each - mean) ** 2 for each in returns) / (len(returns) - 1))


def moments(returns: Sequence[float]) -> Moments:
    n = len(returns)
    mean, deviation = fsum(returns) / n, sample_deviation(returns)
    if not deviation:
        return Moments(mean, deviation, None)
    cubes = fsum(((each - mean) / deviation) ** 3 for each in returns)
    return Moments(mean, deviation, n / ((n - 1) * (n - 2)) * cubes)


def mono_alpha(
    deferred: Sequence[float], front: Sequence[float], adjustment: float, resets: Collection[int]
) -> list[float]:
    """Long the deferred leg and short `adjustment` times the front, as an index of its own.

    It is rebalanced at the close of each position in `resets`, of which 0 is one.
    """
    levels = [_MONO_ALPHA_BASE]
    long = short = 0.0
    for before in range(len(deferred) - 1):
        level = levels[before]
        if before in resets:
            long, short = level / deferred[before], -adjustment * level / front[before]
        level += long * (deferred[before + 1] - deferred[before])
        level += short * (front[before + 1] - front[before])
        levels.append(rounded(level, _MONO_ALPHA_DECIMALS))
    return levels
