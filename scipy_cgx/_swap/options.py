"""From the options that a caller gave SciPy's solver, and swap's own, to the method's."""

from numbers import Real
from typing import Any

import numpy as np

from .._front.arguments.option_table import OPTIONS
from .._front.arguments.reading import read
from .._front.method import Method
from .._front.report import warn_of_unknown
from .._front.running.plan import Plan
from .call import Call
from .solvers import CG, L_BFGS_B, NEWTON_CG, SLSQP, TNC, Solver

# An option of swap's displaces the caller's of the same name, and these, which would undo it.
_DISPLACES = {
    "tol": ("gtol", "ftol", "xrtol"),
    "memory": ("maxcor",),
    "preconditioner": ("hess_inv0",),
    "c1": ("c2",),
    "c2": ("c1",),
    "line_search": ("c1", "c2"),
    "finite_diff": ("eps", "finite_diff_rel_step"),
    "eps": ("finite_diff_rel_step",),
    "finite_diff_rel_step": ("eps",),
    "disp": ("iprint",),
}
_SIZED = "preconditioner", "hess_inv0", "hess_sparsity", "eps", "finite_diff_rel_step"


def _known(options: dict[str, Any], names: Any) -> dict[str, Any]:
    if unknown := [name for name in options if name not in names]:
        warn_of_unknown(unknown, names)
    return {name: value for name, value in options.items() if name in names}


def read_overrides(method: Method, options: dict[str, Any]) -> dict[str, Any]:
    """Check swap's options now: inside the block, a library might swallow the error."""
    options = _known(options, OPTIONS)
    if options.get("resume") is not None:
        raise ValueError("'resume' continues one run, so it cannot be an option of swap")
    n = max(max(np.shape(options.get(name, 0)), default=1) for name in _SIZED) or 1
    Plan(read(method._definition, np.sum, np.zeros(n), (), True, None, None, None, None, options))
    return options


def _level(value: Any) -> int | None:
    """`disp` or `iprint` as a number. SciPy passes a private object for "not given"."""
    return int(value) if isinstance(value, int | float | np.number | np.bool_) else None


def _settle_output(solver: Solver, options: dict[str, Any]) -> None:
    disp, iprint, messages = (_level(options.pop(k, None)) for k in ("disp", "iprint", "mesg_num"))
    if solver is TNC:
        options["iprint"] = 1 if (disp if messages is None else messages) else None
    elif solver is SLSQP:
        level = 0 if not disp else 1 if iprint is None else iprint
        options.update(disp=level >= 1, iprint=1 if level >= 2 else None)
    elif solver is not L_BFGS_B:
        options["disp"] = disp is not None and disp > 0
        options["return_all"] = bool(options.get("return_all")) or None
    elif disp is not None:  # there it is a level, and overrides iprint
        options["iprint"] = disp if disp > 0 else None
    elif iprint is not None and iprint >= 0:
        options["iprint"] = iprint


def _settle_differences(jac: Any, options: dict[str, Any]) -> None:
    """Keep only the step that SciPy would have read."""
    absolute, relative = options.pop("eps", 0), options.pop("finite_diff_rel_step", None)
    workers = options.pop("workers", None)
    if callable(jac):
        return
    options["workers"] = workers or None
    named = isinstance(jac, str)
    if named:
        options["finite_diff"] = jac
    name, step = (
        ("finite_diff_rel_step", relative) if named or absolute is None else ("eps", absolute)
    )
    if step is not None and np.all(step):  # SciPy replaces a zero step, and takes a negative one
        options[name] = np.abs(step)


def _settle_tnc(options: dict[str, Any]) -> None:
    for name in "gtol", "ftol", "xtol":
        if isinstance(options.get(name), Real) and options[name] < 0:  # its word for the default
            del options[name]


def _settle_budgets(solver: Solver, jac: Any, n: int, options: dict[str, Any]) -> None:
    """Allow as much work as the solver would have done."""
    for name in "maxiter", "maxfun":  # NumPy's numbers would overflow in the products below
        if isinstance(options.get(name), np.generic | np.ndarray) and not options[name].ndim:
            options[name] = options[name].item()
    maxiter, maxfun = options.get("maxiter"), options.get("maxfun")
    if isinstance(maxiter, Real):
        if solver is NEWTON_CG:  # each of its steps is up to 20 n of conjugate gradients
            options["maxiter"] *= 20 * n
        elif solver is L_BFGS_B:  # it looks at its budgets only after an iteration
            options["maxiter"] = max(options["maxiter"], 1)
    if isinstance(maxfun, Real):
        gradient = 1 if callable(jac) else 1 + n * (2 if jac == "3-point" else 1)  # in calls
        if solver is TNC:  # it counts no differences
            options["maxfun"] = max(options["maxfun"], 1) * gradient
        else:
            options["maxfun"] = max(options["maxfun"], 4 * gradient)  # for a first iteration


def _settle_limits(solver: Solver, options: dict[str, Any]) -> None:
    """Say in our terms what SciPy takes and we would refuse, or read otherwise."""
    for name in "gtol", "ftol", "xrtol":
        if isinstance(options.get(name), Real):
            options[name] = max(options[name], 0)
    if options.get("xrtol") == 0:
        del options["xrtol"]
    c1 = options.get("c1")
    if isinstance(c1, Real) and c1 >= CG.defaults["c2"]:  # it may be above our own c2
        options.setdefault("c2", solver.defaults["c2"])


def callers_choices(
    call: Call, n: int, method: Method, overrides: dict[str, Any]
) -> dict[str, Any]:
    """What the caller chose, `method` takes and swap does not override, under our names."""
    solver = call.solver
    used = {name: value for name, value in call.options.items() if name not in solver.unused}
    options = _known(used, solver.defaults)
    if call.through_fmin:  # it passes every option, chosen or not
        options = {
            name: value
            for name, value in options.items()
            if not (isinstance(value, Real) and value == solver.defaults[name])
        }
    if solver is TNC:
        _settle_tnc(options)
    options = {solver.step_tolerances.get(name, name): value for name, value in options.items()}
    _settle_output(solver, options)
    _settle_differences(call.jac, options)
    _settle_limits(solver, options)
    _settle_budgets(solver, call.jac, n, options)
    displaced = set(overrides).union(*(_DISPLACES.get(name, ()) for name in overrides))
    return {
        name: value
        for name, value in options.items()
        if value is not None
        and name not in displaced
        and OPTIONS[name].taken_by(method._definition)
    }
