"""Constrained problems whose minimisers are known. Each function returns the keywords for
`minimize`, and the minimiser."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, brentq
from scipy.sparse.linalg import spsolve
from scipy.special import softmax, xlogy

Case = tuple[dict[str, Any], Any]


def portfolio(n: int, seed: int = 0) -> Case:
    """Long-only weights under a factor model, with caps on each asset and on five sectors. The
    returns are those for which chosen weights are the best."""
    rng = np.random.default_rng(seed)
    loadings, specific = rng.normal(0, 0.15, (6, n)), rng.uniform(0.01, 0.09, n)
    sectors = (np.arange(n) % 5 == np.arange(5)[:, None]).astype(float)
    best = rng.uniform(-1, 2, n).clip(0, 1.6)
    best /= best.sum()
    cap, is_binding = best.max(), np.arange(5) < 3
    on_bounds = rng.random(n) * np.select([best == 0, best == cap], [-1.0, 1.0])
    prices = 0.05 / n * (2 + (rng.random(5) * is_binding) @ sectors + on_bounds)
    returns = loadings.T @ (loadings @ best) + specific * best + prices

    def fun(w: Any) -> Any:
        marginal = loadings.T @ (loadings @ w) + specific * w
        return w @ (marginal / 2 - returns), marginal - returns

    budget = LinearConstraint(np.ones(n), 1, 1)
    caps = LinearConstraint(sectors, ub=sectors @ best + 0.05 * ~is_binding)
    given = {"x0": np.full(n, 1 / n), "bounds": Bounds(0, cap), "constraints": [budget, caps]}
    return {"fun": fun, "jac": True, **given}, best


def entropy(n: int, seed: int = 0) -> Case:
    """The distribution of greatest entropy that has four given moments."""
    features = np.vstack([np.ones(n), np.random.default_rng(seed).normal(size=(4, n))])
    best = softmax(np.array([0.8, -0.5, 0.3, 0.6]) @ features[1:])
    moments = LinearConstraint(features, features @ best, features @ best)
    given = {"x0": np.full(n, 1 / n), "bounds": Bounds(1e-12, 1), "constraints": moments}
    return {"fun": lambda p: (xlogy(p, p).sum(), np.log(p) + 1), "jac": True, **given}, best


def chain(n: int, seed: int = 0) -> Case:
    """Rods of equal length that hang between (0, 0) and (1, 0). x holds the joints' positions
    along, and then their heights."""
    joints = n // 2
    rod = np.random.default_rng(seed).uniform(1.2, 1.9) / (joints + 1)
    step = sparse.csr_array(sparse.eye(joints + 1, joints) - sparse.eye(joints + 1, joints, k=-1))
    hook, load = np.arange(joints + 1) == joints, np.arange(joints + 1) - joints / 2

    def rods(x: Any) -> Any:
        return step @ x[:joints] + hook, step @ x[joints:]

    def jacobian(x: Any) -> Any:
        return sparse.hstack([step.multiply(2 * part[:, None]) for part in rods(x)])

    tension = brentq(lambda t: rod * np.cos(np.arctan2(load, t)).sum() - 1, 0, 1e3 * n)
    angles, along = np.arctan2(load, tension), np.linspace(0, 1, joints + 2)[1:-1]
    best = rod * np.r_[np.cos(angles).cumsum()[:-1], np.sin(angles).cumsum()[:-1]]
    lengths = NonlinearConstraint(lambda x: np.sum(np.square(rods(x)), 0), rod**2, rod**2, jacobian)
    weight = np.repeat([0.0, 1.0], joints)
    given = {"x0": np.r_[along, -0.4 * np.sin(np.pi * along)], "constraints": lengths}
    return {"fun": lambda x: (weight @ x, weight), "jac": True, **given}, best


def control(n: int, seed: int = 0) -> Case:
    """Steer a cart to rest, at the least cost in position, speed and force. The rows are Euler's
    steps."""
    steps = n // 3
    dt, eye, before = 5 / steps, sparse.eye(steps), sparse.eye(steps, k=-1)
    motion = sparse.bmat([[eye - before, -dt * before, None], [None, eye - before, -dt * eye]])
    start, cost = np.zeros(2 * steps), dt * np.repeat([1.0, 0.1, 0.01], steps)
    start[[0, steps]] = np.random.default_rng(seed).uniform(1, 2, 2)
    system = sparse.bmat([[sparse.diags(cost), motion.T], [motion, None]], "csc")
    best = spsolve(system, np.r_[np.zeros(3 * steps), start])[: 3 * steps]
    given = {"x0": np.zeros(3 * steps), "constraints": LinearConstraint(motion, start, start)}
    return {"fun": lambda x: (cost @ x**2 / 2, cost * x), "jac": True, **given}, best
