"""What happens after each iteration: the callback, and the options that watch the run."""

import inspect
import math
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..._extras import require
from ..._state import AT_ITERATE, START, State
from ..arguments.reading import Arguments
from ..arguments.values import Vector
from .step_tolerance import StepTolerance

HISTORY = ("fun", "gnorm", "step", "nfev", "njev", "beta", "restarted")
_UNRECORDED = {"beta": math.nan, "restarted": False}  # by the runs that format 1 holds


def wants_result(callback: Callable[..., Any] | None) -> bool:
    if callback is None:
        return False
    lazy: dict[str, Any] = {}
    if sys.version_info >= (3, 14):  # annotations may name what is not defined
        import annotationlib

        lazy["annotation_format"] = annotationlib.Format.FORWARDREF
    try:
        return set(inspect.signature(callback, **lazy).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # a builtin without a signature
        return False


def _records(history: Mapping[str, Any]) -> list[tuple[float, ...]]:
    count = len(history["fun"])
    columns = (history[key] if key in history else [_UNRECORDED[key]] * count for key in HISTORY)
    return list(zip(*columns, strict=True))


class Observer:
    """It is shown evaluated points only: the best one, when the iterate is interpolated."""

    def __init__(self, s: State, vectors: Vector, arguments: Arguments, stack: ExitStack) -> None:
        callback, options = arguments.callback, arguments.options
        self.s, self.vectors, self.box = s, vectors, arguments.box
        self.callback: Any = callback
        self.space, self.shown = arguments.objective.space, arguments.shown
        self.wants_result = wants_result(callback)
        self.points: list[Vector] | None = None
        self.records: list[tuple[float, ...]] | None = None
        self.last_shown: Vector | None = None
        self.bar = None
        earlier = options.get("resume", {}) if s.progress.phase != START else {}
        # The earlier run may have gone on from its state, after skipping a check.
        shown = s.progress.nit - earlier["nit"] or None if earlier else None
        if options.get("return_all"):
            self.points = list(earlier.get("allvecs", ()))[:shown]
        if options.get("history"):
            self.records = _records(earlier["history"])[:shown] if "history" in earlier else []
            if earlier:
                self.last_shown = earlier["state"].get("last_shown", arguments.start)
        if options.get("progress"):
            tqdm = require("tqdm.auto", "progress").tqdm
            self.bar = stack.enter_context(tqdm(initial=s.progress.nit, unit=" iterations"))
        self.period = options.get("iprint")
        self.printed: int | None = None  # the latest iteration in the table
        self.step_tolerance = None
        if options.get("xrtol"):
            self.step_tolerance = StepTolerance(s, vectors, arguments, earlier.get("state", {}))

    def __call__(self) -> None:
        run = self.s.progress
        rows, interpolated = self.s.vectors.rows, run.iterate.interpolated
        shown = run.best if interpolated else run.iterate
        x = self.vectors[rows.x_best if interpolated else rows.x]
        if self.points is not None:
            self.points.append(self.shown(x))
        if self.records is not None:
            moved = 0.0 if self.last_shown is None else self.space.distance(x, self.last_shown)
            self.last_shown, step = self.space.copy(x), run.step
            self.records.append(
                (shown.f, shown.gnorm, moved, run.nfev, run.njev, step.beta, step.restarted)
            )
        if self.period and self.period < math.inf and run.nit % self.period == 0:
            self._print(run.nit, run.nfev, shown.f, shown.gnorm)
        if run.nit:
            self._tell_user(x, shown)
        if self.step_tolerance is not None:
            self.step_tolerance()

    def _print(self, nit: int, nfev: int, f: float, gnorm: float) -> None:
        if self.printed is None:
            print(f"{'nit':>7} {'nfev':>8} {'f':>17} {'|g|':>10}")
        if nit != self.printed:
            print(f"{nit:7d} {nfev:8d} {f:17.9e} {gnorm:10.2e}", flush=True)
        self.printed = nit

    def _gradient(self, x: Vector) -> Vector:
        """At the point that is shown, or NaN if the run has none there."""
        run, rows = self.s.progress, self.s.vectors.rows
        is_best = run.iterate.interpolated or run.best.place == AT_ITERATE
        if is_best and not run.best.has_gradient:
            return x * math.nan
        g = self.vectors[rows.g_best if run.iterate.interpolated else rows.g]
        if self.box and run.precision.met_infinite_slope:  # the loop holds finite stand-ins
            return self.space.xp.where((x <= self.box[0]) | (x >= self.box[1]), math.nan, g)
        return g

    def _tell_user(self, x: Vector, shown: Any) -> None:
        if self.bar is not None:
            self.bar.set_postfix_str(f"f={shown.f:.6g}, |g|={shown.gnorm:.2e}", refresh=False)
            self.bar.update()
        try:
            if self.wants_result:
                so_far = OptimizeResult(
                    x=self.shown(x),
                    fun=shown.f,
                    jac=self.shown(self._gradient(x)),
                    nit=self.s.progress.nit,
                    nfev=self.s.progress.nfev + self.s.closing_nfev,
                )
                self.callback(intermediate_result=so_far)
            elif self.callback is not None:
                self.callback(self.shown(x))
        except StopIteration:
            self.s.halted = True

    def add_to(self, result: OptimizeResult, is_judged: bool) -> None:
        if self.step_tolerance is not None:
            self.step_tolerance.add_to(result)
        if self.period:
            returned = self.s.progress.iterate if result.success else self.s.progress.best
            self._print(result.nit, result.nfev, result.fun, returned.gnorm)
        if self.points is not None:
            result["allvecs"] = self.points or [self.space.copy(result.x)]
        if self.records is not None:
            start = result.fun, math.nan, 0.0, result.nfev, result.njev, math.nan, False
            records = self.records or [start]
            state = result.get("state", {})  # a run on other arrays leaves none
            if result.success and is_judged:  # the check ends it
                records[-1] = (*records[-1][:3], result.nfev, result.njev, *records[-1][5:])
            state.setdefault("last_shown", self.last_shown)
            columns = zip(HISTORY, zip(*records, strict=True), strict=True)
            result["history"] = {key: np.array(column) for key, column in columns}
