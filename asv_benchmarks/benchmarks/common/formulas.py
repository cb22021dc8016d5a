"""The papers' formulas in plain NumPy, which share no code with the package.

g is the gradient, p the one before and d the last direction. Each returns (gamma, beta), for the
new direction -gamma g + beta d.
"""

from collections.abc import Callable

from numpy.linalg import norm

from .solvers import Vector

FORMULAS: dict[str, Callable[[Vector, Vector, Vector], tuple[float, float]]] = {
    "smr": lambda g, p, d: (1, max(0, (g @ g - abs(g @ p)) / (d @ d))),
    "ras": lambda g, p, d: (1, (g @ g - norm(g) / norm(d) * abs(g @ d)) / max(p @ p, d @ d)),
    "spdy": lambda g, p, d: (g @ g / (g @ (g - p)), g @ g / (d @ (g - p))),
    "cgbb": lambda g, p, d: (1 / (g @ g), 1),
    "hybrid": lambda g, p, d: (1, g @ g / (p @ p)),  # `paths` has the rest of this method
}
