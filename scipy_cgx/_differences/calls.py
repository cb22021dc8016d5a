"""Python's probes. They reach the objective by the same function as the loop's calls do."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._hooks import call
from .._numba.interpreter import IeeeArithmetic, View, users_arithmetic
from .._numba.intrinsics import enter
from .._state import BOTH, State
from .._vectors import operations as vec
from .._vectors.kernels.rows import row
from . import probes, sampling
from .point import is_active, is_far_move, trust_radius
from .rows import RowSpace

Vector = NDArray[np.float64]
Ray = Callable[[float], float]  # f at a multiple of some move from x
# What Python's own functions raise outside their domain, where NumPy's give NaN or inf
OUTSIDE_DOMAIN = ArithmeticError, ValueError


class OutOfBudgetError(Exception):
    """`Sampling.halt` says which budget."""


def largest(values: NDArray[Any]) -> float:
    """The maximum, or NaN if any is. On short arrays this is several times faster than `max`."""
    return values.ravel()[values.argmax()]


class Snapshot(NamedTuple):
    """A copy of the iterate in NumPy's arrays."""

    x: Vector
    f: float
    g: Vector
    extent: Vector  # the larger of each variable's size and the distance that it has come
    box: tuple[Vector, Vector] | None
    eps: float  # the relative precision of x, as f sees it

    def multiple_within_radius(self, move: Vector) -> float:
        return 1 / largest(abs(move) / trust_radius(self.extent))

    def inside(self, x: Vector) -> Vector:
        return x.clip(*self.box) if self.box else x

    def free(self) -> Any:
        """Which variables are neither fixed nor on an active bound."""
        if self.box is None:
            return np.ones(self.x.size, bool)
        return ~is_active(self.x, self.g, *self.box) & (self.box[0] < self.box[1])


class Probes:
    """They raise `OutOfBudgetError` if they do not fit. A far one gives NaN outside f's domain."""

    def __init__(self, point: Any, rows: RowSpace, time_is_up: Callable[[], bool] | None) -> None:
        self.point, self.rows, self.time_is_up = point, rows, time_is_up
        self.s: Any = View(rows.s)
        self.run = self.s.progress

    def snapshot(self) -> Snapshot:
        rows = self.rows
        x = rows[rows.x].copy()
        extent = np.maximum(abs(x), abs(x - rows[rows.start])) if rows.start else abs(x)
        box = (rows[rows.lower], rows[rows.upper]) if rows.box else None
        return Snapshot(x, self.point.f, rows[rows.g].copy(), extent, box, self.eps)

    # These two are Python's floats, since some libraries' arrays do not mix with NumPy's.

    @property
    def eps(self) -> float:
        return float(self.point.eps)

    def rounding(self, f: float) -> float:
        return float(probes.rounding(self.point, f))

    def reserve(self, calls: int) -> None:
        if self.time_is_up:
            self.time_is_up()  # it tells the state
        if not sampling.reserve(self.s, calls):
            raise OutOfBudgetError

    def _call(self, step: float, is_far: Callable[[], bool]) -> float:
        """At the trial that is in place. The gradient is left in the row `scratch`."""
        nfev, self.point.has_strayed = self.run.nfev, True
        try:
            f = float(call(self.s, step, BOTH))
        except BaseException as error:
            self.run.nfev = nfev + 1
            if not (isinstance(error, OUTSIDE_DOMAIN) and is_far()):
                raise
            return math.nan
        vec.own_trial_gradient(self.rows.v)
        return f

    def at(self, x: Vector) -> tuple[float, Any]:
        """The value, and the gradient if the user has one and the value is finite."""
        rows, is_far = self.rows, self._is_far(x)
        self.reserve(1)
        row(rows.v, rows.x_trial, 0)[:] = x
        with IeeeArithmetic() if is_far else nullcontext():  # it silences the user's NumPy too
            f = self._call(0.0, lambda: is_far)
        has_gradient = self.point.has_gradient and math.isfinite(f)
        return f, rows[rows.scratch].copy() if has_gradient else None

    def _is_far(self, x: Vector) -> bool:
        here = self.rows[self.rows.x]
        return bool(is_far_move(x - here, here).any())

    def along_d(self, step: float) -> float:
        """At a step along the row d, in any library's arrays."""
        rows = self.rows
        self.reserve(1)
        vec.place_trial(rows.v, step)

        def is_far() -> bool:
            rows.apply(
                rows.scratch, lambda xp, d, x: is_far_move(float(step) * d, x), rows.d, rows.x
            )
            return rows.largest(rows.scratch) > 0

        return self._call(step, is_far)

    def ray(self, step: float) -> float:
        """The same for a ray, which is followed so far that NumPy's warnings would mislead."""
        with IeeeArithmetic():
            return self.along_d(step)

    def along_axes(self, x: Vector, nodes: Vector) -> Vector:
        """f at x with each variable at its node in turn, wherever that moves it."""
        rows = self.rows
        self.s.call.is_far = self._is_far(x) or self._is_far(nodes)
        rows[rows.x_trial][:], rows[rows.nodes][:] = x, nodes
        with users_arithmetic():
            enter(sampling.ALONG_AXES.address, rows.s)
        self.reserve(0)
        return rows[rows.nodes + 1]


def excusing(s: State, hook: Callable[[], None]) -> Callable[[], None]:
    """The objective's hook, for the far probes of compiled code."""

    def far() -> None:
        try:
            with np.errstate(all="ignore"):
                hook()
        except OUTSIDE_DOMAIN:
            s.call.value = math.nan

    return far
