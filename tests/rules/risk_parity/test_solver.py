import random
from itertools import permutations

import numpy as np
import pytest
from scipy.optimize import linprog

from rules.risk_parity import solver
from rules.risk_parity.solver import Cap, solve
from rules.step import Hold
from tests.support.parity import ROOTS

OIL = {"CL", "CO", "HO", "QS", "XB"}
BUDGETS = {root: 1 / (21 if root in {*OIL, "NG", "MO"} else 18) for root in ROOTS}
CAPS = [Cap(root, {root}, 0.05 if root == "MO" else 0.2) for root in ROOTS]
CAPS.append(Cap("energy", OIL, 0.35))


def assert_optimal(weights, budgets, risks, caps):
    """In the rulebook's own terms, the weights: no allowed move lowers the square error."""
    w, b, r = (np.array([each[key] for key in budgets]) for each in (weights, budgets, risks))
    member = np.array([[key in cap.members for key in budgets] for cap in caps], dtype=float)
    limit = np.array([cap.limit for cap in caps])
    assert w.sum() == pytest.approx(1, abs=1e-13)
    assert w.min() >= 0
    assert (member @ w <= limit + 1e-12).all()
    contributions = w * r / (w @ r)
    errors = contributions - b
    gradient = 2 * r * (errors - errors @ contributions) / (w @ r)
    scale = np.abs(gradient).max()
    if scale > 1e-12:
        steepest = linprog(gradient / scale, member, limit, [np.ones(len(w))], [1], bounds=(0, 1))
        assert steepest.fun >= gradient @ w / scale - 1e-9


def random_risks(seed, spread):
    chance = random.Random(seed)
    return {root: 0.03 * spread ** chance.uniform(-1, 1) for root in ROOTS}


@pytest.mark.parametrize("seed", range(20))
def test_the_optimum_with_the_energy_cap_a_20_percent_cap_and_the_eua_cap_all_binding(seed):
    calm = dict.fromkeys(OIL, 0.3) | {"GC": 0.07, "MO": 0.2}
    risks = {root: n * calm.get(root, 1) for root, n in random_risks(seed, 1.15).items()}
    solution = solve(BUDGETS, risks, CAPS)
    assert_optimal(solution.weights, BUDGETS, risks, CAPS)
    assert {cap.name for cap in solution.binding} == {"GC", "MO", "energy"}
    capped = [sum(solution.weights[root] for root in each) for each in (["GC"], ["MO"], OIL)]
    assert capped == pytest.approx([0.2, 0.05, 0.35], abs=1e-13)


@pytest.mark.parametrize("spread", [1.5, 5, 40])
def test_the_caps_and_the_optimality_conditions_hold_for_any_risks(spread):
    for seed in range(60):
        risks = random_risks(seed, spread)
        assert_optimal(solve(BUDGETS, risks, CAPS).weights, BUDGETS, risks, CAPS)


def test_caps_that_leave_one_answer_give_it():
    keys = "ABCDE"
    caps = [Cap(key, {key}, 0.2) for key in keys]
    for risks in permutations([0.01, 0.013, 0.03, 0.07, 0.11]):
        weights = solve(dict.fromkeys(keys, 0.2), dict(zip(keys, risks, strict=True)), caps).weights
        assert list(weights.values()) == pytest.approx([0.2] * 5, abs=1e-12)


@pytest.mark.parametrize(("limit", "allowed"), [(0.1, "50%"), (0.199999, "99.9995%")])
def test_caps_that_leave_no_answer_are_refused(limit, allowed):
    risks = dict(zip("ABCDE", [0.01, 0.013, 0.03, 0.07, 0.11], strict=True))
    with pytest.raises(Hold, match=f"no weights meet the caps, which allow {allowed}"):
        solve(dict.fromkeys(risks, 0.2), risks, [Cap(key, {key}, limit) for key in risks])


@pytest.mark.parametrize("factor", [0, 1 - 1e-6, 1 + 1e-6, float("nan")])
def test_an_answer_that_is_not_the_optimum_is_never_accepted(monkeypatch, factor):
    exact = solver.nnls
    monkeypatch.setattr(solver, "nnls", lambda *a, **k: (exact(*a, **k)[0] * factor, 0))
    with pytest.raises(Hold, match="could not be solved"):
        solve(BUDGETS, dict.fromkeys(ROOTS, 0.04) | {"GC": 0.004}, CAPS)
