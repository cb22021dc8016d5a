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
        "Like gtol, but a run that ends at a minimiser still succeeds if the values of f are not "
        "precise enough to make the gradient so small. It is ignored if gtol is given too.",
    ),
    "norm": Option(_norm, "The order of the gradient's norm.", "inf, unless as_published sets it"),
    "ftol": Option(
        _tolerance,
        "Succeed when an iteration changes f by at most ftol * max(|f|, |f_prev|, 1). A step that "
        "the solver itself cut short does not count.",
    ),
    "xrtol": Option(
        _tolerance,
        "Succeed when a step is no longer than xrtol * (xrtol + |x|), in the 2-norm. The run "
        "then ends without checking that x is a minimiser.",
    ),
    "ctol": Option(
        _tolerance,
        "The largest violation of a constraint that a successful run may leave, in the "
        "constraint's own units.",
        "the violation that a relative change of 1e-8 in x could remove",
    ),
    "maxiter": Option(values.number, "The limit on iterations.", "max(200 n, 20000)"),
    "maxfun": Option(
        partial(values.at_least, least=1),
        "The limit on calls of fun, including those for finite differences.",
    ),
    "maxtime": Option(_tolerance, "The limit in seconds. The clock is read between calls of fun."),
    "as_published": Option(
        values.flag,
        "Run the method as its paper does: with the paper's line search, restarts and stopping "
        "test, and without this package's rescaling and safeguards.",
        "False",
        lambda method: method.published is not None,
    ),
    "line_search": Option(
        lambda name, value: values.choice(name, value, SEARCHES).name,
        f"One of {_one_of(SEARCHES)}.",
    ),
    "c1": Option(values.number, "The Wolfe constant of sufficient decrease: 0 < c1 < c2."),
    "c2": Option(values.number, "The Wolfe constant of curvature: c1 < c2 < 1."),
    "maxls": Option(_positive_count, "The limit on trial steps in one line search."),
    "restart": Option(
        _restart,
        "When to restart along the negative gradient: 'never', 'powell' for whenever "
        "|g.p| >= 0.2 g.g (Powell's test), or a number k for every k iterations. Methods other "
        "than auto also restart every third step once their variables are rescaled.",
    ),
    "initial_step": Option(_length, "The length of the first trial step.", "chosen from x and f"),
    "max_step": Option(values.positive, "The greatest length of any step."),
    "memory": Option(
        _count,
        "How many past steps to store, each with its change of gradient, as in L-BFGS. With 0, "
        "the method is plain conjugate gradients.",
        "5 to 40 at first, and more once the run is slow",
        learns_curvature,
    ),
    "maxcor": Option(
        _count,
        "L-BFGS-B's name for the number of past steps to store. auto stores that many, and the "
        "other methods ignore it.",
    ),
    "rescale": Option(
        values.flag,
        "Whether the solver may rescale the variables. With False, auto steps only along "
        "combinations of the gradients that it has seen, and every other method applies its "
        "formula in your variables to the end.",
        "True, but False with as_published",
    ),
    "measure_hessian": Option(
        values.flag,
        "With True, a successful run measures the Hessian at x for hess_inv, even if you gave a "
        "tolerance. n may be up to 2000. With False, the run never forms the Hessian, even to "
        "check x. By default, a run without a tolerance measures it for up to 100 variables, and "
        "seldom for more. That limit is 50 without a gradient, and 200 with hess or hessp.",
        "chosen from n",
        learns_curvature,
    ),
    "hess_sparsity": Option(
        _checked_on_use,
        "An n by n matrix that shows where the Hessian may be nonzero. A slow run then measures "
        "those entries, and uses the Hessian as a preconditioner. With 'auto' it looks for the "
        "pattern itself, and with False it does not.",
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
        "A first estimate of the inverse Hessian, n by n, as in SciPy's BFGS. It is used as the "
        "preconditioner.",
    ),
    "finite_diff": Option(
        partial(values.choice, choices=SCHEMES),
        f"The difference scheme when there is no jac: one of {_one_of(SCHEMES)}.",
        "adaptive",
    ),
    "eps": Option(
        _steps, "The step for finite differences: a number, or one for each variable.", "adaptive"
    ),
    "finite_diff_rel_step": Option(
        _steps, "The step for finite differences, as a multiple of each |x[i]|.", "adaptive"
    ),
    "workers": Option(
        _workers,
        "Make the calls for finite differences in parallel. Give a number of processes (-1 for "
        "all cores), an executor, a Dask client or a function like map.",
    ),
    "check_gradient": Option(
        values.flag,
        "Compare jac with finite differences at x0, and raise ValueError if they disagree.",
        "False",
    ),
    "disp": Option(
        lambda name, value: values.flag(name, value) and bool(value > 0),
        "Print a summary at the end. A negative number counts as False.",
        "False",
    ),
    "iprint": Option(
        _printing_period,
        "Print a table of the iterations. A negative number prints nothing, and 0 prints the last "
        "iteration. A positive k prints every k-th iteration and the last, but "
        f"{PRINTS_ALL_FROM} or more prints them all.",
        "-1",
    ),
    "return_all": Option(values.flag, "Keep every iterate in result.allvecs.", "False"),
    "history": Option(
        values.flag,
        "Keep f, the gradient's norm, the counts and more for every iteration, in result.history.",
        "False",
    ),
    "progress": Option(values.flag, "Show a progress bar. It needs tqdm.", "False"),
    "resume": Option(_checked_on_use, "An earlier result to continue from. Pass its x as x0."),
    "threads": Option(
        _positive_count, "How many threads share the solver's own arithmetic on long vectors.", "1"
    ),
    "array_api": Option(
        values.flag,
        "Keep the solver's vectors in x0's array library, such as JAX, PyTorch or Dask. Call the "
        "method directly for this, because minimize turns x0 into a NumPy array.",
        "False",
    ),
}
