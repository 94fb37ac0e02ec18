"""Steps 3 to 5 of tilted weights: the quality tilt, the limits, and gold.

Each takes weights that sum to one and gives back weights that sum to one.
"""

from collections.abc import Collection, Mapping, Sequence
from math import fsum

from rules.futures_basket.limits import Bounds, Cap, percent

ByRoot = Mapping[str, float]

_DUST = 1e-13
_FLOAT_ERROR = 1e-10


class Infeasible(Exception):
    """No weights meet every limit. The message says why."""


def least_attractive_first(scores: ByRoot) -> list[str]:
    return sorted(scores, key=lambda root: (scores[root], root))


def tilted(significance: ByRoot, scores: ByRoot, weight_per_score: float) -> dict[str, float]:
    """Step 3. A negative weight becomes zero, and the next least attractive bears the rest."""
    average = fsum(scores.values()) / len(scores)
    weights, residual = {}, 0.0
    for root in least_attractive_first(scores):
        weight = significance[root] + weight_per_score * (scores[root] - average) + residual
        weights[root], residual = max(weight, 0.0), min(weight, 0.0)
    return dict(sorted(weights.items()))


def diversified(adjusted: ByRoot, scores: ByRoot, bounds: Bounds) -> dict[str, float]:
    """Step 4: sector caps, then commodity caps, then the minimum weight and count."""
    if (most := _capacity(bounds.roots, bounds)) < 1 - _FLOAT_ERROR:
        raise Infeasible(f"the caps leave room for only {percent(most)} of the index")
    book = _Allocation(adjusted, bounds)
    _cap_sectors(book, scores)
    _cap_commodities(book, scores)
    _apply_minimum(book, _members(book.weights, scores, bounds))
    return book.weights


def with_gold_raised(
    weights: ByRoot, gold: str, strength: float, bounds: Bounds
) -> dict[str, float]:
    """Step 5. Gold goes `strength` of the way to its cap, and the others give way pro rata.

    None of them is pushed below the minimum weight, which can leave gold short of that.
    """
    book, floor = _Allocation(weights, bounds), bounds.min_weight
    others = [root for root in bounds.roots if root != gold and weights[root] > 0]
    caps = [cap for cap in bounds.caps if gold in cap.roots]
    most = min(
        cap.limit - floor * sum(root in cap.roots for root in others)
        for cap in (*caps, _whole(bounds))
    )
    wanted = weights[gold] + strength * (caps[0].limit - weights[gold])
    target = min(max(wanted, floor), most)
    if strength <= 0 or target <= weights[gold] or target < floor - _FLOAT_ERROR:
        return book.weights
    book.take(target - weights[gold], {root: weights[root] for root in others})
    book.weights[gold] = target
    for cap in caps:
        if (excess := cap.used(book.weights) - cap.limit) > _DUST:
            book.take(excess, {root: weights[root] for root in others if root in cap.roots})
    book.give(1 - fsum(book.weights.values()), {root: weights[root] for root in others})
    return book.weights


class _Allocation:
    """Weights that are being moved. Giving stops at a cap, and taking at the minimum."""

    def __init__(self, weights: ByRoot, bounds: Bounds) -> None:
        self.weights = dict(weights)
        self.bounds = bounds

    def give(self, amount: float, shares: ByRoot) -> float:
        """In proportion to `shares`. Returns what found no room."""
        while amount > _DUST:
            room = {cap: cap.limit - cap.used(self.weights) for cap in self.bounds.caps}
            full = {root for cap, left in room.items() if left <= _DUST for root in cap.roots}
            shares = {root: share for root, share in shares.items() if root not in full}
            if not shares:
                return amount
            total = fsum(shares.values())
            filling = (left / part for cap, left in room.items() if (part := cap.used(shares)))
            per_share = min(amount / total, *filling)
            for root, share in shares.items():
                self.weights[root] += per_share * share
            amount -= per_share * total
        return 0.0

    def take(self, amount: float, shares: ByRoot) -> None:
        floor = self.bounds.min_weight
        while amount > _DUST:
            shares = {r: share for r, share in shares.items() if self.weights[r] - floor > _DUST}
            if not shares:
                return
            total = fsum(shares.values())
            emptying = ((self.weights[root] - floor) / share for root, share in shares.items())
            per_share = min(amount / total, *emptying)
            for root, share in shares.items():
                self.weights[root] = max(floor, self.weights[root] - per_share * share)
            amount -= per_share * total

    def trim(self, cap: Cap, order: Sequence[str]) -> float:
        """Down to the cap, emptying its roots in that order. Returns what was taken off."""
        left = excess = max(0.0, cap.used(self.weights) - cap.limit)
        for root in order:
            if root in cap.roots:
                cut = min(left, self.weights[root])
                self.weights[root] -= cut
                left -= cut
        return excess


def _cap_sectors(book: _Allocation, scores: ByRoot) -> None:
    """The lowest scores give way, and the best sector with room gains, by rank of score."""
    order, bounds = least_attractive_first(scores), book.bounds
    excess = fsum(book.trim(cap, order) for cap in bounds.sectors)

    def average_score(roots: Sequence[str]) -> float:
        if weight := fsum(book.weights[root] for root in roots):
            return fsum(book.weights[root] * scores[root] for root in roots) / weight
        return fsum(scores[root] for root in roots) / len(roots)

    sectors = [cap.roots for cap in bounds.sectors]
    sectors += [(root,) for root in bounds.roots if not any(root in each for each in sectors)]
    for roots in sorted(sectors, key=average_score, reverse=True):
        ranks = {root: 1.0 + sum(scores[other] < scores[root] for other in roots) for root in roots}
        excess = book.give(excess, ranks)


def _cap_commodities(book: _Allocation, scores: ByRoot) -> None:
    """An excess goes down the ranking, and then starts again from its top."""
    order = least_attractive_first(scores)
    best_first = order[::-1]
    for position, root in enumerate(best_first):
        cap = next(each for each in book.bounds.commodities if root in each.roots)
        excess = book.trim(cap, order)
        for other in (*best_first[position + 1 :], *best_first[:position]):
            excess = book.give(excess, {other: 1.0})


def _members(weights: ByRoot, scores: ByRoot, bounds: Bounds) -> list[str]:
    """Those at the minimum or above, then the next highest while the limits need more."""
    order = sorted(bounds.roots, key=lambda root: (-weights[root], -scores[root], root))
    members: list[str] = []
    for root in order:
        qualifies = weights[root] > _DUST and weights[root] >= bounds.min_weight - _FLOAT_ERROR
        if _admits(members, root, bounds) and (
            qualifies
            or len(members) < bounds.min_commodities
            or _capacity(members, bounds) < min(1, _capacity([*members, root], bounds)) - _DUST
        ):
            members.append(root)
    if len(members) < bounds.min_commodities:
        raise Infeasible(
            f"{bounds.min_commodities} commodities are required, and only {len(members)} can have"
            f" the minimum of {percent(bounds.min_weight)} within the caps"
        )
    if _capacity(members, bounds) >= 1 - _FLOAT_ERROR:
        return members

    # So few may be held that it matters which. Caps nest, so a greedy choice is the roomiest.
    members = []
    while left := [
        root for root in order if root not in members and _admits(members, root, bounds)
    ]:
        members.append(max(left, key=lambda root: _capacity([*members, root], bounds)))
    if (most := _capacity(members, bounds)) < 1 - _FLOAT_ERROR:
        raise Infeasible(
            f"with a minimum of {percent(bounds.min_weight)}, the caps leave room for only"
            f" {percent(most)} of the index"
        )
    return members


def _apply_minimum(book: _Allocation, members: Sequence[str]) -> None:
    """What the dropped leave pays for those raised. The others bear any shortfall equally."""
    bounds = book.bounds
    for root, weight in book.weights.items():
        book.weights[root] = max(weight, bounds.min_weight) if root in members else 0.0
    for cap in (*bounds.caps, _whole(bounds)):
        book.take(cap.used(book.weights) - cap.limit, dict.fromkeys(cap.roots, 1.0))
    held = {root: book.weights[root] for root in members if book.weights[root] > 0}
    book.give(1 - fsum(book.weights.values()), held)


def _admits(members: Collection[str], root: str, bounds: Bounds) -> bool:
    """Whether one more can have the minimum weight."""
    return all(
        bounds.min_weight * (1 + sum(each in members for each in cap.roots)) <= cap.limit + _DUST
        for cap in (*bounds.caps, _whole(bounds))
        if root in cap.roots
    )


def _capacity(members: Collection[str], bounds: Bounds) -> float:
    """The most weight that these roots can hold."""
    room = {
        cap.roots[0]: cap.limit
        for cap in bounds.commodities
        if any(r in members for r in cap.roots)
    }
    cut = fsum(max(0.0, cap.used(room) - cap.limit) for cap in bounds.sectors)
    return fsum(room.values()) - cut


def _whole(bounds: Bounds) -> Cap:
    return Cap("the index", bounds.roots, 1.0)
