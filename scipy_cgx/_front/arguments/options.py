"""Reading the options. All are checked before the objective is first called."""

import functools
import math
from typing import Any

import numpy as np

from ..._state import Settings
from ..definition import Definition
from ..policy import Policy
from ..report import warn_of_unknown
from ..users_rule import UsersRule
from . import values
from .option_table import OPTIONS
from .preconditioner import Operator, read_preconditioner
from .space import Space

OPTION_NAMES = tuple(OPTIONS)
# These hold nothing of the user's, so what they lead to can be remembered from call to call.
PLAIN_OPTIONS = frozenset(OPTIONS) - {
    *("preconditioner", "hess_inv0", "hess_sparsity", "eps", "finite_diff_rel_step"),
    *("workers", "resume", "array_api"),
}
SCIPY_C2 = 0.4
# With pairs a unit step is usually good, and is taken unless it is clearly too short or long.
QUASI_NEWTON_C2, QUASI_NEWTON_FIRST_C2 = 0.5, 0.9


def read(given: dict[str, Any]) -> dict[str, Any]:
    """Check each option on its own. None stands for the default, so such options are dropped."""
    if PLAIN_OPTIONS.issuperset(given):
        try:
            return _remembered(**given).copy()
        except TypeError:  # perhaps only for want of a hash
            pass
    return _read(**given)


def _read(**given: Any) -> dict[str, Any]:
    options, unknown = {}, []
    for name, value in given.items():
        option = OPTIONS.get(name)
        if option is None:
            unknown.append(name)
        elif value is not None:
            options[name] = option.read(name, value)
    if unknown:
        warn_of_unknown(unknown, OPTIONS)
    if "hess_inv0" in options:
        if "preconditioner" in options:
            raise ValueError("'hess_inv0' serves as the 'preconditioner', so give only one of them")
        options["preconditioner"] = options["hess_inv0"]
    return options


_remembered = functools.lru_cache(maxsize=128, typed=True)(_read)


def _read_hess_inv0(given: Any, n: int) -> Operator:
    matrix = values.reals("'hess_inv0'", given).astype(float, copy=False)
    if matrix.shape != (n, n):
        raise ValueError(f"'hess_inv0' must have shape ({n}, {n}), not {matrix.shape}")
    try:
        operator = read_preconditioner(matrix, n)
        np.linalg.cholesky(matrix)  # at any size, as BFGS does
    except (ValueError, np.linalg.LinAlgError):
        raise ValueError("'hess_inv0' matrix isn't positive definite.") from None
    return operator


def policy_of(method: Definition, options: dict[str, Any]) -> Policy:
    if not options.get("as_published"):
        return method.default
    if method.published is None:
        raise ValueError(f"'as_published' does not apply: {method.name} is not one paper's method")
    return method.published


def preconditioner(method: Definition, options: dict[str, Any], space: Space) -> Operator:
    name = "hess_inv0" if "hess_inv0" in options else "preconditioner"
    if isinstance(method.rule, UsersRule) and options.get("array_api"):
        raise ValueError(f"With 'array_api', a rule of your own takes no '{name}'. Use auto.")
    given = options[name]
    return (
        _read_hess_inv0(given, space.n) if name == "hess_inv0" else space.read_preconditioner(given)
    )


def default_maxiter(n: int) -> int:
    return max(200 * n, 20_000)


def default_memory(n: int) -> int:
    """Pairs cost next to nothing at small n, and small ill-conditioned problems want many."""
    return min(max(2 * n, 20), 40) if n <= 200 else 10 if n <= 50_000 else 5


def _memory(options: dict[str, Any], policy: Policy, name: str, n: int) -> int:
    memory = options.get("memory", options.get("maxcor"))
    if options.get("maxcor", memory) != memory:
        raise ValueError("'memory' and 'maxcor' are the same option, but they differ")
    if policy.learns_curvature:
        return default_memory(n) if memory is None else memory
    if memory:
        raise ValueError(f"'memory' is an option of auto, and {name} does not take it")
    return 0


def _set_wolfe_constants(settings: Settings, options: dict[str, Any]) -> None:
    c1 = options.get("c1", settings.c1)
    if not settings.uses_slopes and "c2" not in options:
        if not 0 < c1 < 1:
            raise ValueError(f"'c1' must satisfy 0 < c1 < 1, not c1={c1:g}")
        settings.c1 = c1
        return
    c2 = options.get("c2", settings.c2 if c1 < settings.c2 else max(settings.c2, SCIPY_C2))
    if not 0 < c1 < c2 < 1:
        raise ValueError(f"'c1' and 'c2' must satisfy 0 < c1 < c2 < 1, not c1={c1:g}, c2={c2:g}")
    settings.c1, settings.c2 = c1, c2
    if settings.checks and ("c2" in options or c2 > settings.first_c2):
        settings.first_c2 = c2


def apply(settings: Settings, options: dict[str, Any], policy: Policy, name: str, n: int) -> None:
    """Lay the options that the loop reads over the policy's defaults."""
    settings.maxiter = options.get("maxiter", policy.maxiter or default_maxiter(n))
    settings.rescales = options.get("rescale", not options.get("as_published"))
    if "tol" in options:
        settings.gtol = options["tol"]
    for key in options.keys() & {
        "gtol",
        "norm",
        "ftol",
        "maxfun",
        "maxls",
        "initial_step",
        "max_step",
    }:
        setattr(settings, key, options[key])
    if memory := _memory(options, policy, name, n):
        settings.memory = memory
        settings.c2, settings.first_c2 = QUASI_NEWTON_C2, QUASI_NEWTON_FIRST_C2
        settings.powell = False
    for key in "measure_hessian", "hess_sparsity":
        if options.get(key, False) is not False and not policy.learns_curvature:
            raise ValueError(f"'{key}' is an option of auto; {name} uses no Hessian")
    if "c1" in options or "c2" in options:
        _set_wolfe_constants(settings, options)
    if "restart" in options:
        settings.powell, settings.period = options["restart"]
        if memory and settings.powell:
            raise ValueError(
                "restart='powell' applies only to conjugate gradients, so auto takes it with "
                "memory=0 only"
            )
    elif policy.periodic:
        settings.period = n
    if not settings.trusts_slopes:
        settings.first_c2 = min(settings.first_c2, settings.c2)
    measures_steps = settings.max_step < math.inf or options.get("xrtol")
    if measures_steps or not settings.trusts_slopes:
        settings.interpolates = False  # such guarantees are about points that were evaluated
