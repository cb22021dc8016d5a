"""One call with constraints, from its arguments to its result."""

import contextlib
from collections.abc import Callable
from time import monotonic
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._front.arguments.reading import Arguments
from .._front.report import display
from .._front.results import interruption, messages
from .._front.results.result import active_mask
from .._front.running.plan import plan_for
from .multipliers import Multipliers
from .observer import Observer
from .problem import Halt, Point, Problem
from .projection import project
from .reading import read_constraints
from .scales import Scales, remember, tolerance
from .subproblem import Outcome, Solver

MOST_NAMED = 5  # rows, in a message
_REFUSED = {
    "resume": "a result holds no state of the multipliers. Start again from its x",
    "array_api": "they are evaluated on NumPy's arrays",
    "as_published": "the papers' methods have none",
    "measure_hessian": "the result has no hess_inv, since that of the penalised f would mislead",
}
_OWN_FAILURES = {  # their reason is "precision"
    "stalled": "The constraints could not be met to their tolerance at a minimiser. f or a "
    "constraint may be noisy or not smooth, or the active rows' gradients may vanish there. If a "
    "larger violation will do, set ctol.",
    "unbalanced": "No multipliers balance the gradient of f at x, so it may not be a minimiser. f "
    "or a constraint may have a jump there.",
}


def refuse_options(given: dict[str, Any]) -> None:
    for name, why in _REFUSED.items():
        if given.get(name) if name != "resume" else given.get(name) is not None:
            raise ValueError(f"'{name}' cannot be used with constraints: {why}")


def solve(
    method: Callable[..., Any], arguments: Arguments, constraints: Any, given: dict[str, Any]
) -> OptimizeResult:
    """`given` are the options as they were passed."""
    if arguments.form and arguments.form.is_complex:
        raise ValueError(
            "constraints do not apply to a complex x0. Make its real and imaginary parts the "
            "variables."
        )
    listed, began = read_constraints(constraints, arguments.start.size), monotonic()
    plan_for(arguments)  # which checks the options against each other
    with contextlib.ExitStack() as stack:
        problem = Problem(arguments, listed, stack)
        run = Multipliers(Solver(method, given, Observer(problem, stack)))
        stack.enter_context(np.errstate(all="ignore"))
        try:
            result = _result(run, _outcome(run))
        except BaseException as error:
            with contextlib.suppress(Exception):  # which must not hide `error`
                partial = _result(run, Outcome(problem.best, "interrupted"))
                interruption.leave_on(error, partial, monotonic() - began, is_resumable=False)
            raise
    if arguments.options.get("disp"):
        display(result)
    return result


def _outcome(run: Multipliers) -> Outcome:
    problem = run.problem
    # One call is kept back, to put the last iterate of a run that fails on the constraints.
    kept = int(problem.maxfun > problem.x0.size + 1)
    problem.maxfun -= kept
    try:
        problem.check_gradient()
        outcome = run.run()
    except Halt as halt:
        outcome = Outcome(problem.best, halt.args[0])
    problem.maxfun += kept
    if not (outcome.success or outcome.reason in ("infeasible", "unbounded")):
        if run.observer.nit and outcome.reason != "callback":
            with contextlib.suppress(Halt):
                remember(problem, last := run.observer.last)
                scales = Scales(problem, last, None, has_f=False)
                problem.add_value(project(problem, last, problem.limits, scales))
        outcome = outcome._replace(point=problem.best)
    point = outcome.point
    with contextlib.suppress(Halt):
        if np.isfinite(point.f) and outcome.reason != "callback":
            problem.gradient(point)
        if outcome.success and problem.latest is not point:  # to leave an f that has state there
            problem.add_value(problem.rows_at(point.x))
    return outcome


def _named_rows(problem: Problem, point: Point, is_named: Any) -> str:
    """The most violated first."""
    starts, rows = np.cumsum([0, *problem.counts]), np.flatnonzero(is_named)
    names = []
    for row in rows[np.argsort(-point.violation[rows], kind="stable")][:MOST_NAMED]:
        i = np.searchsorted(starts, row, "right") - 1
        name, count = problem.constraints[i].name, problem.counts[i]
        place = f"row {row - starts[i]} of {name}" if count > 1 else name
        names.append(f"{place} by {point.violation[row]:.3g}")
    return ", ".join(names) + f" and {rows.size - MOST_NAMED} more" * (rows.size > MOST_NAMED)


def _result(run: Multipliers, outcome: Outcome) -> OptimizeResult:
    problem, point, reason = run.problem, outcome.point, outcome.reason
    result = OptimizeResult(message="", success=outcome.success, status=0, reason=reason)
    messages.set_reason(result, "precision" if reason in _OWN_FAILURES else reason)
    result["message"] = _OWN_FAILURES.get(reason) or outcome.message or result.message
    if reason in ("gradient", "non-finite"):
        result["message"] += " The cause may also be a constraint, or its Jacobian."
    allowed = tolerance(problem, point) if reason == "infeasible" else problem.tolerance
    is_violated = ~(point.violation <= allowed)
    if not outcome.success and is_violated.any():
        result["message"] += f" x violates {_named_rows(problem, point, is_violated)}."
    result.update(run.observer.describe(point), v=problem.split(run.v))
    if problem.arguments.box:
        is_known = point.g is not None and point.jacobian is not None
        g = problem.gradient_of_lagrangian(point, run.v) if is_known else 0.0 * point.x
        result["active_mask"] = active_mask(np, problem.box, point.x, g).reshape(result.x.shape)
    run.observer.add_to(result, point, run.v)
    return result
