"""A check's calls of the objective: counted, within the budgets, and perhaps on workers."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from .._loop.first_trial import CHANCE_SINGLES
from .._loop.objective import note_precision, value_at
from .._numba.interpreter import View, users_arithmetic
from .._state import BOTH, MAXFUN, MAXTIME, SINGLE_EPS, State
from .._vectors import operations as vec
from .decision import Figures, first_figures
from .point import NEARBY, Point, Vector

if TYPE_CHECKING:
    from .given import Hessians

Change = tuple[Any, Any]  # stands for a copy of x with `x[index] = value`
Objective = Callable[[Vector], tuple[float, Vector | None]]
Batch = Callable[[Vector, Sequence[Change]], list[float]]
Ray = Callable[[float], float]  # f at a multiple of some move from x
EVERY = slice(None)
# What Python's own functions raise outside their domain, where NumPy's give NaN or inf
OUTSIDE_DOMAIN = ArithmeticError, ValueError


class OutOfBudgetError(Exception):
    def __init__(self, status: int) -> None:
        self.status = status


class Probes:
    """A probe is far if it may move a variable by more than `NEARBY`. The run has no cause to go
    there, so f need not be defined there, and NumPy's warnings are off."""

    hessians: "Hessians | None" = None  # the user's, if the run may use them

    def __init__(
        self,
        s: State,
        objective: Objective,
        batch: Batch | None,
        time_is_up: Callable[[], bool] | None,
    ) -> None:
        self.s, self.run = s, s.progress
        self.objective, self.batch, self.time_is_up = objective, batch, time_is_up
        self.have_gradient = not s.settings.scheme
        self.is_joint = self.have_gradient and not s.settings.separate_jac
        self.gradients: dict[float, Any] = {}  # at the points of the latest ray, by their multiples
        self.forget()

    def forget(self) -> None:
        self.has_strayed = False  # beyond the intervals along the axes
        self.lowest: tuple[float, Any] = math.inf, None  # of the probes that were not far

    def rounding(self, f: float) -> float:
        return (SINGLE_EPS if self.is_single() else self.run.precision.eps) * abs(f)

    def figures(self, noise: float, stalls: int) -> Figures:
        run, f = self.run, self.run.iterate.f
        noise = max(noise, self.rounding(f))
        return first_figures(f, max(run.f_start - f, 0.0), run.iterate.gnorm, noise, stalls)

    def is_single(self) -> bool:
        return self.run.precision.single and self.run.nfev > CHANCE_SINGLES

    def x_eps(self) -> float:
        """An f that is always a float32 has probably rounded x to one as well. Differences of
        values find that out for themselves; those of gradients must be told."""
        return SINGLE_EPS if self.have_gradient and self.is_single() else self.run.precision.eps

    def reserve(self, calls: int) -> None:
        if self.run.nfev + self.s.closing_nfev + calls > self.s.settings.maxfun:
            raise OutOfBudgetError(MAXFUN)
        if self.time_is_up and self.time_is_up():
            raise OutOfBudgetError(MAXTIME)

    def at(self, x: Vector, changes: Sequence[Change], far: bool) -> list[tuple[float, Any]]:
        """Each point's value, and its gradient if the user has one and the value is finite."""
        self.reserve(len(changes))
        if far:
            self.has_strayed = True
            found = self._call(x, changes, OUTSIDE_DOMAIN)
        else:
            with users_arithmetic():
                found = self._share(x, changes) if self.batch else self._call(x, changes, ())
            for (f, _), change in zip(found, changes, strict=True):
                if f < self.lowest[0]:
                    self.lowest = f, change
        precision = self.run.precision
        for f, _ in found if precision.single else ():
            note_precision(precision, f)
        return found

    def at_point(self, point: Point, x: Vector) -> tuple[float, Any]:
        self.has_strayed = True
        return self.at(x, [(EVERY, x)], point.is_far(x))[0]

    def ray(self, point: Point, move: Vector) -> Ray:
        def value(t: float) -> float:
            f, self.gradients[t] = self.at_point(point, point.inside(point.x + t * move))
            return f

        self.gradients = {}
        return value

    def along_d(self, step: float) -> float:
        """At a step along the loop's direction, in any library. It leaves g in `scratch`."""
        self.reserve(1)
        s: Any = View(self.s)
        nfev = self.run.nfev
        try:
            f = float(value_at(s, step, BOTH))
        except BaseException as error:
            self.run.nfev = nfev + 1
            if not isinstance(error, OUTSIDE_DOMAIN):
                raise
            if abs(step) * vec.relative_speed(s.vectors, 0.0) <= NEARBY:
                raise
            return math.nan
        vec.own_trial_gradient(s.vectors)
        return f

    def _share(self, x: Vector, changes: Sequence[Change]) -> list[tuple[float, Any]]:
        assert self.batch is not None
        values = self.batch(x, changes)
        self.run.nfev += len(values)
        if len(values) < len(changes):
            raise OutOfBudgetError(MAXTIME)
        return [(f, None) for f in values]

    def _call(self, x: Vector, changes: Sequence[Change], excused: Any) -> list[tuple[float, Any]]:
        objective, time_is_up, calls = self.objective, self.time_is_up, 0
        found: list[tuple[float, Any]] = []
        try:
            for index, value in changes:
                if time_is_up and time_is_up():
                    raise OutOfBudgetError(MAXTIME)
                node = x.copy()
                node[index], calls = value, calls + 1
                try:
                    found.append(objective(node))
                except excused:
                    found.append((math.nan, None))
        finally:
            self.run.nfev += calls
            if self.have_gradient:
                self.run.njev += calls if self.is_joint else sum(g is not None for _, g in found)
        return found
