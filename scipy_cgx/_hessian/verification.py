"""Testing a measured Hessian against new differences, and measuring it again if it fails.

The Hessian is held as a basis: rows that are conjugate and have unit curvature, so that its inverse
is `basis.T @ basis`. In the coordinates of a true basis the Hessian is the identity. Differences
along its rows are therefore equally good in every direction, however ill-conditioned f is.

Lengths are in those coordinates: over a step of length t, the second difference of f is t^2.
"""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from .._differences import work
from .._differences.axes import are_sloped
from .._differences.calls import Probes, Vector
from .._differences.point import trust_radius
from .._differences.workspace import Workspace
from .._state import SINGLE_EPS
from .accuracy import TOLERATED_ERROR
from .model import Model

# The noise in f that is assumed, over the rise of f across one rounding of x. Steps are then
# hundreds of such roundings long.
NOISE_PER_ROUNDING = 300.0
# Second differences over the noise in f. The test's then have an error of 0.6%. A measurement's are
# longer, so that a curvature that changes with the length fails the test.
TEST_RATIO, MEASURING_RATIO = 400.0, 3000.0
# The least factor between the second differences of a measurement and those of its test
DISTINCT = 5.0
# A factor on the tolerance, for the norm of all the rows' errors together. Errors that are spread
# over many rows add up in that norm, but not in any one variance.
SPREAD = 4.0


class Surroundings(NamedTuple):
    """f near the point whose Hessian is wanted."""

    evaluate: Callable[[Vector], tuple[float, Any]]  # f, and the gradient if there is one
    x: Vector
    f: float
    g: Any  # the user's gradient, or None
    lower: Vector  # this and the next limit where f may be called
    upper: Vector
    noise: float  # in f

    def lengths(self, directions: Vector, wanted: float) -> Vector:
        """For each direction, the wanted length, or as much of it as fits between the limits."""
        moves = directions.any(axis=0)
        shares = 2 * abs(directions[:, moves]) / (self.upper - self.lower)[moves]
        return np.minimum(wanted, 1 / shares.max(axis=1, keepdims=True))

    def with_room_for(self, steps: Vector) -> "Surroundings":
        """Those of the nearest point from which each step can be taken either way."""
        margin = abs(steps).max(axis=0)
        x = self.x.clip(self.lower + margin, self.upper - margin)
        if (x == self.x).all():
            return self
        f, g = self._at(x)
        return self._replace(x=x, f=f, g=None if self.g is None else g)

    def second_difference(self, step: Vector) -> float:
        """`step @ H @ step`, from two values."""
        return (self._at(self.x + step)[0] - self.f) + (self._at(self.x - step)[0] - self.f)

    def products(self, steps: Vector) -> Vector:
        """`H @ step` for each, from one gradient."""
        return np.array([self._at(self.x + step)[1] - self.g for step in steps])

    def _at(self, x: Vector) -> tuple[float, Vector]:
        f, g = self.evaluate(x.clip(self.lower, self.upper))
        return f, np.full(x.size, math.nan) if g is None else g


def _error_by_values(near: Surroundings, basis: Vector, length: float) -> float:
    """Variance i is decided by the curvature along column i of the inverse, so each is tested."""
    weights = basis.T[basis.any(axis=0)]
    columns = weights / np.linalg.norm(weights, axis=1, keepdims=True) @ basis
    lengths = near.lengths(columns, length)
    steps = lengths * columns
    seconds = list(map(near.with_room_for(steps).second_difference, steps))
    return float(abs(seconds / lengths.ravel() ** 2 - 1).max())


def _residual(near: Surroundings, basis: Vector, weights: Vector, length: float) -> Vector:
    """The Hessian less the identity, times `weights`, in the basis's coordinates."""
    direction = (weights @ basis)[None]
    fitted = near.lengths(direction, length).item()
    step = fitted * direction
    return basis @ near.with_room_for(step).products(step)[0] / fitted - weights


def _error_by_gradients(near: Surroundings, basis: Vector, length: float) -> float:
    """A product with a vector of random signs shows the errors of all the rows at once.

    They may cancel by chance, so a second product follows the direction of what is left, as in the
    power method. It goes the other way and further, to catch a curvature that changes.
    """
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(basis))
    first = _residual(near, basis, signs, length)
    if not 0 < (size := float(np.linalg.norm(first))) < math.inf:
        return size
    worst = first / math.copysign(size, -first @ signs)
    second = _residual(near, basis, worst, 2 * length)
    return float(np.max([abs(first).max(), size / SPREAD, np.linalg.norm(second)]))


def tested_error(near: Surroundings, basis: Vector, measured_at: float) -> float:
    """The relative error that new differences show in the curvatures.

    `measured_at` is the size of the second differences that the basis came from.
    """
    second = TEST_RATIO * near.noise
    if DISTINCT * second > measured_at:
        second = DISTINCT * max(measured_at, second)
    test = _error_by_values if near.g is None else _error_by_gradients
    error = test(near, basis, math.sqrt(second))
    return math.inf if math.isnan(error) else error


def measure_factor(near: Surroundings, basis: Vector) -> Vector | None:
    """The Cholesky factor of the Hessian in the basis's coordinates, if it has one."""
    lengths = near.lengths(basis, math.sqrt(MEASURING_RATIO * near.noise))
    steps = lengths * basis
    near = near.with_room_for(steps)
    if near.g is None:
        means = np.empty((len(basis), len(basis)))  # second differences over the mean of two steps
        for i, j in combinations_with_replacement(range(len(basis)), 2):
            means[i, j] = means[j, i] = near.second_difference((steps[i] + steps[j]) / 2)
        products = 2 * means - (means.diagonal() + means.diagonal()[:, None]) / 2
    else:
        products = near.products(steps) @ steps.T
    hessian = (products + products.T) / lengths / lengths.T / 2
    try:
        return cholesky(hessian, lower=True) if np.isfinite(hessian).all() else None
    except LinAlgError:
        return None


def verify(
    near: Surroundings,
    basis: Vector,
    duals: Vector,
    measured_at: float,
    tolerated: float,
    calls: float,
) -> float:
    """Return the basis's relative error.

    If that is more than is tolerated, the Hessian is measured again, unless it would take more than
    so many calls. A new basis that passes the test overwrites the old one, and its `duals`, which
    are the Hessian's products with its rows.
    """
    error, rank = tested_error(near, basis, measured_at), len(basis)
    cost = rank * (rank + 1) if near.g is None else rank
    if error <= tolerated or cost > calls or (factor := measure_factor(near, basis)) is None:
        return error
    better = solve_triangular(factor, basis, lower=True)
    measured_at = MEASURING_RATIO * near.noise * factor.diagonal().min() ** 2
    if (left := tested_error(near, better, measured_at)) > tolerated:
        return error
    basis[:], duals[:] = better, factor.T @ duals
    return left


def _least_second(model: Model, memory: Workspace) -> float:
    """The least of the second differences that the Hessian was measured by."""
    if not model.has_axes:
        return model.aim.target
    lines = memory.axes()
    return np.min(
        abs(lines["reading"]["second"]), where=are_sloped(lines), initial=model.aim.target
    )


def verify_hessian(probes: Probes, model: Model, memory: Workspace, calls: float) -> None:
    """Test it, perhaps measure it again in so many calls, and set its error."""
    here, has_gradient = probes.snapshot(), probes.point.has_gradient
    eps = SINGLE_EPS if probes.run.precision.single and has_gradient else here.eps
    rounding = float(np.sum((eps * np.sqrt(memory[work.CURVATURES]) * here.x) ** 2))
    # A sum of squares feels the rounding of x in proportion to its residuals.
    from_x = NOISE_PER_ROUNDING * rounding + math.sqrt(rounding) * math.sqrt(abs(here.f))
    if not (noise := max(model.aim.noise, eps * abs(here.f), from_x)) > 0:
        return
    near = Surroundings(
        evaluate=probes.at,
        x=here.x,
        f=here.f,
        g=here.g if has_gradient else None,
        lower=here.inside(here.x - trust_radius(here.extent)),
        upper=here.inside(here.x + trust_radius(here.extent)),
        noise=noise,
    )
    basis, duals = (memory.matrix(which, model.rank) for which in (work.BASIS, work.DUALS))
    model.error = verify(near, basis, duals, _least_second(model, memory), TOLERATED_ERROR, calls)
