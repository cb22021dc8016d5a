"""The user's function and gradient, and the hooks through which the loop calls them.

Each call gets its own copy of x, and what it returns is copied at once, so users' functions may
keep or overwrite the one and reuse the other.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._state import State
from .checks import Vector, returned_scalar, returned_vector

Hook = Callable[[], None]
_FLOAT64 = np.dtype(float)


def separate(fun: Any, jac: Any) -> tuple[Callable[..., Any], Any]:
    """Return the function and its `jac`: None, a callable, or True if `fun` returns both."""
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {fun!r:.60}")
    if callable(jac):
        # For jac=True, minimize splits the user's function in two through a private cache.
        # Calling the halves is correct too, but slower, and hides a jitted function.
        if getattr(jac, "__self__", None) is fun and type(fun).__name__ == "MemoizeJac":
            joint = getattr(fun, "fun", None)
            if callable(joint):
                return joint, True
        return fun, jac
    if jac is None or isinstance(jac, bool | np.bool_):
        return fun, True if jac else None
    raise TypeError(
        f"jac must be a callable, True or None, not {jac!r:.60}; "
        "choose a difference scheme with the option 'finite_diff'"
    )


def _split(returned: Any) -> tuple[Any, Any]:
    try:
        return returned[0], returned[1]
    except (TypeError, IndexError, KeyError):
        raise TypeError(
            f"With jac=True, fun must return (value, gradient), not {returned!r:.60}"
        ) from None


def value_function(fun: Any, jac: Any, args: tuple[Any, ...]) -> Callable[[Vector], float]:
    if jac is True:
        return lambda x: returned_scalar(_split(fun(x.copy(), *args))[0])
    return lambda x: returned_scalar(fun(x.copy(), *args))


def value_and_gradient(
    fun: Any, jac: Any, args: tuple[Any, ...], x: Vector
) -> tuple[float, Vector]:
    f, g = (
        _split(fun(x.copy(), *args))
        if jac is True
        else (fun(x.copy(), *args), jac(x.copy(), *args))
    )
    return returned_scalar(f), returned_vector("The gradient", g, x.size).astype(float)


def objective_hook(s: State, vectors: Vector, fun: Any, jac: Any, args: tuple[Any, ...]) -> Hook:
    """The hottest Python in the package, hence a version for each case and the type shortcuts."""
    run = s.progress
    rows, n = run.rows, s.n
    shape, ndarray, isfinite = (n,), np.ndarray, math.isfinite

    if jac is None:
        probe = vectors[rows.probe]

        def value_only() -> None:
            f = fun(probe.copy(), *args)
            s.value = f if isinstance(f, float) else returned_scalar(f)

        return value_only

    def joint() -> None:
        trial = vectors[rows.trial]
        returned = fun(trial.copy(), *args)
        f, g = returned if type(returned) is tuple and len(returned) == 2 else _split(returned)
        s.value = f = f if isinstance(f, float) else returned_scalar(f)
        if type(g) is ndarray and g.shape == shape and g.dtype is _FLOAT64:
            trial[...] = g
        elif isfinite(f):
            trial[...] = returned_vector("The gradient", g, n)

    def apart() -> None:
        trial = vectors[rows.trial]
        if s.gradient_only:
            f, run.nfev = 0.0, run.nfev - 1  # the loop counts a call to each
        else:
            f = fun(trial.copy(), *args)
        s.value = f = f if isinstance(f, float) else returned_scalar(f)
        if isfinite(f):
            trial[...] = returned_vector("The gradient", jac(trial.copy(), *args), n)
        else:
            run.njev -= 1

    return joint if jac is True else apart


def beta_hook(s: State, vectors: Vector, beta: Callable[..., float]) -> Hook:
    rows, job = s.progress.rows, s.job

    def call_beta() -> None:
        g, g_prev, d_prev = (vectors[row].copy() for row in (job.source, rows.trial, rows.d))
        with np.errstate(all="ignore"):  # 0/0 is a restart, as it is for the built-in rules
            try:
                returned = beta(g, g_prev, d_prev)
            except ZeroDivisionError:
                returned = math.nan
        s.value = returned_scalar(returned, "A rule given to from_beta")

    return call_beta
