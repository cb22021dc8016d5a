"""The penalty of each run: `rho = stiffness * curvature / |row's gradient|^2`, in scaled variables.

The stiffness is thus the penalty's curvature across a row, as a multiple of the curvature of f.
Each run divides the residual by about that much. But a stiff penalty makes a narrow valley of a
curved constraint, so it suits only short steps.
"""

import math
from typing import Any

import numpy as np

from .._front.arguments.values import Vector
from .._state import EPS
from .problem import Point, Problem
from .scales import Scales

# These values were found by experiment. Moves and distances are relative to the length of x.
FIRST_STIFFNESS, RAISE = 20.0, 10.0
CLOSING, STIFFEST_CLOSING = 0.1, 1e4  # near the end, the stiffness is CLOSING over the distance
FALLS_WELL, STALLS = 0.25, 0.8  # the share of the residual that a run leaves
LONG_MOVE, SOME_MOVE, NO_MOVE = 0.1, 1e-2, 1e-6
NARROW = 1e-3  # of a slow run's move: a residual that shows the penalty to be too stiff
FIRST_ITERATIONS, MORE_ITERATIONS = 30.0, 1.5  # for a rough run, and the factor after a slow one
MOST_LAG = 100.0  # of the curvature of f over its latest measurement, as after a far start
FLATTENED = 1e3  # a fall of the curvature of f by this factor outdates what was learnt
IDLE = 1e-6  # of the gradient of f: the force of a row that holds nothing
LEAST_CURVATURE = 1e-3  # of that of f: the least that the preconditioner assumes


class Schedule:
    scales: Scales
    has_flattened: bool  # so much that the multipliers so far would outweigh f

    def __init__(self, problem: Problem) -> None:
        self.problem, self.iterations = problem, FIRST_ITERATIONS
        self.stiffness = FIRST_STIFFNESS  # that which has proved to be needed
        self.closing = 0.0  # that which the short steps near the end can afford
        self.curvature = self.of_lagrangian = 0.0  # of f, and of the plain Lagrangian
        self.moved, self.stalls = math.inf, 0
        self.least_rho: Any = 0.0
        self.residual: Vector | None = None  # after the run before
        self.secant: Any = None  # a step, and the changes of the gradients of the Lagrangian and f

    def learn(self, start: Point, end: Point, v: Vector) -> None:
        """Take the curvatures from a step."""
        problem = self.problem
        self.moved = self.scales.norm(end.x - start.x) / self.scales.length
        if self.moved > NO_MOVE:
            of_f = problem.finite_gradient(end) - problem.finite_gradient(start)
            change = of_f + v @ problem.jacobian(end) - v @ problem.jacobian(start)
            is_free = problem.is_free(start.x) & problem.is_free(end.x)
            self.secant = end.x - start.x, change * is_free, of_f

    def rescale(self, point: Point) -> Scales:
        """A linear f has no curvature, so it gets that at which its gradient would vanish over the
        length of x. The estimate is slow to fall, since at a minimiser both the gradient and
        the curvature may vanish."""
        self.scales = scales = Scales(self.problem, point, self.secant)
        of_lagrangian = of_f = scales.steepness
        if self.secant is not None:
            step, *changes = self.secant
            of_lagrangian, of_f = (max(scales.slope(y) / scales.norm(step), of_f) for y in changes)
        least = self.curvature
        if of_f:
            least = min(least / (RAISE if self.moved > SOME_MOVE else 1.0), MOST_LAG * of_f)
        self.has_flattened = FLATTENED * max(of_f, least) < self.curvature
        if self.has_flattened:
            self.stiffness, self.least_rho, self.residual = FIRST_STIFFNESS, 0.0, None
        self.curvature = max(of_f, least) or abs(point.f) or 1.0
        share = 1.0 if self.secant is None else LEAST_CURVATURE
        self.of_lagrangian = max(of_lagrangian, share * self.curvature)
        return scales

    def rescale_locally(self, point: Point, v: Vector) -> Scales:
        """For a verdict. The curvature over a long step may be far larger than it is here."""
        problem, scales = self.problem, Scales(self.problem, point, self.secant)
        moved = 0.0 if self.secant is None else scales.norm(self.secant[0]) / scales.length
        if moved > LONG_MOVE:
            x = np.clip(point.x - SOME_MOVE / moved * self.secant[0], *problem.box)
            behind, self.scales = problem.rows_at(x), scales
            if np.isfinite(behind.c).all() and math.isfinite(problem.add_value(behind).f):
                self.learn(behind, point, v)
        return self.rescale(point)

    def rough_rho(self) -> Vector:
        stiffness = max(self.stiffness, self.closing)
        return np.maximum(stiffness * self.curvature / self.scales.of_rows**2, self.least_rho)

    def final_penalty(self, point: Point, v: Vector, raises: int) -> tuple[Vector, Vector]:
        """The multipliers, and the weakest penalty that is likely to hold x. A stiff one would hide
        weak and negative curvatures along the constraints from the verdict."""
        problem, scales = self.problem, self.scales
        likely = max(self.curvature, self.of_lagrangian) * FIRST_STIFFNESS
        rho = min(likely, self.stiffness * self.curvature) * RAISE**raises / scales.of_rows**2
        if raises or problem.has_gradient:
            return v, rho
        # The penalty's curvature jumps where an inequality becomes active, and differences across
        # that place are wrong. So the first try does without rows that touch x but hold nothing.
        is_idle = abs(v) * scales.of_rows < IDLE * self.curvature * scales.length
        is_idle &= problem.gaps(point) < SOME_MOVE * scales.of_rows * scales.length
        is_idle &= problem.lower < problem.upper
        return v * ~is_idle, np.where(is_idle, IDLE * rho, rho)

    def stiffen(self) -> None:
        self.stiffness = RAISE * max(self.stiffness, self.closing)

    def soften(self, residual: Vector) -> bool:
        """After a slow run, if the penalty is to blame. Returns whether it is."""
        self.iterations *= MORE_ITERATIONS
        if self.scales.distance(residual) >= NARROW * self.moved:
            return False
        self.stiffness = max(self.stiffness / RAISE, FIRST_STIFFNESS)
        self.closing, self.least_rho, self.residual = 0.0, 0.0, None
        return True

    def adapt(self, rho: Vector, residual: Vector, is_slow: bool) -> None:
        """Raise the penalty, unless the residual has fallen well. Nor may the next scales then
        lower it, or x could outgrow it for ever."""
        distance = max(self.scales.distance(residual), EPS)
        if self.residual is None:
            left = float(is_slow)
        else:
            left = distance / max(self.scales.distance(self.residual), EPS)
        is_weak = left > FALLS_WELL
        if is_slow:  # then the penalty is to blame only for more than it should leave at first
            is_weak &= distance * max(self.stiffness, self.closing) > 1
        if is_weak:
            self.stiffen()
        self.least_rho, self.residual = rho * is_weak, residual
        self.closing = min(CLOSING / max(distance, self.moved * is_slow), STIFFEST_CLOSING)
        self.stalls = self.stalls + 1 if left > STALLS and self.moved < LONG_MOVE else 0
