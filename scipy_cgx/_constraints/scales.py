"""The sizes of the variables and the rows at a point. They make the method free of units."""

from typing import Any

import numpy as np
from scipy import sparse

from .._front.arguments.bounds import Box
from .._front.arguments.values import Vector
from .._state import EPS
from .problem import Point, Problem
from .reading import Matrix, times

FEASIBLE = 1e-8  # a row may be violated by what this relative change of x would mend
ROUNDINGS = 100  # of a row's terms: a violation that arithmetic alone may leave
SHRINKAGE = 1e-3  # of its largest size so far: a variable below that is taken to be going to 0
VANISHING = 1e-6  # of their first size: the terms of a row are taken to be going to 0 below that
OUTWEIGHS = 3.0  # the factor by which a variable may dominate a function before it is scaled
BETTER_FIT = 1.5  # the factor by which sizes that differ must beat equal ones


def _largest(matrix: Matrix, axis: int) -> Vector:
    return (
        matrix.max(axis).toarray().ravel()
        if sparse.issparse(matrix)
        else matrix.max(axis, initial=0)
    )


def _influence(slopes: Matrix, sizes: Vector, gaps: Vector) -> Vector:
    """Each variable's largest slope in any row, relative to that row's largest term."""
    terms = np.maximum(_largest(times(slopes, sizes), 1), gaps)
    return _largest(times(slopes, 1 / np.where(terms > 0, terms, np.inf)[:, None]), 0)


def _terms(problem: Problem, point: Point) -> Vector:
    """The size of each row's terms. If they are all going to 0, their earlier size must serve."""
    slopes = abs(problem.jacobian(point))
    earlier = np.minimum(slopes @ problem.largest, problem.first_terms)
    return np.maximum(slopes @ abs(point.x), VANISHING * earlier)


def rounding(problem: Problem, point: Point) -> Vector:
    """The error that arithmetic alone may leave in each row."""
    return ROUNDINGS * EPS * (_terms(problem, point) + abs(point.c))


def tolerance(problem: Problem, point: Point, heeds_ctol: bool = True) -> Vector:
    """The violation that each row may have. The size of x may be an offset, so the distance that
    it has come is a limit too."""
    if heeds_ctol and "ctol" in problem.options:
        return np.full(point.c.size, problem.options["ctol"])
    terms, travel = _terms(problem, point), abs(problem.jacobian(point)) @ abs(point.x - problem.x0)
    return FEASIBLE * np.minimum(terms, travel) + ROUNDINGS * EPS * (terms + abs(point.c))


def remember(problem: Problem, point: Point) -> None:
    """Take the sizes at a point that the run has come to."""
    problem.largest = np.maximum(problem.largest, abs(point.x))
    is_first = problem.first_terms == 0
    problem.first_terms[is_first] = _terms(problem, point)[is_first]
    problem.tolerance = tolerance(problem, point)


def holds(problem: Problem, point: Point, limits: Box) -> bool:
    """Whether the rows are within these limits, to their tolerance."""
    return bool((abs(point.c - np.clip(point.c, *limits)) <= tolerance(problem, point)).all())


class Scales:
    """`of_x` is a typical size for each variable, and `length` that of x in those units.
    `of_rows` is the length of each row's gradient in the same units, and `steepness` that of
    f's gradient over `length`.

    `secant` is the latest step, and the change over it of the Lagrangian's gradient.
    """

    def __init__(self, problem: Problem, point: Point, secant: Any, has_f: bool = True) -> None:
        slopes = abs(problem.jacobian(point))
        sizes = np.maximum(abs(point.x), SHRINKAGE * problem.largest)
        gaps = problem.gaps(point)
        gaps[np.isinf(gaps)] = 0.0
        # A small value need not mean a small unit. So each variable is taken to be as large as
        # the largest, unless it would then outweigh all the other terms of f or of some row.
        g = problem.finite_gradient(point) if has_f else 0.0 * sizes
        equal = np.full(sizes.size, sizes.max() or 1.0)
        influence = np.maximum(
            _influence(slopes, sizes, gaps), _influence(abs(g)[None], sizes, np.zeros(1))
        )
        self.of_x = 1 / np.maximum(influence / OUTWEIGHS, 1 / equal)
        if secant is not None and secant[0] @ secant[1]:
            # The product of the two lengths is least in units that make the two vectors parallel.
            # The last choice suits a curvature of 1 / x, which entropies and likelihoods have.
            choices = [equal, self.of_x, np.sqrt(sizes / equal).clip(SHRINKAGE) * equal]
            misfits = [
                np.linalg.norm(secant[0] / c) * np.linalg.norm(secant[1] * c) for c in choices
            ]
            self.of_x = choices[int(np.argmin(misfits * np.array([1, BETTER_FIT, BETTER_FIT])))]
        self.length = max(self.norm(sizes), 1.0)
        self.steepness = self.slope(g) / self.length
        scaled = times(slopes, self.of_x)
        norms = np.sqrt((scaled * scaled) @ np.ones(sizes.size))
        # Where a row is flat, as at the centre of a ball, its distance from its limit serves.
        norms = np.maximum(norms, gaps / self.length)
        self.of_rows = np.where(norms > 0, norms, 1.0)

    def norm(self, step: Vector) -> float:
        return float(np.linalg.norm(step / self.of_x))

    def slope(self, gradient: Vector) -> float:
        return float(np.linalg.norm(gradient * self.of_x))

    def distance(self, residual: Vector) -> float:
        """Roughly the step that would remove it, relative to the length of x."""
        return float(np.linalg.norm(residual / self.of_rows)) / self.length
