"""Random convex fits whose least value is known, in random units and origins.

Each is a generalised linear model. Its minimiser is drawn first, and the data are then made to
satisfy the conditions of optimality there, so no solver is needed for the answer.

    python tests/helpers/convex_fits.py auto 0 100      # a method, and a range of seeds
"""

import sys
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import expit

import scipy_cgx as cgx

# On both sides of each limit on n
SIZES = 2, 3, 5, 12, 20, 21, 50, 51, 100, 101, 200, 201
BY_VALUES_UP_TO = 51
TOLERANCE = 1e-3  # of a log-likelihood
LINKS = {
    "squares": (lambda z: z * z / 2, lambda z: z),
    "logistic": (lambda z: np.logaddexp(0, z), expit),
    "poisson": (np.exp, np.exp),
    "robust": (lambda z: np.sqrt(1 + z * z), lambda z: z / np.sqrt(1 + z * z)),
}


def _rotated(rng, m, n):
    spectrum = np.logspace(0, -rng.uniform(0, 4), n)
    return rng.normal(size=(m, n)) * spectrum @ np.linalg.qr(rng.normal(size=(n, n)))[0]


def _uncentred(rng, m, n):
    spread = 0.1 * rng.normal(size=(m, n - 1)) + rng.normal(size=(m, 1))
    return np.c_[np.ones(m), spread + 30 * rng.normal(size=n - 1)]


def _years(rng, m, n):
    """A trend in calendar years, beside dummies."""
    powers = np.vander(rng.uniform(2000, 2020, m) / 2000, min(n, 3), increasing=True)
    groups = n - powers.shape[1] + 1
    return np.c_[powers, np.eye(groups)[np.arange(m) % groups][:, 1:]]


def _collinear(rng, m, n):
    """The minimisers form a flat set."""
    rank = max(1, int(n * rng.uniform(0.4, 0.9)))
    return rng.normal(size=(m, rank)) @ rng.normal(size=(rank, n))


DESIGNS = _rotated, _uncentred, _years, _collinear


class Fit(NamedTuple):
    name: str
    both: object
    x0: np.ndarray
    bounds: object
    excess: object  # of f over its least value at a point, in the fit's own units


def draw(seed, n):
    rng, m = np.random.default_rng([seed, n]), 3 * n + 30
    design_of, link = DESIGNS[rng.integers(len(DESIGNS))], rng.choice(list(LINKS))
    design, (loss, mean) = design_of(rng, m, n), LINKS[link]
    inverse = np.linalg.pinv(design, 1e-11)
    best = inverse @ (0.7 * rng.normal(size=m))
    is_bounded, has_units, has_origin = rng.random(3) < (0.4, 0.6, 0.3)
    is_active = is_bounded & (rng.random(n) < 0.3) & (design_of is not _collinear)
    side = np.where(best < 0, -1.0, 1.0)  # the start, 0, is inside the box
    push = (
        -side * is_active * rng.random(n) * (rng.random(n) < 0.8)
    )  # some bounds are active with a slope of 0
    push /= np.linalg.norm(inverse, axis=1)
    noise = 0.5 * rng.normal(size=m)
    y = mean(design @ best) + noise - design @ (inverse @ noise) - 0.3 * push @ inverse

    unit = 10 ** rng.uniform(-3, 3, n) if has_units else np.ones(n)
    origin = unit * 10 ** rng.uniform(0, 3, n) if has_origin else np.zeros(n)
    factor = 10 ** rng.uniform(-6, 6) if has_units else 1.0

    def natural(b):
        z = design @ b
        with np.errstate(over="ignore", invalid="ignore"):
            return np.sum(loss(z) - y * z), (mean(z) - y) @ design

    def both(x):
        f, g = natural((x - origin) / unit)
        return factor * f, factor * g / unit

    limit = origin + unit * np.where(is_active, best, best + side * (1 + abs(best)))
    bounds = Bounds(np.where(side < 0, limit, -np.inf), np.where(side > 0, limit, np.inf))
    least = natural(best)[0]
    kinds = (
        ["bounded"] * int(is_bounded) + ["units"] * int(has_units) + ["origin"] * int(has_origin)
    )
    name = " ".join([f"seed {seed}, n = {n}:", design_of.__name__[1:], link, *kinds])
    excess = lambda x: natural((x - origin) / unit)[0] - least  # noqa: E731
    return Fit(name, both, origin.copy(), bounds if is_bounded else None, excess)


def outcomes(method, seeds, sizes=SIZES, options=None):
    """Yield a name, the result, and "right", "false success", "false failure" or "failure"."""
    for fit in (draw(seed, n) for seed in seeds for n in sizes):
        for jac in (True, None) if fit.x0.size <= BY_VALUES_UP_TO else (True,):
            fun = fit.both if jac else lambda x, both=fit.both: both(x)[0]
            with warnings.catch_warnings(action="ignore"):
                result = minimize(fun, fit.x0, (), method, jac, bounds=fit.bounds, options=options)
            is_there = fit.excess(result.x) <= TOLERANCE
            words = (
                ("failure", "false failure") if not result.success else ("false success", "right")
            )
            yield f"{fit.name}{'' if jac else ', no gradient'}", result, words[int(is_there)]


if __name__ == "__main__":
    counts = Counter()
    for name, _, word in outcomes(getattr(cgx, sys.argv[1]), range(*map(int, sys.argv[2:]))):
        counts[word] += 1
        if word != "right":
            print(f"{name}: {word}", flush=True)
    print(dict(counts))
