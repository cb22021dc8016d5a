"""The hooks by which the user's code shapes a direction: a rule, and a preconditioner."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._state import State
from ..arguments.preconditioner import Operator
from ..arguments.space import Space
from ..arguments.values import Vector
from ..users_rule import UsersRule
from .objective_hooks import Hook


def rule_hook(s: State, vectors: Vector, space: Space, rule: UsersRule) -> Hook:
    run, rows, call = s.progress, s.vectors.rows, s.call

    def free_step() -> Vector:
        step = vectors[rows.x] - vectors[rows.x_prev]
        return step * vectors[rows.free] if rows.lower else step

    extras: dict[str, Callable[[], Any]] = {
        "s": free_step,
        "y": lambda: vectors[call.source] - vectors[rows.g_prev],
        "step": lambda: np.float64(run.step.alpha),
        "f": lambda: np.float64(run.products.f),
        "f_prev": lambda: np.float64(run.products.f_prev),
        "nit": lambda: run.nit + 1,  # the step just taken is not counted yet
    }
    in_order, by_name = rule.extras[: rule.positional], rule.extras[rule.positional :]

    def apply_rule() -> None:
        given = [space.copy(vectors[row]) for row in (call.source, rows.g_prev, rows.d)]
        with np.errstate(all="ignore"):  # 0/0 is a restart, as it is for the built-in rules
            given += [extras[name]() for name in in_order]
            try:
                returned = rule.fn(*given, **{name: extras[name]() for name in by_name})
            except ZeroDivisionError:
                returned = vectors[rows.d] * math.nan if rule.gives_direction else math.nan
        if rule.gives_direction:
            name = "The direction from a rule given to from_direction"
            vectors[rows.d], call.value = space.vector(name, returned), math.nan
        else:
            call.value = space.scalar(returned, "A rule given to from_beta")

    return apply_rule


def preconditioner_hook(s: State, store: Any, space: Space, operator: Operator) -> Hook:
    call = s.call

    def apply() -> None:
        source = store[call.source]
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            result = space.vector("The preconditioner's result", operator(space.copy(source)))
            call.value = product = space.dot(source, result)
            if product == 0 and space.dot(source, source) > 1e-200:
                call.value = -1.0  # singular, where 0 would pass for a zero vector
        store[call.target] = result

    return apply
