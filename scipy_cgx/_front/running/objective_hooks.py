"""The hooks through which the loop calls an `Objective` that is written in Python."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._numba.records import address
from ..._state import GRADIENT, VALUE, State
from ..._vectors.layout import INCOMING, OUTGOING
from ..arguments.objective import Objective, split_joint
from ..arguments.values import Vector, returned_scalar

Hook = Callable[[], None]
LENDS_ARRAYS_FROM = 10_000  # variables: from here a copy costs more than finding an address


def objective_hook(s: State, vectors: Vector, objective: Objective) -> Hook:
    """The hottest Python in the package, hence a version for each case and the type shortcuts."""
    fun, jac, args, _, _, space = objective
    rows, call = s.vectors.rows, s.call

    if jac is None:
        point = vectors[rows.x_trial]

        def value_only() -> None:
            f = fun(point.copy(), *args)
            call.value = f if isinstance(f, float) else returned_scalar(f)

        return value_only

    views: dict[int, tuple[Vector, Any]] = {}  # of the few rows that take turns as the spare one

    def with_gradient() -> None:
        try:
            spare, memory = views[rows.x_trial]  # and g_trial
        except KeyError:
            spare = vectors[rows.x_trial]
            spare, memory = views[rows.x_trial] = spare, spare.data
        if jac is True:
            returned = fun(spare.copy(), *args)
            f, g = (
                returned
                if type(returned) is tuple and len(returned) == 2
                else split_joint(returned)
            )
            call.value = f if isinstance(f, float) else returned_scalar(f)
        else:
            f = 0.0 if call.wanted == GRADIENT else fun(spare.copy(), *args)
            call.value = f = f if isinstance(f, float) else returned_scalar(f)
            if call.wanted == VALUE or not math.isfinite(f):
                return
            g = jac(spare.copy(), *args)
        try:
            memory[:] = g  # it takes only n doubles, and is the quickest way to check that
            return
        except Exception:
            pass
        if math.isfinite(call.value):
            spare[...] = space.vector("The gradient", g)

    return with_gradient


def store_hook(s: State, store: Any, objective: Objective) -> Hook:
    """Like `objective_hook`, for the `ArrayStore` of another library's arrays."""
    rows, call, (_, jac, args, _, _, space) = s.vectors.rows, s.call, objective

    def joint() -> None:
        x = store.give_away(rows.x_trial)  # held, or Dask might drop it before it is read
        call.value, g = objective.value_and_gradient(x)
        if g is not None:
            store[rows.g_trial] = g

    def apart() -> None:
        x = store[rows.x_trial]
        call.value = 0.0 if call.wanted == GRADIENT else objective.value(space.copy(x))
        if math.isfinite(call.value) and call.wanted != VALUE:
            store[rows.g_trial] = space.vector("The gradient", jac(space.copy(x), *args))

    return joint if jac is True else apart


class LendingHook:
    """Like `objective_hook`, for long vectors and a gradient, with two copies fewer.

    The loop writes each point straight into the array that the user is about to get, and reads
    the gradient where the user left it.
    """

    point: Vector | None = None
    gradient: Vector | None = None

    def __init__(self, s: State, vectors: Vector, objective: Objective) -> None:
        self.s, self.vectors, self.objective = s, vectors, objective

    def release(self) -> None:
        rows = self.s.vectors.rows
        rows.x_trial = rows.g_trial = rows.scratch
        self.point = self.gradient = None

    def __call__(self) -> None:
        v, call, (fun, jac, args, _, _, space) = self.s.vectors, self.s.call, self.objective
        x = self.vectors[v.rows.x_trial].copy() if self.point is None else self.point
        self.release()
        if jac is True:
            f, g = split_joint(fun(x, *args))
        else:
            f = 0.0 if call.wanted == GRADIENT else fun(x.copy(), *args)
        call.value = returned_scalar(f)
        if math.isfinite(call.value) and call.wanted != VALUE:
            g = space.vector("The gradient", g if jac is True else jac(x, *args))
            self.gradient = np.require(g, float, ["C", "A"])
            v.incoming, v.rows.g_trial = self.gradient.ctypes.data, INCOMING
        x = g = None  # so that the next point can take their place
        self.point = np.empty(v.n)
        v.outgoing, v.rows.x_trial = address(self.point), OUTGOING
