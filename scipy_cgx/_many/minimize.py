"""`minimize_many`, from its arguments to its result."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from .._extras import require
from .._front.arguments import jitted
from .._front.arguments import options as option_rules
from .._front.method import Method
from .._front.solve import solve
from .._methods import auto
from .._workers import read_workers
from .clock import Clock
from .problems import read_problems
from .solver import Solver
from .spread import fill_elsewhere
from .table import RAISED, Table

_OF_ONE_RUN = "that option applies only to a single run"
_REFUSED = {
    **dict.fromkeys(("callback", "resume", "return_all", "history", "iprint", "disp"), _OF_ONE_RUN),
    **dict.fromkeys(("hess", "hessp"), "to use second derivatives, call minimize for each problem"),
    "array_api": "it works only on NumPy's arrays",
    "constraints": "it supports only bounds. Call minimize for each problem",
}
_NOTE = "The problems that were finished are in this exception's partial_result."


def _read_options(given: dict[str, Any]) -> dict[str, Any]:
    """Those that are known and not refused, as they were given."""
    for name in given.keys() & _REFUSED.keys():
        value = given[name]
        is_off = value is None or value is False or (name == "constraints" and not value)
        if not is_off:
            raise ValueError(f"minimize_many takes no '{name}': {_REFUSED[name]}")
    kept = {k: v for k, v in given.items() if k not in _REFUSED or k in option_rules.OPTION_NAMES}
    return {name: kept[name] for name in option_rules.read(kept) if name in kept}


def minimize_many(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    each: Any = (),
    method: Method = auto,
    jac: Any = None,
    bounds: Any = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise many problems of one kind, such as a fit to each pixel, or try many starts.

        fits = scipy_cgx.minimize_many(misfit, [1.0, 1.0], args=(times,), each=(signals,))
        rates = numpy.where(fits.success, fits.x[:, 1], numpy.nan)

    `args` holds the data that all problems share, and `each` the data that differ: problem k is
    `fun(x, *args, *(a[k] for a in each))`. It starts from `x0[k]`, or from `x0` if that is one
    vector. `jac`, `bounds` and `options` mean what they do for `method`, and apply to every
    problem. A `Bounds` may also have a row of limits for each problem. Each answer is exactly the
    one that a separate call of `method` would give, with the same number of BLAS threads.

    These options apply to the whole call:

    - `threads`: how many problems run at once in this process. It helps if `fun` is jitted.
    - `workers`: a number of processes, an executor, a function like `map` or a Dask client.
    - `maxtime`: the limit in seconds. The problems that are finished by then are kept.
    - `progress`: show a bar that counts problems.

    The result's `x`, `fun`, `jac`, `success`, `status`, `reason`, `message`, `nit`, `nfev` and
    `njev` are arrays with a row for each problem. So is `hess_inv`, which the result has if there
    are at most 100 variables and you gave no tolerance, or if you pass `measure_hessian=True`. A
    problem's `hess_inv` is NaN unless its standard errors were judged right to 10%.

    If `fun` raises an exception in one problem, the others go on. That row has the reason
    "exception", and the error as its message. If every problem raises, so does this call. After
    Ctrl-C, the finished rows are in the exception's `partial_result`.
    """
    if not isinstance(method, Method):
        raise TypeError(
            f"'method' must be a method of scipy_cgx, such as scipy_cgx.auto, not {method!r:.60}"
        )
    options, problems = _read_options(options), read_problems(x0, each, bounds)
    if jitted.is_typed(fun) or jitted.is_typed(jac):
        problems = problems._replace(each=jitted.readable("each", problems.each))
    pool = read_workers(options.pop("workers", None), problems.size)
    tqdm = require("tqdm.auto", "progress").tqdm if options.pop("progress", False) else None
    like_a_start = np.zeros_like(problems.starts, shape=problems.starts.shape[1:])
    shared_bounds = bounds if problems.boxes is None else Bounds()
    solver = Solver(method, fun, like_a_start, args, jac, shared_bounds, options)
    table, clock = Table.blank(problems, solver.hessian_order), Clock(solver.plan.maxtime)
    if not problems.size:
        return table.result("maxtime")
    try:
        with ExitStack() as stack:
            bar = tqdm and stack.enter_context(tqdm(total=problems.size, unit=" problems"))
            count = None if bar is None else bar.update
            if pool is None or not fill_elsewhere(pool, solver, problems, table, clock, count):
                solver.fill(problems, table, clock, count)
        if np.all(table.status == RAISED):  # the program is at fault, so show its traceback
            solve(solver.run_of(problems, 0))
    except BaseException as error:
        attributes = vars(error)  # a frozen dataclass refuses `setattr`, and `add_note`
        attributes["partial_result"] = table.result("interrupted")
        if np.any(table.status == 0):
            attributes["__notes__"] = [*attributes.get("__notes__", ()), _NOTE]
        raise
    return table.result("maxtime")
