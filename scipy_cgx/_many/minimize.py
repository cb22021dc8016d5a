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

_OF_ONE_RUN = "it is about a single run"
_REFUSED = {
    **dict.fromkeys(("callback", "resume", "return_all", "history", "iprint", "disp"), _OF_ONE_RUN),
    **dict.fromkeys(("hess", "hessp"), "a single call does"),
    "array_api": "it works on NumPy's arrays",
    "constraints": "it takes bounds alone. Call minimize for each problem",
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
    """Minimise many problems of one kind, such as a fit to each pixel, or one from many starts.

        fits = scipy_cgx.minimize_many(misfit, [1.0, 1.0], args=(times,), each=(signals,))
        rates = numpy.where(fits.success, fits.x[:, 1], numpy.nan)

    Problem k is `fun(x, *args, *(a[k] for a in each))`, from `x0[k]`, or from `x0` if that is one
    vector. `jac`, `bounds` and `options` are `method`'s, and hold for every problem, but that a
    `Bounds` may have a row of limits for each. Each answer is, bit for bit, that of a single call.
    These options are about the whole call:

    - `threads`: how many problems run at once in this process. It pays for a jitted objective.
    - `workers`: a number of processes, an executor, a function like `map` or a Dask client.
    - `maxtime`: the most seconds. What is finished by then is kept.
    - `progress`: show a bar that counts problems.

    The result's `x`, `fun`, `jac`, `success`, `status`, `reason`, `message`, `nit`, `nfev` and
    `njev` have a first axis over the problems. So has `hess_inv`, at the default stop and up to 100
    variables: it is NaN where it was not measured. An exception in one problem loses no other: its
    row has the reason "exception", and the error as its message. If every problem raises, so does
    this call. After Ctrl-C, the finished rows are in the exception's `partial_result`.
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
