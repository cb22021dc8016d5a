"""f and the rows at a point. Every call of the user's functions is made here, and counted."""

import functools
import math
from contextlib import ExitStack
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from .._differences.gradient_check import check_gradient
from .._front.arguments.reading import Arguments
from .._front.arguments.values import Vector, returned_scalar
from .._front.running.batches import IMAGINARY_STEP, imaginary_part
from .._state import CENTRAL, COMPLEX_STEP
from .._workers import objective_pool
from .differences import Differences
from .factoring import Factoring
from .reading import Constraint, Matrix

DENSE_UP_TO = 20_000  # entries of a Jacobian: sparse arithmetic costs more than so few zeros
SPARSE_BELOW = 0.1  # the share of a larger one's entries that are not zero


class Halt(Exception):
    """It ends the whole solve, through any inner one. Its argument is the result's `reason`."""


@dataclass
class Point:
    """The derivatives are filled in when they are first needed."""

    x: Vector
    c: Vector
    violation: Vector  # of each row
    f: float = math.nan
    g: Any = None
    jacobian: Matrix = None

    @property
    def worst(self) -> float:
        return float(self.violation.max(initial=0.0))


def _stack(blocks: list[Matrix], n: int) -> Matrix:
    size = n * sum(block.shape[0] for block in blocks)
    if size > DENSE_UP_TO:
        entries = sum(b.nnz if sparse.issparse(b) else np.count_nonzero(b) for b in blocks)
        if entries < SPARSE_BELOW * size:
            blocks = [sparse.csr_array(block) for block in blocks]
            return sparse.csr_array(sparse.vstack(blocks)) if len(blocks) > 1 else blocks[0]
    return np.concatenate([b.toarray() if sparse.issparse(b) else b for b in blocks])


class Problem:
    def __init__(
        self, arguments: Arguments, constraints: list[Constraint], stack: ExitStack
    ) -> None:
        self.arguments, self.constraints = arguments, constraints
        self.objective, self.options, n = (
            arguments.objective,
            arguments.options,
            arguments.start.size,
        )
        lower, upper = arguments.box or (-math.inf, math.inf)
        self.box = np.full(n, lower), np.full(n, upper)
        self.x0 = np.clip(arguments.start.astype(float), *self.box)
        self.nfev = self.njev = 0
        self.latest: Point | None = None  # at which f was last called
        self.users_errstate: Any = np.geterr()  # our own arithmetic may overflow in silence
        self.maxfun = self.options.get("maxfun", math.inf)
        self.deadline = perf_counter() + self.options.get("maxtime", math.inf)

        values = [one.values(arguments.shown(self.x0), None) for one in constraints]
        self.counts = [part.size for part in values]
        limits = [
            np.broadcast_arrays(one.lower, one.upper, c)[:2]
            for one, c in zip(constraints, values, strict=True)
        ]
        self.lower, self.upper = np.concatenate(limits, axis=1)
        self.limits = self.lower, self.upper
        self.start = self.best = self._point(self.x0, np.concatenate(values))
        self.largest = abs(self.x0)  # of each variable, between the solver's runs
        self.first_terms = np.zeros(self.lower.size)  # the first size of each row, other than 0
        self.tolerance: Any = 0.0  # the violation up to which a point can be the best by its f

        fun, args = self.objective.fun, self.objective.args
        self.evaluate = stack.enter_context(
            objective_pool(self.options.get("workers"), fun, args, n)
        )
        self.of_f = Differences(self._sample_f, self.x0, self.box)
        self.of_rows: dict[int, Differences] = {}
        self.is_linear = not any(one.jac is None or callable(one.jac) for one in constraints)
        self.has_gradient = (
            self.objective.jac is not None or self.options.get("finite_diff") == COMPLEX_STEP
        )
        self.wants_central = True  # differences of f: forward ones serve while x is on its way
        self.factoring = Factoring()

    def split(self, rows: Vector) -> list[Vector]:
        """An array for each constraint."""
        return np.split(rows, np.cumsum(self.counts)[:-1])

    def _point(self, x: Vector, c: Vector) -> Point:
        with np.errstate(invalid="ignore"):
            return Point(x, c, abs(c - np.clip(c, self.lower, self.upper)))

    def is_bound_active(self, x: Vector, g: Vector) -> Any:
        """Whether each variable is on a bound, and its slope keeps it there."""
        return ((x <= self.box[0]) & (g >= 0)) | ((x >= self.box[1]) & (g <= 0))

    def gaps(self, point: Point) -> Vector:
        """From each row to the nearer of its limits."""
        return np.minimum(abs(point.c - self.lower), abs(point.c - self.upper))

    def is_free(self, x: Vector) -> Any:
        return (self.box[0] < x) & (x < self.box[1])

    def is_late(self) -> bool:
        return perf_counter() >= self.deadline

    def _afford(self, calls: int) -> None:
        if self.nfev + calls > self.maxfun:
            raise Halt("maxfun")
        if self.nfev and self.is_late():
            raise Halt("maxtime")

    def rows_at(self, x: Vector) -> Point:
        """A point without f."""
        self._afford(0)
        pairs = zip(self.constraints, self.counts, strict=True)
        values = [one.values(self.arguments.shown(x), count) for one, count in pairs]
        return self._point(x, np.concatenate(values))

    def add_value(self, point: Point) -> Point:
        if math.isnan(point.f):
            self._afford(1)
            self.nfev += 1
            self.njev += self.objective.jac is True
            point.f, point.g = self.objective.value_and_gradient(point.x.copy())
            self.njev += callable(self.objective.jac) and point.g is not None
            self.latest, self.best = point, min(self.best, point, key=self._rank)
        return point

    def _rank(self, point: Point) -> tuple[float, float]:
        """Feasible points by f, and then the others by their violation."""
        worst = 0.0 if (point.violation <= self.tolerance).all() else point.worst
        return (worst, point.f) if math.isfinite(worst + point.f) else (math.inf, math.inf)

    def _sample_f(self, x: Vector, changes: list[Any], read: Any = returned_scalar) -> Vector:
        self._afford(len(changes))
        values = self.evaluate(x, changes, self.is_late)
        self.nfev, self.latest = self.nfev + len(values), None
        if len(values) < len(changes):
            raise Halt("maxtime")
        return np.array([read(value) for value in values])

    def _sample_rows(self, i: int, x: Vector, changes: list[Any]) -> Vector:
        values = []
        for index, value in changes:
            self._afford(0)
            node = self.arguments.shown(x)
            node.reshape(-1)[index] = value
            values.append(self.constraints[i].values(node, self.counts[i]))
        return np.array(values)

    def gradient(self, point: Point) -> Vector:
        if point.g is None:
            point.g = self._estimate_gradient(point.x, np.array([point.f]))
            self.njev += 1
        return point.g

    def gradient_of_lagrangian(self, point: Point, v: Vector) -> Vector:
        with np.errstate(all="ignore"):
            return self.gradient(point) + v @ self.jacobian(point)

    def gnorm(self, point: Point, v: Vector) -> float:
        """The norm of that, projected on the bounds. It is NaN if it would take more calls."""
        if point.g is None or point.jacobian is None:
            return math.nan
        g = np.clip(
            self.gradient_of_lagrangian(point, v), point.x - self.box[1], point.x - self.box[0]
        )
        return float(np.linalg.norm(g, self.options.get("norm", math.inf)))

    def check_gradient(self) -> None:
        """If the option asks for it."""
        if self.options.get("check_gradient") and self.add_value(self.start).g is not None:
            start = self.start
            check_gradient(
                lambda x: self.add_value(self.rows_at(x)).f, start.x, start.f, start.g, self.box, ""
            )

    def finite_gradient(self, point: Point) -> Vector:
        """With 0 for a slope that is infinite, as that of a square root is on its bound."""
        g = self.gradient(point)
        return np.where(np.isfinite(g), g, 0.0)

    def _estimate_gradient(self, x: Vector, f: Vector) -> Vector:
        options, scheme = self.options, self.options.get("finite_diff")
        if scheme == COMPLEX_STEP:
            changes = list(enumerate(x + 1j * IMAGINARY_STEP))
            return self._sample_f(x.astype(complex), changes, imaginary_part) / IMAGINARY_STEP
        steps = options.get("eps")
        if steps is None and "finite_diff_rel_step" in options:
            steps = options["finite_diff_rel_step"] * np.where(x == 0, 1.0, abs(x))
        is_central = self.wants_central if scheme is None else scheme == CENTRAL
        return (self.of_f.central if is_central else self.of_f.forward)(x, f, steps)[0]

    def jacobian(self, point: Point) -> Matrix:
        if point.jacobian is None and self.is_linear:
            point.jacobian = self.start.jacobian
        if point.jacobian is None:
            blocks = [self._block(i, point) for i in range(len(self.constraints))]
            point.jacobian = _stack(blocks, point.x.size)
        return point.jacobian

    def _block(self, i: int, point: Point) -> Matrix:
        """Differences also stand in for an infinite slope, such as a square root's on its bound."""
        if self.constraints[i].jac is not None:
            block = self.constraints[i].jacobian(self.arguments.shown(point.x), self.counts[i])
            if sparse.issparse(block) or not np.isinf(block).any():
                return block
        if i not in self.of_rows:
            sample = functools.partial(self._sample_rows, i)
            self.of_rows[i] = Differences(sample, self.x0, self.box)
        return self.of_rows[i].central_unless_linear(point.x, self.split(point.c)[i])
