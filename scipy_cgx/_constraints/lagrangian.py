"""The augmented Lagrangian, `f + v.r + r.(rho r) / 2`: the function that the solver minimises.

The residual is `r = c - clip(c + v / rho, lower, upper)`. It is 0 only where a row holds and is
complementary to its multiplier. The gradient is `g + J'(v + rho r)`.
"""

import math
from typing import Any

import numpy as np

from .._front.arguments.bounds import Box
from .._front.arguments.values import Vector
from .problem import Point, Problem


class Lagrangian:
    def __init__(
        self, problem: Problem, start: Point, v: Vector, rho: Vector, has_f: bool = True
    ) -> None:
        self.problem, self.v, self.rho, self.has_f = problem, v, rho, has_f
        self.last = self.lowest = self.shown = start
        self.offset = 0.0
        self.least = self.value(start)

    def show_rounding(self) -> None:
        """Add a constant as large as the terms of `v.r`. They cancel, so a value near 0 would
        otherwise seem to have digits that it lacks."""
        point = self.lowest
        terms = abs(self.v) @ (abs(self.problem.jacobian(point)) @ abs(point.x))
        self.offset = math.copysign(terms, point.f)
        self.least += self.offset

    def at(self, x: Vector) -> Point:
        """The solver starts from a point that is known, and shows and returns recent ones."""
        for point in self.last, self.lowest, self.shown:
            if np.array_equal(point.x, x):
                return point
        self.last = point = self.problem.rows_at(x.copy())
        if self.has_f and np.isfinite(point.c).all():
            self.problem.add_value(point)
        if (value := self.value(point)) <= self.least:
            self.lowest, self.least = point, value
        return point

    def targets(self, point: Point) -> Vector:
        return np.clip(point.c + self.v / self.rho, self.problem.lower, self.problem.upper)

    def residual(self, point: Point) -> Vector:
        return point.c - self.targets(point)

    def is_active(self, point: Point) -> Any:
        targets = self.targets(point)
        return (targets == self.problem.lower) | (targets == self.problem.upper)

    def goal(self, point: Point) -> Box:
        """The rows' limits, closed up to one value for each row that has a multiplier."""
        targets, is_active = self.targets(point), self.is_active(point)
        lower, upper = self.problem.lower, self.problem.upper
        return np.where(is_active, targets, lower), np.where(is_active, targets, upper)

    def multipliers(self, point: Point) -> Vector:
        """The next estimate: with these, the gradient here is that of the plain Lagrangian."""
        with np.errstate(all="ignore"):
            return np.where(self.is_active(point), self.v + self.rho * self.residual(point), 0.0)

    def value(self, point: Point) -> float:
        with np.errstate(all="ignore"):
            r = self.residual(point)
            return float(
                (point.f if self.has_f else 0.0) + r @ (self.v + self.rho * r / 2) + self.offset
            )

    def gradient(self, point: Point) -> Vector:
        g = self.problem.gradient(point) if self.has_f else 0.0
        jacobian = self.problem.jacobian(point)
        with np.errstate(all="ignore"):
            return g + self.multipliers(point) @ jacobian

    def value_at(self, x: Vector) -> float:
        return self.value(self.at(x))

    def value_and_gradient_at(self, x: Vector) -> tuple[float, Vector | None]:
        point = self.at(x)
        value = self.value(point)
        return value, self.gradient(point) if math.isfinite(value) else None
