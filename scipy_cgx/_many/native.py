"""A jitted objective's problems, handed to the driver.

The objective is wrapped so that it finds its own data by an index, which the driver counts up. To
the loop, all the problems then have the same function and the same arguments.
"""

import ctypes
import functools
import math
from collections.abc import Generator
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted, overload, register_jitable

from .._front.arguments.reading import Arguments
from .._front.running.native import PLAIN_ARRAYS
from .._front.running.plan import Plan
from .._front.running.run import Run
from .._numba.interpreter import INTERPRETED
from .._numba.intrinsics import call_at
from .._numba.records import address
from .._state import COMPLEX_STEP
from .clock import Clock, SharedDeadline
from .driver import DRIVER, Series
from .problems import Problems
from .table import Table


def _items(each: tuple[Any, ...], k: int) -> Any:
    """The kth row of each array. Beside each is a row, whose type says how NumPy lays them out.

    numba takes a row for contiguous only if the whole is, and may then sum in another order.
    """


# Under NUMBA_DEBUGINFO, numba would warn that it cannot find the line of each lambda.
@overload(_items, strict=False, jit_options={"debug": False})
def _compiled_items(each: Any, k: Any) -> Any:
    if not len(each):
        return lambda each, k: ()
    layout = getattr(each[0][1], "layout", None)
    view = {"C": np.ascontiguousarray, "F": np.asfortranarray}.get(layout or "A", _as_it_is)
    return lambda each, k: (view(each[0][0][k]),) + _items(each[1:], k)  # noqa: RUF005


@register_jitable
def _as_it_is(row: Any) -> Any:
    return row


class _Indexed:
    """A function's wrapper. It holds the machine code, so it lasts until that is recompiled."""

    def __init__(self, function: Any) -> None:
        self.function, self.wrapper = function, None
        self.versions: list[Any] = []

    def current(self) -> Any:
        function, versions = self.function, list(self.function.overloads.values())
        recompiled = self.versions and not any(each is self.versions[0] for each in versions)
        if self.wrapper is None or recompiled:
            self.wrapper = numba.njit(
                lambda x, index, args, each: function(x, *(args + _items(each, index[0]))),
                debug=False,
            )
        self.versions = versions
        return self.wrapper


_indexed = functools.lru_cache(maxsize=128)(_Indexed)


def _wrappers(arguments: Arguments) -> dict[str, Any]:
    functions = {"fun": arguments.objective.fun, "jac": arguments.objective.jac}
    return {name: _indexed(f).current() for name, f in functions.items() if callable(f)}


def may_drive(plan: Plan, arguments: Arguments, problems: Problems) -> bool:
    settings, (fun, jac, *_) = plan.state.settings, arguments.objective
    needs_python = settings.scheme == COMPLEX_STEP or arguments.form
    return (
        not (INTERPRETED or needs_python)
        and not any(map(arguments.options.get, ("xrtol", "check_gradient", "measure_hessian")))
        and is_jitted(fun)
        and (is_jitted(jac) or not callable(jac))
        and all(type(data) in PLAIN_ARRAYS for data in problems.each)
    )


class Carrier:
    """One run's memory and hooks, which the driver uses for each problem in turn."""

    def __init__(self, plan: Plan, arguments: Arguments, problems: Problems, clock: Clock) -> None:
        self.driver, self.index = DRIVER.address, np.zeros(1, np.int64)
        self.starts = starts = np.array(problems.starts, float, order="C")
        self.problems, boxes = problems, problems.boxes
        self.limits: Any = -math.inf, math.inf
        if arguments.box:
            finite = np.isfinite(starts).all(axis=1, keepdims=True)
            self.limits = arguments.box if boxes is None else (boxes[:, 0], boxes[:, 1])
            np.clip(starts, *self.limits, out=starts, where=finite)
        each = tuple((data, data[0]) for data in map(np.asarray, problems.each))
        args = self.index, arguments.objective.args, each
        objective = arguments.objective._replace(args=args, **_wrappers(arguments))
        self.plan, self.arguments, self.clock = plan, arguments._replace(objective=objective), clock
        self.series = series = Series(count=problems.size, row_count=plan.row_count)
        series.solver, series.index, series.starts = (
            plan.solver,
            *map(address, (self.index, starts)),
        )
        if arguments.box and boxes is not None:
            series.boxes = address(boxes)
        self._renew()
        _wrappers(arguments)  # to note the versions that were compiled just now

    def _renew(self) -> None:
        self.run = run = Driven(self.plan, self.arguments)
        run.deadline, run.before_skipping = SharedDeadline(run.s, self.clock), lambda run: None
        run.connect()
        run.s.releases_gil, run.is_driven = False, True  # the driver releases it
        self.series.fresh, self.series.state = run.s, ctypes.addressof(run.s)
        self.series.work_doubles = 0 if run.work.vectors is None else run.work.vectors.size

    @property
    def is_native(self) -> bool:
        return bool(self.series.fresh.hooks.native_objective)

    def unfinished(self, table: Table) -> Generator[tuple[int, Run], None, None]:
        """Fill the table, but for the problems that need Python. Yield their rows and runs."""
        series, curvatures = self.series, np.full(table.hess_inv.shape[:2], math.nan)
        rescaled_at = np.zeros(series.count, np.int64)
        for name in "x", "jac", "fun", "nit", "nfev", "njev", "ending":
            setattr(series, name, address(getattr(table, name)))
        series.rescaled_at = address(rescaled_at)
        if curvatures.size:
            series.bases, series.curvatures = address(table.hess_inv), address(curvatures)
        try:
            while self._drive():
                k, run = int(self.index[0]), self.run
                box = self.problems.own_box(k) or self.arguments.box
                run.arguments = self.arguments._replace(start=self.starts[k], box=box)
                yield k, run
                self.index += 1
                self._renew()
        finally:
            table.describe_driven(rescaled_at, curvatures, *self.limits)

    def _drive(self) -> bool:
        try:
            return bool(call_at(self.driver, self.series))
        except BaseException as error:
            if not self.run.s.raised:  # a signal came between two problems
                raise
            self.run.error = error
            return True


class Driven(Run):
    """A run that the driver connects, and takes through its first entry into the loop."""

    is_driven = False
    error: BaseException | None = None

    def connect(self) -> None:
        if not self.is_driven:
            super().connect()

    def enter_loop(self) -> None:
        was_driven, self.is_driven, error, self.error = self.is_driven, False, self.error, None
        if error:
            raise error
        if not was_driven:
            super().enter_loop()
