"""The iterative capping procedure."""

from collections.abc import Collection, Mapping, Sequence
from math import fsum
from typing import NamedTuple


class Limit(NamedTuple):
    """A cap on the sum of some spreads' weights."""

    name: str
    spreads: Collection[str]
    cap: float


class Binding(NamedTuple):
    limit: Limit
    round: int
    weight: float
    """What the spreads had between them when the cap was applied."""


class Capped(NamedTuple):
    weights: dict[str, float]
    """They sum to less than before when every spread ends up under a cap."""
    bindings: list[Binding]


def capped(initial: Mapping[str, float], limits: Sequence[Limit]) -> Capped:
    """Each round applies the limits in order, and shares the excess among uncapped spreads."""
    weights = dict(initial)
    bindings: list[Binding] = []
    unbound = list(limits)
    uncapped = {name for name, weight in weights.items() if weight > 0}
    # A capped spread gets no more weight, so a limit binds at most once.
    for round_number in range(1, len(limits) + 1):
        excess = 0.0
        for limit in list(unbound):
            members = [name for name in limit.spreads if name in weights]
            total = fsum(weights[name] for name in members)
            if total >= limit.cap:
                for name in members:
                    weights[name] = weights[name] / total * limit.cap
                excess += total - limit.cap
                uncapped.difference_update(members)
                unbound.remove(limit)
                bindings.append(Binding(limit, round_number, total))
        if not excess or not uncapped:
            break
        growth = 1 + excess / fsum(weights[name] for name in uncapped)
        for name in uncapped:
            weights[name] *= growth
    return Capped(weights, bindings)
