"""The penalty's Hessian, `J' diag(rho) J`. It is known, so the solver need not learn it."""

import contextlib
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import lsmr

from .._front.arguments.values import Vector
from .factoring import work
from .lagrangian import Lagrangian
from .problem import Point, Problem
from .reading import times
from .scales import Scales


class Hessian:
    """`diag(1 / spread) + J' diag(rho) J`, without the variables whose spread is 0.

    In scaled variables it is `I + A'A`. That is factored, or `I + AA'` if it costs less.
    """

    def __init__(self, problem: Problem, point: Point, rho: Vector, spread: Vector) -> None:
        self.rows, self.root = np.flatnonzero(rho), np.sqrt(spread)
        self.weights = np.sqrt(rho[self.rows])
        self.a = times(times(problem.jacobian(point)[self.rows], self.weights[:, None]), self.root)
        self.a_t = self.a.T
        self.is_by_rows, self.inverse = work(self.a) < work(self.a_t), None
        if self.rows.size:
            with contextlib.suppress(linalg.LinAlgError):
                self.inverse = problem.factoring.inverse(self.a if self.is_by_rows else self.a_t)

    def solve(self, v: Vector) -> Vector:
        """Without a factor, only the diagonal is used."""
        v = self.root * v
        if self.inverse and self.is_by_rows:  # Woodbury's identity
            return self.root * (v - self.a_t @ self.inverse(self.a @ v))
        return self.root * (self.inverse(v) if self.inverse else v)

    def step(self, residual: Vector) -> Vector:
        """Levenberg and Marquardt's step, to be subtracted from x to remove a residual."""
        b = self.weights * residual[self.rows]
        if self.inverse is None:
            return self.root * lsmr(self.a, b, damp=1.0)[0]
        return self.root * (
            self.a_t @ self.inverse(b) if self.is_by_rows else self.inverse(self.a_t @ b)
        )


class Preconditioner:
    """The inverse of that Hessian, for the rows that are active and the variables that are free at
    the lowest point so far. The diagonal stands in for the Hessian of the plain Lagrangian."""

    def __init__(self, lagrangian: Lagrangian, scales: Scales, curvature: float) -> None:
        self.lagrangian, self.curvature = lagrangian, curvature
        self.spread = scales.of_x**2 / curvature
        self.point: Any = None
        self.is_active = self.is_bound_active = np.zeros(0, bool)

    def _renew(self) -> None:
        lagrangian, old, point = self.lagrangian, self.point, self.lagrangian.lowest
        if point is old:
            return
        self.point, g = point, lagrangian.gradient(point)
        # No quadratic model has an infinite slope, so such a variable is left out too.
        is_bound_active = lagrangian.problem.is_bound_active(point.x, g) | np.isinf(g)
        is_active = lagrangian.is_active(point)
        self.free_gradient = np.where(is_bound_active, 0.0, g)
        is_same = np.array_equal(is_bound_active, self.is_bound_active) and np.array_equal(
            is_active, self.is_active
        )
        if not (is_same and point.jacobian is old.jacobian):
            self.is_bound_active, self.is_active, rho = (
                is_bound_active,
                is_active,
                lagrangian.rho * is_active,
            )
            self.hessian = Hessian(lagrangian.problem, point, rho, self.spread * ~is_bound_active)
            # The solver may be at a point where these are free, so they need a positive entry.
            self.diagonal_on_bounds = is_bound_active / (
                1 / self.spread + rho @ (point.jacobian * point.jacobian)
            )

    def __call__(self, v: Vector) -> Vector:
        self._renew()
        return self.hessian.solve(v) + self.diagonal_on_bounds * v

    def is_of_use(self) -> bool:
        """It is not if the factor would fill in. The solver's own metric then does better."""
        self._renew()
        return self.hessian.inverse is not None or not self.is_active.any()

    def newton_step(self) -> tuple[Vector, float]:
        """From the lowest point, and twice the reduction that it predicts."""
        self._renew()
        step = -self.hessian.solve(self.free_gradient)
        return step, float(-step @ self.free_gradient)

    def next_multipliers(self) -> Vector:
        """Those at the end of that step, which are better than those of an unfinished run."""
        lagrangian, problem, step = self.lagrangian, self.lagrangian.problem, self.newton_step()[0]
        v = lagrangian.multipliers(self.point)
        if self.hessian.inverse is None:
            return v
        ahead = v + self.is_active * lagrangian.rho * (self.point.jacobian @ step)
        return np.where((problem.lower == problem.upper) | (ahead * v > 0), ahead, 0.0)
