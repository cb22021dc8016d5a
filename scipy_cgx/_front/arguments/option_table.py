"""Every option: how it is read, what it does, its default, and which methods take it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._searches import SEARCHES
from ..._state import CENTRAL, COMPLEX_STEP, FORWARD
from ..._workers import read_workers
from ..definition import Definition
from . import values

SCHEMES = {"2-point": FORWARD, "3-point": CENTRAL, "cs": COMPLEX_STEP}
PRINTS_ALL_FROM = 99  # as in L-BFGS-B
_tolerance = partial(values.at_least, least=0)
_count, _positive_count = partial(values.whole, least=0), partial(values.whole, least=1)


class Option(NamedTuple):
    read: Callable[[str, Any], Any]
    meaning: str
    default: str = ""  # empty if it is off, or if the method's policy sets it
    taken_by: Callable[[Definition], bool] = lambda method: True


def _norm(name: str, value: Any) -> float:
    order = values.number(name, value)
    if order == 0:
        raise ValueError("'norm' must not be 0")
    return order


def _length(name: str, value: Any) -> float:
    length = values.positive(name, value)
    if length == math.inf:
        raise ValueError(f"'{name}' must be finite")
    return length


def _restart(name: str, value: Any) -> tuple[bool, int]:
    """Whether to use Powell's test, and the period."""
    if isinstance(value, str):
        return values.choice(
            name, value, {"powell": (True, 0), "never": (False, 0)}, "a period or "
        )
    return False, values.whole(name, value, 1)


def _steps(name: str, value: Any) -> values.Vector:
    steps = values.reals(f"'{name}'", value).astype(float)
    if not (np.isfinite(steps) & (steps > 0)).all():
        raise ValueError(f"'{name}' must be positive and finite, not {value!r}")
    return steps


def _printing_period(name: str, value: Any) -> float:
    """The iterations between two lines: 0 for no table, and inf for its last line only."""
    level = int(value) if isinstance(value, bool | np.bool_) else values.number(name, value)
    if level < 0:
        return 0
    if level >= PRINTS_ALL_FROM:
        return 1
    return values.whole(name, level, 0) or math.inf


def _workers(name: str, value: Any) -> Any:
    read_workers(value, 1)
    return value


def _checked_on_use(name: str, value: Any) -> Any:
    return value


def learns_curvature(method: Definition) -> bool:
    return method.default.learns_curvature


def _one_of(choices: Any) -> str:
    return ", ".join(map(repr, choices))


OPTIONS = {
    "gtol": Option(
        _tolerance,
        "Succeed when the norm of the gradient is at most this, and fail if it cannot be made so "
        "small. With bounds, the gradient is projected onto them first.",
    ),
    "tol": Option(
        _tolerance,
        "Like gtol, but if f cannot resolve so small a gradient, a run that ends at a minimiser "
        "still succeeds. It is ignored if gtol is given too.",
    ),
    "norm": Option(_norm, "The order of the gradient's norm.", "inf, unless as_published sets it"),
    "ftol": Option(
        _tolerance, "Succeed when an iteration lowers f by at most ftol max(|f|, |f_prev|, 1)."
    ),
    "xrtol": Option(
        _tolerance,
        "Succeed when a step is no longer than xrtol (xrtol + |x|), in the 2-norm. The run then "
        "ends without checking that x is a minimiser.",
    ),
    "ctol": Option(
        _tolerance,
        "With constraints, the largest violation that a success may leave, in their own units.",
        "what a relative change of 1e-8 in x would mend",
    ),
    "maxiter": Option(values.number, "The most iterations.", "max(200 n, 20000)"),
    "maxfun": Option(
        partial(values.at_least, least=1), "The most calls of fun, differences included."
    ),
    "maxtime": Option(_tolerance, "The most seconds, checked between evaluations."),
    "as_published": Option(
        values.flag,
        "Use the paper's line search, restarts and stopping test, without our safeguards.",
        "False",
        lambda method: method.published is not None,
    ),
    "line_search": Option(
        lambda name, value: values.choice(name, value, SEARCHES).name,
        f"One of {_one_of(SEARCHES)}.",
    ),
    "c1": Option(values.number, "The Wolfe constant of sufficient decrease: 0 < c1 < c2."),
    "c2": Option(values.number, "The Wolfe constant of curvature: c1 < c2 < 1."),
    "maxls": Option(_positive_count, "The most trials in one line search."),
    "restart": Option(
        _restart,
        "When to restart from the steepest direction: 'never', 'powell' for Powell's test, or "
        "every so many iterations. A rule in rescaled variables also restarts every third step.",
    ),
    "initial_step": Option(_length, "The length of the first trial step.", "chosen from x and f"),
    "max_step": Option(values.positive, "The greatest length of any step."),
    "memory": Option(
        _count,
        "How many pairs of a step and its change of gradient to store. With 0, the method is "
        "plain conjugate gradients.",
        "5 to 40 at first, and more once the run is slow",
        learns_curvature,
    ),
    "maxcor": Option(
        _count,
        "L-BFGS-B's option for how many pairs of a step and its change of gradient to store. auto "
        "stores that many, and the other methods ignore it.",
    ),
    "rescale": Option(
        values.flag,
        "Whether the solver may rescale the variables. With False, a CG rule runs in your "
        "variables to the end, and auto steps only along combinations of its gradients.",
        "True, but False with as_published",
    ),
    "measure_hessian": Option(
        values.flag,
        "With True, a successful run measures the Hessian at x for hess_inv, for up to 2000 "
        "variables. With False, the run never forms the Hessian, even to check x.",
        "chosen from n",
        learns_curvature,
    ),
    "hess_sparsity": Option(
        _checked_on_use,
        "The pattern of a sparse Hessian, to precondition with. 'auto' looks for one once the run "
        "is slow, and False never does.",
        "'auto', unless memory is given",
        learns_curvature,
    ),
    "preconditioner": Option(
        _checked_on_use,
        "A positive definite approximation of the inverse Hessian: a diagonal, a dense or sparse "
        "matrix, a LinearOperator or a function of a vector.",
    ),
    "hess_inv0": Option(
        _checked_on_use,
        "BFGS's first estimate of the inverse Hessian, n by n. It serves as the preconditioner.",
    ),
    "finite_diff": Option(
        partial(values.choice, choices=SCHEMES),
        f"The difference scheme when there is no jac: one of {_one_of(SCHEMES)}.",
        "adaptive",
    ),
    "eps": Option(_steps, "The difference step: one, or one for each variable.", "adaptive"),
    "finite_diff_rel_step": Option(
        _steps, "The difference step, as a multiple of |x|.", "adaptive"
    ),
    "workers": Option(
        _workers,
        "Where to evaluate differences: a number of processes, a map-like or an executor.",
    ),
    "check_gradient": Option(
        values.flag, "Compare jac with differences at x0, and raise if they disagree.", "False"
    ),
    "disp": Option(
        lambda name, value: values.flag(name, value) and bool(value > 0),
        "Print a summary at the end. A negative number counts as False.",
        "False",
    ),
    "iprint": Option(
        _printing_period,
        "Print a table of the iterations: none if negative, the last if 0, every iprint-th and "
        f"the last if positive, and all from {PRINTS_ALL_FROM} up.",
        "-1",
    ),
    "return_all": Option(values.flag, "Keep every iterate in result.allvecs.", "False"),
    "history": Option(values.flag, "Keep figures for every iteration in result.history.", "False"),
    "progress": Option(values.flag, "Show a tqdm bar.", "False"),
    "resume": Option(_checked_on_use, "An earlier result to continue from. Pass its x as x0."),
    "threads": Option(_positive_count, "Threads for the work on long vectors.", "1"),
    "array_api": Option(
        values.flag,
        "Keep the vectors in x0's array library. It needs a direct call, not minimize.",
        "False",
    ),
}
