"""One method on one problem: counting its calls, stopping it and judging where it ended."""

import contextlib
import math
import time
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from ..problems._problem import Problem, Vector
from ._entrants import Entrant
from ._rules import Rules
from ._table import Row, identify, one_line

_CENTRAL_STEP = np.finfo(float).eps ** (1 / 3)


class _OutOfCalls(BaseException):
    """Not an Exception, so that a method's own error handling lets it through."""


def _central_differences(problem: Problem, x: Vector) -> Vector:
    gradient, box = np.empty(x.size), problem.bounds
    lower, upper = (box.lb, box.ub) if box else np.outer([-math.inf, math.inf], np.ones(x.size))
    for i in range(x.size):
        above, below = x.copy(), x.copy()
        above[i] = min(x[i] + _CENTRAL_STEP * max(1, abs(x[i])), upper[i])
        below[i] = max(x[i] - _CENTRAL_STEP * max(1, abs(x[i])), lower[i])
        width = above[i] - below[i]
        gradient[i] = (_value(problem, above) - _value(problem, below)) / width if width else 0
    return gradient


def _clocks() -> Vector:
    return np.array([time.perf_counter(), time.process_time()])


def _value(problem: Problem, x: Vector) -> float:
    return float(np.asarray(problem.fun(x)).item())


def _field(result: Any, name: str) -> Any:
    return result.get(name) if isinstance(result, Mapping) else getattr(result, name, None)


class _Referee:
    """Its own evaluations of the problem are neither counted nor timed."""

    def __init__(self, entrant: Entrant, problem: Problem, rules: Rules) -> None:
        self.entrant, self.problem, self.rules = entrant, problem, rules
        self.nfev = self.njev = self.nit = 0
        self.seconds = np.zeros(2)  # by each of the clocks
        self.iterate: Vector | None = None  # the last that the callback saw
        self.has_stopped_it = self.ran_out = False

    def gnorm(self, x: Vector) -> float:
        problem = self.problem
        gradient = problem.jac(x.copy()) if problem.jac else _central_differences(problem, x)
        gradient = np.ravel(gradient)
        if problem.bounds:  # x - clip(x - g), in a form that does not round a small g away
            gradient = gradient.clip(x - problem.bounds.ub, x - problem.bounds.lb)
        return float(np.linalg.norm(gradient, self.rules.norm))

    def fun(self, x: Vector) -> Any:
        self._admit(self.nfev)
        self.nfev += 1
        return self.problem.fun(x)

    def jac(self, x: Vector) -> Any:
        assert self.problem.jac
        self._admit(self.njev)
        self.njev += 1
        return self.problem.jac(x)

    def _admit(self, calls: int) -> None:
        if self.has_stopped_it or calls >= self.rules.maxfun:
            self.ran_out = not self.has_stopped_it
            raise _OutOfCalls

    def callback(self, x: Any = None, *_: Any, intermediate_result: Any = None) -> None:
        if not self.has_stopped_it:
            began = _clocks()
            shown = intermediate_result if x is None else x
            self.iterate = np.array(getattr(shown, "x", shown), dtype=float)
            self.nit += 1
            is_met = self.gnorm(self.iterate) <= self.rules.gtol
            self.has_stopped_it = is_met or self.nit >= self.rules.maxiter
            self.seconds -= _clocks() - began
        if self.has_stopped_it:
            raise StopIteration

    def let_it_run(self) -> Any:
        """The method's result, or None if it was cut short."""
        jac = self.jac if self.rules.gradient and self.problem.jac else None
        # Given the gradient, our methods keep the rule and the budget themselves.
        callback = None if self.entrant.is_ours and jac else self.callback
        x0 = self.problem.x0.copy()
        began = _clocks()
        try:
            return self.entrant.solve(self.fun, x0, jac, self.problem.bounds, callback, self.rules)
        except (Exception, _OutOfCalls):  # not every method catches StopIteration
            if not (self.has_stopped_it or self.ran_out):
                raise
        finally:
            self.seconds += _clocks() - began
        return None

    def judge(self, result: Any) -> Row:
        rules = self.rules
        x, nit = self.iterate, self.nit or None
        if self.has_stopped_it or self.ran_out:
            message = None
        elif _field(result, "x") is None:
            raise TypeError(f"the method must return a result that has x, not {result!r:.60}")
        else:
            x, message = _field(result, "x"), _field(result, "message")
            if nit is None and _field(result, "nit") is not None:
                nit = int(_field(result, "nit"))
        row = {} if x is None else self._measure(np.array(x, dtype=float).reshape(self.problem.n))
        is_met = row.get("gnorm", math.nan) <= rules.gtol and math.isfinite(row["fun"])
        if is_met and (nit or 0) <= rules.maxiter:
            outcome = "solved"
        elif (
            max(self.nfev, self.njev) >= rules.maxfun
            or (nit or 0) >= rules.maxiter
            or _field(result, "reason") == "maxfun"  # ours stop short of a gradient's n calls
        ):
            outcome = "budget"
        else:
            outcome = "stopped"
        if self.has_stopped_it or self.ran_out:
            message = "Met the stopping rule." if outcome == "solved" else "Stopped by compare."
        restarts = _field(result, "nrestart")
        return row | {
            "outcome": outcome,
            "nit": nit,
            "nrestart": None if restarts is None else int(restarts),
            "message": str(message or ""),
        }

    def _measure(self, x: Vector) -> Row:
        problem = self.problem
        f = _value(problem, x.copy())
        return {
            "x": x,
            "fun": f,
            "gnorm": self.gnorm(x),
            "f_error": None if problem.f_min is None else abs(f - problem.f_min),
            "x_error": problem.x_error(x),
        }


def _toy(x: Vector) -> float:
    return (x * x + x * x * x * x).sum()


def _toy_gradient(x: Vector) -> Vector:
    return 2 * x + 4 * x * x * x


def _rehearsal(entrant: Entrant, problem: Problem, rules: Rules) -> _Referee:
    """A few calls of a toy function: enough for a method to load its code and read its options."""
    n = problem.n if entrant.is_ours else 2  # some of our options must fit n
    box = None if problem.bounds is None else [(0.5, 3)]
    toy = Problem("toy", _toy, np.linspace(1, 2, n), _toy_gradient, bounds=box)
    gradient = rules.gradient and problem.jac is not None
    return _Referee(entrant, toy, Rules(0, rules.norm, maxiter=2, maxfun=30, gradient=gradient))


def check_options(entrant: Entrant, problem: Problem, rules: Rules) -> None:
    """Raise if a method that we know will not start, or does not know an option."""
    if entrant.is_users:
        return
    referee = _rehearsal(entrant, problem, rules)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "Unknown solver options", OptimizeWarning)
        try:
            referee.let_it_run()
        except Exception as error:
            if not referee.nfev:  # a later error is a run's to record
                raise ValueError(f"{entrant.label} cannot start: {error}") from error


def run(task: tuple[Entrant, Problem, Rules, bool]) -> Row:
    entrant, problem, rules, keeps_x = task
    referee = _Referee(entrant, problem, rules)
    with np.errstate(all="ignore"):
        # Before every run, because this may be a worker's first.
        with contextlib.suppress(Exception):
            _rehearsal(entrant, problem, rules).let_it_run()
        try:
            for function in problem.fun, problem.jac:  # they too may compile on first use
                if function:
                    function(problem.x0.copy())
            row = referee.judge(referee.let_it_run())
        except (Exception, SystemExit) as error:
            row = {"outcome": "error", "message": f"{type(error).__name__}: {error}"}
    if not keeps_x:
        row.pop("x", None)
    wall, processor = referee.seconds.tolist()
    counts = {"nfev": referee.nfev, "njev": referee.njev, "seconds": wall, "cpu_seconds": processor}
    return identify(entrant, problem) | row | counts | {"message": one_line(row["message"])}
