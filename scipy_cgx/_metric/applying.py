"""Multiplying by the metric."""

import math

from .._hooks import precondition
from .._numba.intrinsics import call_at
from .._numba.jit import jitted
from .._state import EPS, State
from .._vectors import operations as vec
from .base import is_operator
from .learning import SLOW_FROM, has_diagonal
from .pairs import rows_of, scalars_of

LEAST_FREE_SHARE = 1e-8  # of a pair's s.y: with less in the free variables, it is skipped
# Pairs times n^2: the most work that may go into forming the box QP's matrix at every step, as is
# needed while the base still changes. Beyond it the QP saved no calls.
MOST_FORMING = 2**18


@jitted
def _confine(s: State, q: int) -> None:
    if s.progress.direction.some_active:
        vec.multiply(s.vectors, q, s.vectors.rows.free)


@jitted
def _apply_base(s: State, q: int) -> None:
    pairs, v = s.progress.pairs, s.vectors
    _confine(s, q)
    if is_operator(s):
        precondition(s, q, q)
    vec.scale(v, q, pairs.scale)
    if has_diagonal(pairs):
        vec.multiply(v, q, v.rows.diagonal)


@jitted
def two_loop_recursion(s: State, q: int) -> None:
    """q = H q: Nocedal and Wright (2006), Algorithm 7.4. The pairs are confined to the free
    variables, which is exact for steps that moved no others."""
    v, pairs, some_active = s.vectors, s.progress.pairs, s.progress.direction.some_active
    chained = v.chains and not some_active
    # A large initial scaling depends on `pairs.novelty`, which a CG rule would keep near zero.
    is_undecided = (
        s.settings.may_scale_large and not pairs.has_large_scaling and pairs.count >= SLOW_FROM
    )
    whole = vec.dot(v, q, q) if is_undecided and s.settings.memory and not some_active else 0.0
    for age in range(pairs.waiting, pairs.count):
        s_i, y_i = rows_of(s, age)
        pair = scalars_of(s, age)
        if chained:
            vec.remove_part(v, q, s_i, y_i, pair.sy)
            continue
        if some_active:
            _confine(s, q)
            vec.measure_free_dot(v, s_i, y_i)
        s_dot_q = vec.dot(v, s_i, q)
        sy = v.sums.free_dot if some_active else pair.sy
        pair.free_sy = sy if sy > LEAST_FREE_SHARE * pair.sy else math.inf  # inf passes it over
        pair.alpha = s_dot_q / pair.free_sy
        vec.combine(v, q, -pair.alpha, y_i, 1.0)
    if whole:
        pairs.novelty = min(max(vec.dot(v, q, q) / whole, EPS), pairs.novelty)
    _apply_base(s, q)
    for age in range(pairs.count - 1, pairs.waiting - 1, -1):
        s_i, y_i = rows_of(s, age)
        pair = scalars_of(s, age)
        if chained:
            vec.restore_part(v, q, s_i, y_i, pair.sy, pair.end_curvature)
            continue
        _confine(s, q)
        beta = vec.dot(v, y_i, q) / pair.free_sy
        vec.combine(v, q, pair.alpha / pair.end_curvature - beta, s_i, 1.0)


@jitted
def apply(s: State, target: int, sign: float, gradient: int) -> bool:
    """target = sign H gradient, on the free variables.

    Where the box QP is affordable, its solution takes the place of `-H gradient`. Returns whether
    it does, since that step may move a variable off an active bound.
    """
    v, pairs = s.vectors, s.progress.pairs
    in_box = s.box.matrix != 0 and pairs.count > pairs.waiting and not is_operator(s)
    keeps_base = pairs.has_large_scaling or pairs.holds_hessian
    in_box &= keeps_base or pairs.count * v.n * v.n <= MOST_FORMING
    if not (in_box and s.progress.direction.some_active):
        vec.combine(v, target, sign, gradient, 0.0)
        two_loop_recursion(s, target)
    if in_box:
        vec.flush(v)
        s.call.source, s.call.target, s.call.value = gradient, target, sign
        call_at(s.hooks.box_step, s)
    return in_box
