"""The capped weights whose risk contributions lie nearest to the risk budgets.

With x the risk contributions, each weight is in proportion to x / risk, so a cap c on a group G is
linear in x: the sum over all components of ([in G] - c) x / risk is at most zero. The answer is
therefore the projection of the budgets onto a polyhedron. Its dual is a non-negative least
squares problem (least distance programming), which an active set method solves exactly.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog, nnls

from rules.step import Hold

_TOLERANCE = 1e-11

_Array = NDArray[np.float64]


class Cap(NamedTuple):
    name: str
    members: Collection[str]
    limit: float


class Solution(NamedTuple):
    weights: dict[str, float]
    risk_contributions: dict[str, float]
    binding: list[Cap]
    """The caps without which the answer would be another."""


def solve(
    budgets: Mapping[str, float], risks: Mapping[str, float], caps: Sequence[Cap]
) -> Solution:
    """Risks are positive. Raises `Hold` unless the answer is shown to be the optimum."""
    keys = list(budgets)
    budget = np.array([budgets[key] for key in keys])
    risk = np.array([risks[key] for key in keys])
    member = np.array([[key in cap.members for key in keys] for cap in caps], dtype=float)
    member = member.reshape(len(caps), len(keys))
    limit = np.array([cap.limit for cap in caps])

    # Each row times x is at most zero: first the caps, then a floor of zero for each component.
    rows = np.vstack([(member - limit[:, None]) * (risk.min() / risk), -np.eye(len(keys))])
    try:
        x, multipliers = _project(budget, rows)
        _require_optimal(x, multipliers, budget, rows)
        x = np.where(multipliers[len(caps) :] > 0, 0.0, x.clip(min=0))
        weight = x / risk / (x / risk).sum()
        if not np.all(member @ weight <= limit + _TOLERANCE):
            raise ArithmeticError("the weights break a cap")
    except (ArithmeticError, RuntimeError, ValueError) as error:
        raise _refusal(caps, member, limit, error) from error
    return Solution(
        dict(zip(keys, weight.tolist(), strict=True)),
        dict(zip(keys, x.tolist(), strict=True)),
        [cap for cap, each in zip(caps, multipliers, strict=False) if each > _TOLERANCE],
    )


def _project(budget: _Array, rows: _Array) -> tuple[_Array, _Array]:
    """The nearest point that sums to one and meets the rows, with each row's multiplier."""
    # Moving only along centred rows keeps the sum at one.
    centred = rows - rows.mean(axis=1, keepdims=True)
    excess = rows @ budget
    target = np.append(np.zeros(len(budget)), 1.0)
    dual, _ = nnls(np.vstack([-centred.T, excess]), target, maxiter=50 * len(rows))
    # This is 1 / (1 + the square error), or zero where no point meets every row.
    scale = 1 - excess @ dual
    if not scale > 0.1:
        raise ArithmeticError("no point meets every cap")
    return budget - centred.T @ dual / scale, dual / scale


def _require_optimal(x: _Array, multipliers: _Array, budget: _Array, rows: _Array) -> None:
    """The Karush-Kuhn-Tucker conditions, which only the one optimum of a convex problem meets."""
    slack = rows @ x
    errors = {
        "summing to one": abs(x.sum() - 1),
        "feasibility": slack.max(),
        "the multipliers' sign": -multipliers.min(),
        "complementary slackness": np.abs(multipliers * slack).max(),
        "stationarity": np.ptp(x - budget + rows.T @ multipliers),
    }
    for condition, error in errors.items():
        if not error <= _TOLERANCE:
            raise ArithmeticError(f"the answer misses {condition} by {error:.1e}")


def _refusal(caps: Sequence[Cap], member: _Array, limit: _Array, error: Exception) -> Hold:
    most = linprog(-np.ones(member.shape[1]), A_ub=member, b_ub=limit, bounds=(0, 1))
    if most.fun is not None and -most.fun < 1 - _TOLERANCE:
        listed = ", ".join(f"{cap.name} {cap.limit * 100:g}%" for cap in caps)
        return Hold(
            f"no weights meet the caps, which allow {-most.fun * 100:.8g}% in all ({listed}):"
            " raise a cap or add a component"
        )
    return Hold(f"the weights could not be solved, and no others stand in for them: {error}")
