"""The iterations of the whole solve: their count and budget, the callback, and the options that
watch a run. All of them see the user's own f, never the penalised one."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._extras import require
from .._front.arguments.options import default_maxiter
from .._front.arguments.values import Vector
from .._front.running.observer import HISTORY, wants_result
from .problem import Halt, Point, Problem


class Observer:
    def __init__(self, problem: Problem, stack: ExitStack) -> None:
        options, self.callback = problem.options, problem.arguments.callback
        self.problem, self.wants_result = problem, wants_result(self.callback)
        self.maxiter = options.get("maxiter", default_maxiter(problem.x0.size))
        self.nit = self.nrestart = 0
        self.last, self.period = problem.start, options.get("iprint")
        self.points = [problem.arguments.shown(problem.x0)] if options.get("return_all") else None
        self.records: list[dict[str, Any]] = []
        self.printed = -1  # the latest iteration in the table
        self.bar = None
        if options.get("progress"):
            tqdm = require("tqdm.auto", "progress").tqdm
            self.bar = stack.enter_context(tqdm(unit=" iterations"))

    def _record(self, point: Point, v: Vector) -> dict[str, Any]:
        problem, step = self.problem, float(np.linalg.norm(point.x - self.last.x))
        figures = (
            point.f,
            problem.gnorm(point, v),
            step,
            problem.nfev,
            problem.njev,
            math.nan,
            False,
        )
        return dict(zip(HISTORY, figures, strict=True), constr_violation=point.worst)

    def _print(self, point: Point, v: Vector) -> None:
        if self.printed < 0:
            print(f"{'nit':>7} {'nfev':>8} {'f':>17} {'|g|':>10} {'violation':>10}")
        if self.printed != self.nit:
            figures = f"{point.f:17.9e} {self.problem.gnorm(point, v):10.2e} {point.worst:10.2e}"
            print(f"{self.nit:7d} {self.problem.nfev:8d} {figures}", flush=True)
        self.printed = self.nit

    def note(self, point: Point, v: Vector) -> None:
        if self.problem.options.get("history"):
            self.records.append(self._record(point, v))
        if self.period and self.period < math.inf and self.nit % self.period == 0:
            self._print(point, v)
        self.last = point

    def count(self, point: Point, v: Vector) -> None:
        """One more iteration, which has led to this point."""
        if self.nit >= self.maxiter:
            raise Halt("maxiter")
        self.nit += 1
        self.note(point, v)
        shown = self.problem.arguments.shown
        if self.points is not None:
            self.points.append(shown(point.x))
        if self.bar is not None:
            self.bar.set_postfix_str(f"f={point.f:.6g}, violation={point.worst:.2e}", refresh=False)
            self.bar.update()
        try:
            if self.callback and self.wants_result:
                self.callback(intermediate_result=self.describe(point))
            elif self.callback:
                self.callback(shown(point.x))
        except StopIteration:
            raise Halt("callback") from None

    def describe(self, point: Point) -> OptimizeResult:
        problem, shown = self.problem, self.problem.arguments.shown
        return OptimizeResult(
            fun=np.float64(point.f),
            x=shown(point.x),
            jac=shown(point.x * math.nan if point.g is None else point.g),
            nit=self.nit,
            nfev=problem.nfev,
            constr_violation=point.worst,
        )

    def add_run(self, first: int, result: Mapping[str, Any]) -> None:
        """Take what only the solver knows of the iterations that followed the `first`."""
        self.nrestart += result.get("nrestart", 0)
        for key in ("beta", "restarted") if "history" in result else ():
            for record, value in zip(
                self.records[first + 1 :], result["history"][key][1:], strict=False
            ):
                record[key] = value

    def add_to(self, result: OptimizeResult, point: Point, v: Vector) -> None:
        result.update(njev=self.problem.njev, nrestart=self.nrestart)
        if self.period:
            self._print(point, v)
        if self.points is not None:
            result["allvecs"] = self.points
        if self.problem.options.get("history"):
            records = self.records or [self._record(point, v)]
            if result.success:  # the verdict ends it
                records[-1].update(nfev=result.nfev, njev=result.njev)
            result["history"] = {key: np.array([r[key] for r in records]) for key in records[0]}
