"""How far a published method strays from the path that its paper's formulas give.

A wrong formula may well take fewer calls, so no count or time can be trusted to show it.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy.optimize import brentq

import scipy_cgx as cgx

from .formulas import FORMULAS
from .solvers import Vector

STEPS = 12
# In lengths of the first step. Rounding stays far below this, and asv would report its changes.
FLOOR = 1e-6
SEARCHES: dict[str, dict[str, Any]] = {
    "paper's": {},
    # An exact search makes g.d zero, and so hides every term that has it.
    "loose": {"line_search": "strong-wolfe", "c2": 0.45},
}
WEIGHTS = np.geomspace(0.1, 10, 20)
STARTS = np.random.default_rng(0).uniform(-2, 2, (3, WEIGHTS.size))


def convex(x: Vector) -> tuple[float, Vector]:
    """It has one minimiser on every line, and is far enough from quadratic to tell rules apart."""
    return WEIGHTS @ (np.cosh(x) - 1), WEIGHTS * np.sinh(x)


def _exact_length(x: Vector, way: Vector) -> float:
    return brentq(lambda length: convex(x + length * way)[1] @ way, 0, 20, xtol=1e-15)


def reference(name: str, search: str, x: Vector, lengths: Sequence[float]) -> Iterator[Vector]:
    """The points after x. Only an exact search fixes a step's length, so others are given them."""
    is_exact = search == "paper's" and name in ("smr", "ras")
    has_powell = name in ("spdy", "hybrid")
    f, g = convex(x)
    d, g_bar = -g / (g @ g if name == "cgbb" else 1), g
    for length in lengths:
        way = d / norm(d)
        step = way * (_exact_length(x, way) if is_exact else length)
        x, f_prev, p = x + step, f, g
        yield x
        f, g = convex(x)
        (gamma, beta), new_bar = FORMULAS[name](g, p, d), g
        if name == "hybrid":
            if d @ g / norm(g) >= 0.2:  # Sloboda's step
                midway = convex(x - step / 2)[1]
                new_bar = (d @ g_bar) / (d @ midway) * midway - g_bar
                beta = new_bar @ new_bar / (g_bar @ g_bar)
            if not 0 < beta < 1:
                beta *= np.cosh(f) / np.cosh(f_prev)
        d, g_bar = beta * d - gamma * new_bar, new_bar
        if (has_powell and abs(g @ p) >= 0.2 * g @ g) or (name == "hybrid" and d @ g >= 0):
            d, g_bar = -g, g


def distance(name: str, search: str) -> float:
    """The largest gap between the two paths from any start, in lengths of its first step."""
    options = {"as_published": True, "maxiter": STEPS, "return_all": True} | SEARCHES[search]
    gaps = [FLOOR]
    for x0 in STARTS:
        points = np.array(cgx.methods[name](convex, x0, jac=True, **options).allvecs)
        if len(points) <= STEPS:
            raise RuntimeError(f"{name} stopped after {len(points) - 1} steps")
        lengths = norm(np.diff(points, axis=0), axis=1)
        expected = np.array(list(reference(name, search, x0, lengths)))
        gaps.append(norm(points[1:] - expected, axis=1).max() / lengths[0])
    return float(np.max(gaps))
