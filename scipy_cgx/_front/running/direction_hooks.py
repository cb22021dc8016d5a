"""The hooks by which the user's code shapes a direction: a rule, and a preconditioner."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._state import Products, State
from ..arguments.preconditioner import Operator
from ..arguments.space import Space
from ..arguments.values import Vector
from ..report import warn
from ..users_rule import UsersRule
from .objective_hooks import Hook

DEPENDENT = 1e-6  # a singular value that the rounding of inner products could account for
# Calls in a row. A sound rule may meet 0/0 now and then, as when a step lands on the minimiser.
NOT_FINITE_TO_WARN = 3


def _in_metric(p: Products, n: int) -> Vector:
    """g, y and d, in variables in which the metric is the identity.

    Any such variables will do, so they are those in which the three lie along the first axes. That
    takes only their inner products, and no factor of the metric.
    """
    gram = np.array([[p.gg, p.gy, p.dg], [p.gy, p.yy, p.dy], [p.dg, p.dy, p.dd]])
    lengths = np.sqrt(abs(gram.diagonal()))
    values, axes = np.linalg.eigh(np.nan_to_num(gram / lengths / lengths[:, None], posinf=0.0))
    vectors = np.zeros((3, n))
    vectors[:, :3] = (lengths[:, None] * axes * np.sqrt(values.clip(0)))[:, ::-1][:, :n]
    return vectors


def _coefficients(vectors: Vector, direction: Vector) -> Vector:
    """Of a direction, in those three."""
    lengths = np.linalg.norm(vectors[:, :3], axis=1)
    lengths[lengths == 0] = 1.0
    if not math.isfinite(lengths.sum() + direction.sum()):
        return np.full(3, math.nan)
    return np.linalg.lstsq(vectors[:, :3].T / lengths, direction[:3], DEPENDENT)[0] / lengths


def rule_hook(s: State, vectors: Vector, space: Space, rule: UsersRule) -> Hook:
    run, rows, call, products = s.progress, s.vectors.rows, s.call, s.progress.products

    def free_step() -> Vector:
        step = vectors[rows.x] - vectors[rows.x_prev]
        return step * vectors[rows.free] if rows.lower else step

    extras: dict[str, Callable[[], Any]] = {
        "s": free_step,
        "y": lambda: vectors[call.source] - vectors[rows.g_prev],
        "step": lambda: np.float64(run.step.alpha),
        "f": lambda: np.float64(products.f),
        "f_prev": lambda: np.float64(products.f_prev),
        "nit": lambda: run.nit + 1,  # the step just taken is not counted yet
    }
    in_order, by_name = rule.extras[: rule.positional], rule.extras[rule.positional :]

    streak, has_warned = 0, False

    def watch(is_finite: bool) -> None:
        """Restarts would hide a broken rule, since steepest descent solves many problems."""
        nonlocal streak, has_warned
        streak = 0 if is_finite else streak + 1
        if streak == NOT_FINITE_TO_WARN and not has_warned:
            has_warned = True
            warn(
                f"Your rule's result was NaN or infinite {streak} times in a row. The run restarts "
                "from -g each time, so those steps are steepest descent's and not your rule's."
            )

    def result(given: list[Any], getters: dict[str, Callable[[], Any]]) -> Any:
        given += [getters[name]() for name in in_order]
        try:
            returned = rule.fn(*given, **{name: getters[name]() for name in by_name})
        except ZeroDivisionError:
            returned = vectors[rows.d] * math.nan if rule.gives_direction else math.nan
        if rule.gives_direction:
            direction = space.vector("The direction from a rule given to from_direction", returned)
            watch(math.isfinite(space.largest(direction)))
            return direction
        beta = space.scalar(returned, "A rule given to from_beta")
        watch(math.isfinite(beta))
        return beta

    def apply_unscaled() -> None:
        given = [space.copy(vectors[row]) for row in (call.source, rows.g_prev, rows.d)]
        if rule.gives_direction:
            vectors[rows.d], call.value = result(given, extras), math.nan
        else:
            call.value = result(given, extras)

    def apply_in_metric() -> None:
        g, y, d = seen = _in_metric(products, space.n)
        getters = extras | {"s": lambda: run.step.alpha * d, "y": y.copy}
        returned = result([g.copy(), g - y, d.copy()], getters)
        if rule.gives_direction:
            of_g, products.theta, call.value = _coefficients(seen, returned)
            products.gamma = -of_g
        else:
            call.value = returned

    def apply_rule() -> None:
        with np.errstate(all="ignore"):  # 0/0 is a restart, as it is for the built-in rules
            (apply_in_metric if rows.z else apply_unscaled)()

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
