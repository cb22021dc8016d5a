"""Gauss-Newton steps onto the constraints. They call the constraints alone, and never f."""

import numpy as np

from .._front.arguments.bounds import Box
from .penalty import Hessian
from .problem import Point, Problem
from .reading import is_finite
from .scales import Scales, tolerance

STIFFNESS = 1e12  # so that the damping matters only to rows that depend on each other
MARGIN = 1e-2  # of the tolerance: a residual that is not worth another step
PROGRESS = 0.7  # of the residual: the most that a step may leave
MOST_STEPS = 20


def project(problem: Problem, point: Point, goal: Box, scales: Scales) -> Point:
    """A point nearby whose rows are within the limits `goal`, or as close as such steps get.
    Variables that are on a bound stay there."""
    is_active = goal[0] == goal[1]
    residual = point.c - np.clip(point.c, *goal)
    for _ in range(MOST_STEPS):
        if (abs(residual) <= MARGIN * tolerance(problem, point)).all():
            break
        is_active = is_active | (residual != 0)
        rho, spread = STIFFNESS * is_active / scales.of_rows**2, scales.of_x**2
        step = Hessian(problem, point, rho, spread * problem.is_free(point.x)).step(residual)
        trial = problem.rows_at(np.clip(point.x - step, *problem.box))
        left = trial.c - np.clip(trial.c, *goal)
        is_better = scales.distance(left) < PROGRESS * scales.distance(residual)
        if not (is_better and is_finite(problem.jacobian(trial))):
            break
        point, residual = trial, left
    return point
