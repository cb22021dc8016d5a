"""The solver's runs on one augmented Lagrangian: a rough one, or one that ends in a verdict."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds

from .._front.arguments.values import Vector
from .lagrangian import Lagrangian
from .observer import Observer
from .penalty import Preconditioner
from .problem import Point
from .scales import Scales

ENOUGH = 0.2  # of the residual: an error in x that would not spoil the next multipliers
CONVERGED = 1e-7  # of the length of x: a step that is left to the final run
FAR, GROWTH = 0.3, 3.0  # a run has diverged at this distance from feasibility, and times its first
# After so many points in a row that are no lower, noise, rounding or a kink has stopped the run.
MOST_IDLE_POINTS = 20
DRIFT = 1e-6  # of the distance from the start: a violation that says nothing of divergence

# The options that every run gets, and those that are for a verdict alone
_SHARED = (
    *("line_search", "c1", "c2", "maxls", "restart", "max_step", "memory", "maxcor", "rescale"),
    *("preconditioner", "hess_inv0", "threads", "history", "measure_hessian"),
)
_FOR_VERDICT = "gtol", "tol", "norm"


class _Ended(Exception):
    """It ends one run of the solver. Its argument is the outcome."""


class Outcome(NamedTuple):
    """`reason` is the solver's, or "enough", "converged", "slow", "stuck" or "diverged"."""

    point: Point
    reason: str
    success: bool = False
    message: str = ""


class Solver:
    """`given` are the user's options, as they were passed."""

    def __init__(
        self, method: Callable[..., Any], given: dict[str, Any], observer: Observer
    ) -> None:
        self.method, self.given, self.observer = method, given, observer
        self.problem = problem = observer.problem
        self.shared = self._pick(*_SHARED) | {"maxiter": math.inf}  # the observer keeps the budget
        if given.get("hess_sparsity") is False:  # a pattern would be that of f alone
            self.shared["hess_sparsity"] = False
        if problem.arguments.box:
            self.shared["bounds"] = Bounds(*problem.box)
        options = problem.options
        self.preconditions = options.get("rescale", True) and "preconditioner" not in options

    def _pick(self, *names: str) -> dict[str, Any]:
        return {name: self.given[name] for name in names if name in self.problem.options}

    def _run(
        self, lagrangian: Lagrangian, scales: Scales, stop: Callable[[], str] | None, **options: Any
    ) -> Outcome:
        """A rough run has a `stop`, which may give a reason to end it after each iteration."""
        start, first, in_vain = lagrangian.lowest, self.observer.nit, 0
        far = max(FAR, GROWTH * scales.distance(start.violation))
        evaluate = lagrangian.value_and_gradient_at if options["jac"] else lagrangian.value_at

        def fun(x: Vector) -> Any:
            nonlocal in_vain
            least, returned = lagrangian.least, evaluate(x)
            in_vain = 0 if lagrangian.least < least else in_vain + 1
            if stop and in_vain > MOST_IDLE_POINTS:
                raise _Ended(Outcome(lagrangian.lowest, "stuck"))
            # With too weak a penalty there may be no minimum, and one line search can run away.
            with np.errstate(all="ignore"):
                drift = DRIFT * scales.norm(lagrangian.lowest.x - start.x) / scales.length
                if scales.distance(lagrangian.lowest.violation) > far + drift:
                    raise _Ended(Outcome(start, "diverged"))
            return returned

        def callback(x: Vector) -> None:
            lagrangian.shown = point = lagrangian.at(x)
            self.observer.count(point, lagrangian.multipliers(point))
            with np.errstate(all="ignore"):
                if reason := stop and stop():
                    raise _Ended(Outcome(lagrangian.lowest, reason))

        try:
            with np.errstate(**self.problem.users_errstate):
                result = self.method(fun, start.x, callback=callback, **self.shared | options)
        except BaseException as error:
            self.observer.add_run(first, getattr(error, "partial_result", {}))
            if isinstance(error, _Ended):
                return error.args[0]
            raise
        self.observer.add_run(first, result)
        return Outcome(lagrangian.at(result.x), result.reason, result.success, result.message)

    def roughly(
        self, lagrangian: Lagrangian, scales: Scales, model: Preconditioner, iterations: float
    ) -> Outcome:
        """Until the error in x is small beside the residual, which is Rockafellar's (1976) test.
        Both are measured by the model, so it holds in any units."""
        last = self.observer.nit + iterations

        def stop() -> str:
            fall = model.newton_step()[1]
            residual = lagrangian.residual(lagrangian.lowest)
            if fall <= ENOUGH**2 * residual @ (lagrangian.rho * residual):
                return "enough"
            if fall <= (CONVERGED * scales.length) ** 2 * model.curvature:
                return "converged"
            return "slow" if self.observer.nit >= last else ""

        options = {} if self.observer.nit else self._pick("initial_step")
        if self.preconditions and model.is_of_use():
            options["preconditioner"] = model
        return self._run(lagrangian, scales, stop, jac=True, gtol=0.0, **options)

    def to_verdict(self, lagrangian: Lagrangian, scales: Scales) -> Outcome:
        """To the default stop, or the user's tolerance. Without the gradient of f the solver gets
        values alone, since only then can it tell how far differences may be trusted."""
        options = self._pick(*_FOR_VERDICT)
        lagrangian.show_rounding()
        if not self.problem.has_gradient:
            options |= self._pick("finite_diff", "eps", "finite_diff_rel_step")
        return self._run(lagrangian, scales, None, jac=self.problem.has_gradient, **options)

    def least_violation(self, start: Point, scales: Scales) -> Outcome:
        """A local minimiser of the rows' squared violations, found without calling f."""
        rho = 1 / (scales.of_rows * scales.length * scales.distance(start.violation)) ** 2
        squares = Lagrangian(self.problem, start, np.zeros(rho.size), rho, has_f=False)
        bounds = self.shared.get("bounds")
        result = self.method(squares.value_and_gradient_at, start.x, jac=True, bounds=bounds)
        return Outcome(squares.at(result.x), result.reason, result.success, result.message)
