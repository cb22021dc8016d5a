"""Python's calls of the objective during a check: counted, and within the budgets."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._hooks import note_precision, value_at
from .._numba.interpreter import View, users_arithmetic
from .._numba.intrinsics import enter
from .._state import BOTH, State
from .._vectors import operations as vec
from . import probes as compiled
from . import sampling
from . import work as layout
from .point import Point, Vector

Objective = Callable[[Vector], tuple[float, Vector | None]]
Ray = Callable[[float], float]  # f at a multiple of some move from x
# What Python's own functions raise outside their domain, where NumPy's give NaN or inf
OUTSIDE_DOMAIN = ArithmeticError, ValueError


class OutOfBudgetError(Exception):
    """`Sampling.halt` says which."""


class Probes:
    """As in `_differences/sampling.py`, f need not be defined at a far one."""

    def __init__(
        self, s: State, objective: Objective, time_is_up: Callable[[], bool] | None
    ) -> None:
        self.s, self.run, self.objective, self.time_is_up = s, s.progress, objective, time_is_up
        self.have_gradient = not s.settings.scheme
        self.is_joint = self.have_gradient and not s.settings.separate_jac
        self.gradients: dict[float, Any] = {}  # at the points of the latest ray, by their multiples

    def rounding(self, f: float) -> float:
        return compiled.rounding(self.s, f)

    def x_eps(self) -> float:
        return compiled.x_eps(self.s)

    def reserve(self, calls: int) -> None:
        if self.time_is_up:
            self.time_is_up()  # it tells the state
        if not sampling.reserve(self.s, calls):
            raise OutOfBudgetError

    def at(self, point: Point, x: Vector) -> tuple[float, Any]:
        """The value, and the gradient if the user has one and the value is finite."""
        self.reserve(1)
        self.s.exam.has_strayed, self.run.nfev = True, self.run.nfev + 1
        self.run.njev += self.is_joint
        if point.is_far(x):
            try:
                f, g = self.objective(x.copy())
            except OUTSIDE_DOMAIN:
                return math.nan, None
        else:
            with users_arithmetic():
                f, g = self.objective(x.copy())
        self.run.njev += g is not None and not self.is_joint
        note_precision(self.run.precision, f)
        return f, g

    def ray(self, point: Point, move: Vector) -> Ray:
        def value(t: float) -> float:
            f, self.gradients[t] = self.at(point, point.inside(point.x + t * move))
            return f

        self.gradients = {}
        return value

    def along_axes(self, point: Point, x: Vector, nodes: Vector, store: Any) -> Vector:
        """f at x with each variable at its node in turn, where that moves it."""
        s, rows = self.s, self.s.vectors.rows
        store[rows.x_trial], store[rows.nodes] = x, nodes
        s.call.is_far = point.is_far(x) or point.is_far(nodes)
        with users_arithmetic():
            enter(sampling.ALONG_AXES.address, s)
        self.reserve(0)
        return store[rows.nodes + 1]

    def along_d(self, step: float) -> float:
        """At a step along the loop's direction, in any library. It leaves g in `scratch`."""
        self.reserve(1)
        s: Any = View(self.s)
        nfev, self.s.exam.has_strayed = self.run.nfev, True
        try:
            f = float(value_at(s, step, BOTH))
        except BaseException as error:
            self.run.nfev = nfev + 1
            if not isinstance(error, OUTSIDE_DOMAIN):
                raise
            if abs(step) * vec.relative_speed(s.vectors, 0.0) <= layout.NEARBY:
                raise
            return math.nan
        vec.own_trial_gradient(s.vectors)
        return f


def excusing(s: State, hook: Callable[[], None]) -> Callable[[], None]:
    """The objective's hook, for the compiled check's far probes."""

    def far() -> None:
        try:
            with np.errstate(all="ignore"):
                hook()
        except OUTSIDE_DOMAIN:
            s.call.value = math.nan

    return far
