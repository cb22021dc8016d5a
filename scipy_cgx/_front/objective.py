"""The user's function and gradient, and the hooks through which the loop calls them.

Each call gets an x of its own, and what it returns is taken in before any more of the user's
code runs, so users' functions may keep or overwrite the one and reuse the other.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._state import State
from .checks import Vector, returned_scalar, returned_vector
from .workspace import address

Hook = Callable[[], None]
_FLOAT64 = np.dtype(float)
LENDS_ARRAYS_FROM = 10_000  # variables: from here a copy costs more than finding an address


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


class LendingHook:
    """Like `objective_hook`, for long vectors and a gradient, with two copies fewer.

    The loop writes each point straight into the array that the user is about to get, and reads
    the gradient where the user left it.
    """

    def __init__(
        self, s: State, vectors: Vector, fun: Any, jac: Any, args: tuple[Any, ...]
    ) -> None:
        self.s, self.vectors, self.fun, self.jac, self.args = s, vectors, fun, jac, args
        self.point: Vector | None = None
        self.gradient: Vector | None = None

    def release(self) -> None:
        self.s.outgoing = self.s.incoming = 0
        self.point = self.gradient = None

    def _evaluate(self) -> Any:
        s, run, args = self.s, self.s.progress, self.args
        x = self.vectors[run.rows.trial].copy() if self.point is None else self.point
        self.release()
        if self.jac is True:
            f, g = _split(self.fun(x, *args))
            s.value = returned_scalar(f)
            return g
        s.value = 0.0 if s.gradient_only else returned_scalar(self.fun(x.copy(), *args))
        run.nfev -= s.gradient_only  # the loop counts a call to each
        run.njev -= not math.isfinite(s.value)
        return self.jac(x, *args) if math.isfinite(s.value) else None

    def __call__(self) -> None:
        s, g = self.s, self._evaluate()
        if math.isfinite(s.value):
            self.gradient = np.require(returned_vector("The gradient", g, s.n), float, ["C", "A"])
            s.incoming = self.gradient.ctypes.data
        self.point = np.empty(s.n)
        s.outgoing = address(self.point)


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
