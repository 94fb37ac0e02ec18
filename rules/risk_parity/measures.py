"""Expected shortfall and the expected return score, from which each risk measure is made."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from statistics import fmean

from calendars import Contract
from rules.step import Hold


def expected_shortfall(returns: Iterable[float], worst: int) -> float:
    """The mean of the worst returns: negative, for anything that moves."""
    return fmean(sorted(returns)[:worst])


def average_expected_return(curve: Mapping[Contract, float]) -> float:
    """The mean monthly yield of rolling down the curve, from each contract to the one before."""
    yields = []
    for near, far in pairwise(curve):
        if curve[far] <= 0:
            raise Hold(
                f"its expected return divides by {far}, which stands at {curve[far]:g}: correct"
                " the price, or change the eligible contracts"
            )
        months = far.delivery.months_since(near.delivery)
        yields.append((curve[near] - curve[far]) / (curve[far] * months))
    return fmean(yields)


def expected_return_scores(averages: Mapping[str, float]) -> dict[str, float]:
    """From 0 for the mildest contango, and for backwardation, to 1 for the steepest contango."""
    negative = {each for each in averages.values() if each < 0}
    if len(negative) < 2:
        return dict.fromkeys(averages, 0.0)
    mildest, steepest = max(negative), min(negative)
    return {
        key: max(0.0, (each - mildest) / (steepest - mildest)) for key, each in averages.items()
    }
