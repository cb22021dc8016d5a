"""Why a run ended, in SciPy's status codes and in words that say what to try."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ... import _state
from ..._check import reporting
from ..._check.decision import is_success
from ..._check.record import Record
from ..._differences import gradient_check
from ..._differences.rows import MOST_NAMED
from ..._state import ANALYTIC, State
from ..arguments.bounds import Box
from ..arguments.space import Space
from ..arguments.values import Vector

# SciPy's message for status 2, which some callers look for
_PRECISION = "Desired error not necessarily achieved due to precision loss."
# reason: (status, message)
OUTCOMES = {
    "gtol": (0, "Optimization terminated successfully."),
    "minimum": (
        0,
        "Optimization terminated successfully. x is a local minimiser as far as f can show.",
    ),
    "ftol": (0, "Optimization terminated successfully. The relative decrease of f met ftol."),
    "xrtol": (0, "Optimization terminated successfully. The relative step met xrtol."),
    "maxiter": (1, "Maximum number of iterations has been exceeded."),
    "maxfun": (1, "Maximum number of function evaluations (maxfun) has been reached."),
    "maxtime": (1, "Maximum time (maxtime) has been reached."),
    "precision": (2, "Rounding, noise or a kink in f keeps the run from going any further."),
    "differences": (
        2,
        "The finite differences are too inaccurate to go any further: f is too large, too "
        "coarsely rounded, noisy or not smooth.",
    ),
    "gradient": (
        2,
        "The gradient disagrees with the objective: f does not fall where jac says that it "
        "should. Check jac, for instance with the option check_gradient=True. If it is right, "
        "f is not smooth here.",
    ),
    "unbounded": (
        2,
        "The objective seems to be unbounded below: it kept falling over ever longer steps. "
        "Check its sign, or add bounds.",
    ),
    "uphill": (
        2,
        "The method's formula gave a direction that is not downhill (not a descent direction). "
        "That ends a run with as_published=True. Without that option, the run would restart.",
    ),
    "preconditioner": (
        2,
        "The preconditioner is not positive definite: v @ M @ v was not positive for some vector "
        "v. M should approximate the inverse of the Hessian.",
    ),
    "non-finite": (
        3,
        "NaN result encountered. The run cannot go on, because x0, the objective or its gradient "
        "is non-finite (NaN or inf).",
    ),
    "infeasible": (
        5,
        "The constraints cannot be met near x, where their violation has a local minimum. They may "
        "contradict each other or the bounds. If they do not, try another start.",
    ),
    "callback": (99, "`callback` raised `StopIteration`."),
    "interrupted": (99, "An exception interrupted the run. x is the best point so far."),
}
_REASONS = {
    _state.CONVERGED: "gtol",
    _state.FLAT: "ftol",
    _state.MAXITER: "maxiter",
    _state.MAXFUN: "maxfun",
    _state.MAXTIME: "maxtime",
    _state.HALTED: "callback",
    _state.STUCK: "precision",
    _state.UNRESOLVED: "differences",
    _state.UNBOUNDED: "unbounded",
    _state.NOT_DOWNHILL: "uphill",
    _state.INDEFINITE: "preconditioner",
    _state.NOT_FINITE: "non-finite",
}
_SEARCH_FAILURES = {
    _state.TOO_MANY_TRIALS: "none of its trial steps met the conditions for acceptance",
    _state.ENDLESS: "f fell at every trial step",
    _state.BELOW_RESOLUTION: "the steps left to try were too close together to give different x",
    _state.NOISE_DOMINATED: "noise in f was larger than the changes between its trial steps",
    _state.NO_ROOM: "it needed a longer step than was allowed",
    _state.TOO_HIGH: "f rose at the shortest step that changed x",
    _state.NO_GRADIENT: "the gradient was not finite at the step that it accepted",
}
_ADVICE = {  # for a tolerance that was not met
    "precision": "Try a larger gtol, or give the variables similar scales.",
    "differences": "Pass jac, or try a larger gtol.",
}
_TOO_FINE = {  # the same, at a minimiser
    "precision": "The tolerance is finer than the rounding or noise in f and its gradient allows.",
    "differences": "The tolerance is finer than finite differences of f can resolve.",
}
_AT_MINIMUM = "Even so, x is a local minimiser as far as f can show."
_DOUBTS = {
    _state.KINK: "f is not smooth near x, so the run cannot tell whether x is a minimiser.",
    _state.NOISY: "Noise hides the shape of f near x, so the run cannot tell whether x is a "
    "minimiser.",
    _state.SHORT_OF_IT: "The run could not reach the lower f that the gradient predicts, so x may "
    "not be a minimiser. f may be badly scaled, noisy or not smooth.",
}
UNRESOLVED_GRADIENT = (
    " The values of f are not precise enough to make the gradient as small as 1e-5."
)
UNCHECKED = (
    " The gradient is small, but x was not checked for being a minimiser, because too little was "
    "left of maxfun or maxtime."
)
_FAR = 1e10  # growth of x that makes a stalled run with a negative f look unbounded
PRECONDITIONED = {
    "found": "A sparse Hessian was found, and used as the preconditioner.",
    "measured": "The Hessian was measured, and used as the preconditioner.",
    "declared": "The Hessian was measured on 'hess_sparsity', and used as the preconditioner.",
    "given": "The given Hessian was used as the preconditioner.",
}


def set_reason(result: OptimizeResult, reason: str) -> None:
    result["status"], result["message"] = OUTCOMES[reason]
    result["reason"] = reason


def of_loop(s: State) -> tuple[str, int, str]:
    """The reason, status and message for the loop's own status."""
    reason = _REASONS[s.status]
    status, message = OUTCOMES[reason]
    if s.status == _state.UNRESOLVED:
        message += f" {_ADVICE[reason]} {_PRECISION}"
    if reason == "non-finite" and s.progress.phase == _state.START:
        message += " Start inside the function's domain, or add bounds."
    return reason, status, message


def diagnose(
    s: State,
    result: OptimizeResult,
    value: Callable[[Vector], float],
    box: Box | None,
    space: Space,
) -> str:
    """The likely reason why no step would go down, given a check's verdict, if there is one.

    It may call `value` a few times.
    """
    run, search, check = s.progress, s.progress.search, s.progress.check
    is_minimum = is_success(check.verdict)
    ran_off = space.largest(result.x) > _FAR * max(run.x_start_max, 1.0)
    if search.met_minus_infinity or (ran_off and result.fun < min(run.f_start, 0.0)):
        return "unbounded"
    if check.verdict == _state.WRONG_GRADIENT:
        return "gradient"
    if not is_minimum and search.high.value == math.inf and search.high.step < math.inf:
        return "non-finite"
    if s.settings.scheme != ANALYTIC:
        return "differences"
    affordable = result.nfev + 2 * gradient_check.CALLS_PER_DIRECTION <= s.settings.maxfun
    if (
        affordable
        and not is_minimum
        and not (check.has_intervals and check.verdict)  # or the check has compared them
        and space.blames_gradient(value, result.x, float(result.fun), result.jac, box)
    ):
        return "gradient"
    return "precision"


def _named(variables: Sequence[int]) -> str:
    variables = sorted(set(variables))
    if variables[0] < 0:  # they are in another library's array
        return "some variables"
    more = " and more" if len(variables) > MOST_NAMED else ""
    return ", ".join(f"x[{i}]" for i in variables[:MOST_NAMED]) + more


def explain_success(s: State, result: OptimizeResult, record: Record, misses_tol: bool) -> None:
    """One that a check has decided."""
    check = s.progress.check
    if check.verdict == _state.UNCHECKED:
        result["message"] += UNCHECKED
        return
    if check.has_names and record.running_off:
        set_reason(result, "minimum")
        names = _named(record.running_off)
        result["message"] += f" f levels off as the following run off to infinity: {names}."
    elif misses_tol:
        set_reason(result, "minimum")
        result["message"] += (
            " The values of f are not precise enough to make the gradient as small as tol."
        )
    elif not reporting.meets_scipy_gtol(s):
        set_reason(result, "minimum")
        result["message"] += UNRESOLVED_GRADIENT
    result["message"] += _word_on_noise(s)
    if check.has_names and record.ignored:
        result["message"] += (
            f" No slope was found in {_named(record.ignored)}, which f ignores or jac holds fixed."
        )


def word_on_bounds(is_on_bound: Any) -> str:
    held = np.flatnonzero(is_on_bound)[: MOST_NAMED + 1].tolist()
    return f" These variables are on a bound: {_named(held)}." if held else ""


def word_on_rescaling(rescaled_at: int) -> str:
    if rescaled_at < 0:
        return ""
    return (
        f" From iteration {rescaled_at} on, the variables were rescaled by a BFGS estimate of the "
        "Hessian."
    )


def explain_rule(s: State, result: OptimizeResult) -> None:
    """Whether a CG rule's variables were rescaled, where that matters."""
    result["message"] += word_on_rescaling(s.progress.pairs.rescaled_at)
    if result.status == 1 and not s.settings.rescales:
        result["message"] += " The variables were not rescaled: rescale=True may be faster."


def _word_on_noise(s: State) -> str:
    noise = s.progress.check.noise
    return (
        f" The values of f have noise of about {noise:.0e}." if reporting.has_met_noise(s) else ""
    )


def explain_failure(s: State, result: OptimizeResult) -> None:
    """Of a run that could not go on. The cause comes first, then details, then advice."""
    search, verdict, reason = s.progress.search, s.progress.check.verdict, result.reason
    why, is_cut_short = _SEARCH_FAILURES.get(search.verdict), search.trials >= s.settings.maxls
    last_search = f"The last line search failed: {why}." if why else ""
    maxls = "A line search was cut short by maxls, so try a larger value." if is_cut_short else ""
    doubt = "" if reason == "gradient" else _DOUBTS.get(verdict, "")
    noise = _word_on_noise(s).strip()
    if reason not in _ADVICE:  # then its own message names the cause
        sentences = [result.message, doubt, noise, last_search, maxls]
    elif is_success(verdict):
        sentences = [_TOO_FINE[reason], _AT_MINIMUM, noise, last_search]
    elif doubt or maxls:
        sentences = [maxls, doubt, noise, last_search]
    else:
        sentences = [result.message, noise, last_search]
    if reason in _ADVICE:
        sentences += ["" if s.settings.default_stop else _ADVICE[reason], _PRECISION]
    result["message"] = " ".join(filter(None, sentences))
