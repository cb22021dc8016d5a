"""Random convex problems whose optimality conditions are planted, in random units.

python tests/helpers/planted.py auto 0 500
"""

import collections
import sys

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import scipy_cgx as cgx

KINDS = "equal", "upper", "lower", "weak", "slack", "range"


def planted(seed):
    """The keywords of a call, and a function that gives the error of an x, free of units."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([2, 3, 5, 8, 15, 30]))
    m = int(rng.integers(1, n + 2))
    unit = 10 ** (rng.uniform(-6, 6) + rng.choice([0, 1, 3]) * rng.uniform(-1, 1, n))
    unit_of_f, units_of_rows = 10 ** rng.uniform(-8, 8), 10 ** rng.uniform(-6, 6, m)
    best = rng.normal(size=n) + rng.choice([0, 0, 100])

    # A row is a.d + bend |d|^2 / 2, for d = x / unit - best. Only an upper limit may be curved.
    kinds = rng.choice(KINDS, m)
    kinds[n - 1 :] = np.where(kinds[n - 1 :] == "slack", "slack", "range")
    slopes, size = rng.normal(size=(m, n)), rng.uniform(0.1, 2, m)
    bend = np.isin(kinds, ["upper", "weak", "slack"]) * rng.choice([0, 0.5], m)
    v = size * np.select(
        [kinds == "equal", kinds == "upper", kinds == "lower"], [rng.choice([-1, 1], m), 1, -1]
    )
    lower = np.select([np.isin(kinds, ["equal", "lower"]), kinds == "range"], [0, -size], -np.inf)
    upper = np.select([kinds == "lower", np.isin(kinds, ["slack", "range"])], [np.inf, size], 0)
    is_active = (rng.random(n) < rng.choice([0, 0.3])) & (np.arange(n) >= m)
    gradient = is_active * rng.choice([0, 1.0], n) - v @ slopes
    root = rng.normal(size=(n, n)) * 10 ** rng.uniform(-1, 0.5, n)
    hessian = root @ root.T / n + 0.01 * np.eye(n)
    level = rng.choice([0, 1, 100])

    def fun(x):
        d = x / unit - best
        return unit_of_f * (level + gradient @ d + d @ hessian @ d / 2 + 0.05 * np.sum(d**4))

    def jac(x):
        d = x / unit - best
        return unit_of_f * (gradient + hessian @ d + 0.2 * d**3) / unit

    def rows(x):
        d = x / unit - best
        return units_of_rows * (slopes @ d + bend * (d @ d) / 2)

    def jacobian(x):
        return units_of_rows[:, None] * (slopes + np.outer(bend, x / unit - best)) / unit

    limits = lower * units_of_rows, upper * units_of_rows
    constraints = [
        NonlinearConstraint(rows, *limits, jacobian if rng.random() < 0.7 else "2-point")
    ]
    if not bend[0] and rng.random() < 0.5:  # the first row again, in other units
        row, at_best = slopes[0] / unit, slopes[0] @ best
        constraints.append(LinearConstraint(row, lower[0] + at_best, upper[0] + at_best))
    keywords = {
        "fun": fun,
        "x0": unit * (best + rng.normal(size=n)) * (abs(best[0]) > 10 or rng.random() < 0.8),
        "jac": jac if n > 8 or rng.random() < 0.7 else None,
        "bounds": Bounds(np.where(is_active, best * unit, -np.inf), np.inf),
        "constraints": constraints,
    }
    return keywords, lambda x: abs(x / unit - best).max()


def outcome(method, seed):
    keywords, error = planted(seed)
    result = method(**keywords)
    if error(result.x) <= 2e-3:
        return "right" if result.success else "false failure", result
    return "false success" if result.success else "failure", result


if __name__ == "__main__":
    seeds, calls = collections.defaultdict(list), []
    for seed in range(*map(int, sys.argv[2:])):
        verdict, result = outcome(cgx.methods[sys.argv[1]], seed)
        seeds[verdict].append(seed)
        calls.append(result.nfev)
    print(
        f"{len(seeds.pop('right', []))} right, in a median of {np.median(calls):.0f} calls",
        dict(seeds),
    )
