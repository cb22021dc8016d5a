"""The operations of `_vectors/operations.py`, as pure functions of whole arrays or of blocks.

Each says what it reads, from among the fields of `Operation`, the fields of `Rows` and `n`, and
what it gives, from among the same rows and the fields of `Sums`. A row that the run lacks comes as
None. An inner product is given as its two factors, for `program.py` to sum.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .. import layout as op
from ..operations import DIAGONAL_PRIOR, PAIR_DECAY

Array = Any
Given = tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Formula:
    function: Callable[..., Given]
    reads: tuple[str, ...]
    gives: tuple[str, ...]

    def __reduce__(self) -> str:
        return self.function.__name__  # or every task on a cluster would carry its code


def _formula(reads: str, gives: str) -> Callable[[Callable[..., Given]], Formula]:
    return lambda function: Formula(function, tuple(reads.split()), tuple(gives.split()))


def largest(xp: Any, a: Array) -> Array:
    return xp.max(xp.abs(a))


def clipped(xp: Any, a: Array, lower: Array, upper: Array) -> Array:
    return a if lower is None else xp.minimum(xp.maximum(a, lower), upper)


def _projected(xp: Any, g: Array, point: Array, lower: Array, upper: Array) -> Array:
    return g if lower is None else clipped(xp, g, point - upper, point - lower)


# Arithmetic


@_formula("number0 row1", "row0")
def _set_multiple(xp: Any, a: float, source: Array) -> Given:
    return (a * source,)


@_formula("row0 number0 row1", "row0")
def _add_multiple(xp: Any, target: Array, a: float, source: Array) -> Given:
    return (a * source + target,)


@_formula("row0 number0 row1 number1", "row0")
def _combine(xp: Any, target: Array, a: float, source: Array, b: float) -> Given:
    return (a * source + b * target,)


@_formula("row0 number0 row1 row2", "row0")
def _add_difference(xp: Any, target: Array, c: float, new: Array, old: Array) -> Given:
    return (target + c * (new - old),)


@_formula("row0 row1", "row0")
def _multiply(xp: Any, target: Array, factors: Array) -> Given:
    return (target * factors,)


@_formula("row1 number0 row2", "row0")
def _interpolate(xp: Any, start: Array, fraction: float, end: Array) -> Given:
    return (start + fraction * (end - start),)


@_formula("row0 row1", "dot")
def dot(xp: Any, a: Array, b: Array) -> Given:
    return ((a, b),)


@_formula("row0 row1", "dot")
def squared_distance(xp: Any, a: Array, b: Array) -> Given:
    difference = a - b
    return ((difference, difference),)


@_formula("row0", "largest")
def _largest(xp: Any, source: Array) -> Given:
    return (largest(xp, source),)


# Points on the path


def _point(xp: Any, x: Array, step: float, d: Array, lower: Array, upper: Array) -> Given:
    return (clipped(xp, x + step * d, lower, upper),)


_PATH = "x number0 d lower upper"


@_formula(_PATH, "row0")
def _place(xp: Any, *path: Array) -> Given:
    return _point(xp, *path)


@_formula(_PATH, "x")
def _move(xp: Any, *path: Array) -> Given:
    return _point(xp, *path)


@_formula("row0 x", "xmax sensitivity")
def _measure_point(xp: Any, g: Array, x: Array) -> Given:
    return largest(xp, x), (xp.abs(g), xp.abs(x))


@_formula(f"number1 {_PATH}", "separated")
def _separation(xp: Any, other: float, x: Array, step: float, *rest: Array) -> Given:
    differs = _point(xp, x, step, *rest)[0] != _point(xp, x, other, *rest)[0]
    return (xp.astype(xp.any(differs), x.dtype),)


@_formula("x d number0", "relative_speed")
def _relative_speed(xp: Any, x: Array, d: Array, least_size: float) -> Given:
    size = xp.abs(x)
    speed = d / xp.where(size > least_size, size, least_size)
    return (largest(xp, xp.where(x != 0, speed, 0.0)),)


# Gradients and directions


@_formula("row0 d", "slope")
def _slope(xp: Any, g: Array, d: Array) -> Given:
    return ((g, d),)


@_formula(f"row0 {_PATH}", "slope")
def _slope_in_box(
    xp: Any, g: Array, x: Array, step: float, d: Array, lower: Array, upper: Array
) -> Given:
    point = x + step * d
    stopped = (point <= lower) & (d < 0) | (point >= upper) & (d > 0)
    return ((g, xp.where(stopped, 0.0, d)),)


@_formula("row0 x lower upper", "gmax")
def _gradient(xp: Any, g: Array, *place: Array) -> Given:
    return (largest(xp, _projected(xp, g, *place)),)


@_formula(f"row0 {_PATH}", "gmax")
def _gradient_on_path(xp: Any, g: Array, *path: Array) -> Given:
    return _gradient.function(xp, g, *_point(xp, *path), *path[-2:])


@_formula("row0 number1 number2 x lower upper", "power_sum inverse_gmin")
def _norm(xp: Any, g: Array, order: float, gmax: float, *place: Array) -> Given:
    parts = xp.abs(_projected(xp, g, *place)) / gmax
    return xp.sum(parts**order), 1 / xp.min(parts)


@_formula(f"row0 number1 number2 {_PATH}", "power_sum inverse_gmin")
def _norm_on_path(xp: Any, g: Array, order: float, gmax: float, *path: Array) -> Given:
    return _norm.function(xp, g, order, gmax, *_point(xp, *path), *path[-2:])


@_formula("row0 row1 row2 row3 d", "gg gp pp gy yy dg dp dy dd")
def _products(xp: Any, g: Array, p: Array, z: Array, z_prev: Array, d: Array) -> Given:
    y = g - p
    z_change = y if z is g and z_prev is p else z - z_prev
    return (z, g), (z, p), (z_prev, p), (z, y), (z_change, y), (d, g), (d, p), (d, y), (d, d)


@_formula("row0 d", "slope dd dmax")
def _direction(xp: Any, g: Array, d: Array) -> Given:
    return (g, d), (d, d), largest(xp, d)


# Bounds


@_formula("row0 x lower upper", "free active")
def _find_free(xp: Any, g: Array, x: Array, lower: Array, upper: Array) -> Given:
    active = xp.astype((x <= lower) & (g >= 0) | (x >= upper) & (g <= 0), x.dtype)
    return 1 - active, xp.sum(active)


@_formula("x d lower upper", "d inverse_first_breakpoint last_breakpoint")
def _keep_inside(xp: Any, x: Array, d: Array, lower: Array, upper: Array) -> Given:
    room = xp.where(d > 0, upper, lower) - x
    moves = (room != 0) & (d != 0)
    arrival = room / d
    return (
        xp.where(moves, d, 0.0),
        largest(xp, xp.where(moves, 1 / arrival, 0.0)),
        largest(xp, xp.where(moves, arrival, 0.0)),
    )


@_formula("row0 row1 number1 x lower upper", "row0 replaced")
def _replace_infinite(
    xp: Any, g: Array, before: Array, fallback: float, point: Array, lower: Array, upper: Array
) -> Given:
    infinite, rises = xp.isinf(g), g > 0
    size = xp.where(before != 0, xp.abs(before), fallback)
    pulled = xp.where(point == xp.where(rises, upper, lower), xp.where(rises, size, -size), g)
    stand_in = xp.where(point == xp.where(rises, lower, upper), 0.0, pulled)
    replaced = infinite & ~xp.isinf(stand_in)
    return xp.where(replaced, stand_in, g), xp.astype(xp.any(replaced), g.dtype)


@_formula(f"row0 row1 number1 {_PATH}", "row0 replaced")
def _replace_on_path(xp: Any, g: Array, before: Array, fallback: float, *path: Array) -> Given:
    return _replace_infinite.function(xp, g, before, fallback, *_point(xp, *path), *path[-2:])


@_formula("row0 row1 free", "free_dot")
def _free_dot(xp: Any, a: Array, b: Array, free: Array) -> Given:
    return ((a, b * free),)


# L-BFGS


@_formula("row0 x row2 row3 diagonal", "row0 row1 sy ss pair_yy y_dy s_bs")
def _form_pair(xp: Any, x_prev: Array, x: Array, g: Array, p: Array, diagonal: Array) -> Given:
    s, y = x - x_prev, g - p
    return s, y, (s, y), (s, s), (y, y), (y * diagonal, y), (s / diagonal, s)


@_formula(
    "row0 row1 number0 number1 number2 n diagonal s_squares y_squares",
    "diagonal s_squares y_squares y_dy",
)
def _fit_diagonal(
    xp: Any,
    s: Array,
    y: Array,
    weight: float,
    factor: float,
    usual: float,
    n: float,
    *fitted: Array,
) -> Given:
    old, prior = factor * fitted[0], DIAGONAL_PRIOR / n
    s_squares = PAIR_DECAY * fitted[1] + weight * s * s
    y_squares = PAIR_DECAY * fitted[2] + weight * y * y
    # Two roots, since the diagonal's square may be beyond float32.
    new = xp.sqrt(old) * xp.sqrt((s_squares + prior * old) / (y_squares * old + prior))
    kept = xp.where(fitted[1] != 0, fitted[0], xp.zeros_like(s) + usual), *fitted[1:]
    new, *squares = (
        xp.where(s != 0, *pair) for pair in zip((new, s_squares, y_squares), kept, strict=True)
    )
    return new, *squares, (y * new, y)


# These two need the sum over all elements at once, so they cannot run on blocks.


@_formula("row0 row1 row2 number0", "row0 row3")
def _remove_part(xp: Any, q: Array, s: Array, y: Array, sy: float) -> Given:
    alpha = xp.sum(s * q) / sy
    return q - alpha * y, alpha


@_formula("row0 row1 row2 row3 number0 number1", "row0")
def _restore_part(
    xp: Any, q: Array, s: Array, y: Array, alpha: Array, sy: float, curvature: float
) -> Given:
    return (q + (alpha / curvature - xp.sum(y * q) / sy) * s,)


_BY_KIND = {
    op.REMOVE_PART: _remove_part,
    op.RESTORE_PART: _restore_part,
    op.ADD_DIFFERENCE: _add_difference,
    op.MULTIPLY: _multiply,
    op.INTERPOLATE: _interpolate,
    op.PLACE: _place,
    op.MOVE: _move,
    op.FORM_PAIR: _form_pair,
    op.FIT_DIAGONAL: _fit_diagonal,
    op.FIND_FREE: _find_free,
    op.KEEP_INSIDE: _keep_inside,
    op.MEASURE_DOT: dot,
    op.MEASURE_FREE_DOT: _free_dot,
    op.MEASURE_POINT: _measure_point,
    op.MEASURE_LARGEST: _largest,
    op.MEASURE_DIRECTION: _direction,
    op.MEASURE_PRODUCTS: _products,
    op.MEASURE_SEPARATION: _separation,
    op.MEASURE_RELATIVE_SPEED: _relative_speed,
}


def formula(kind: int, has_step: bool, factor: int, bounded: bool) -> Formula:
    """For any kind but COPY and FILL, which need no arithmetic. A term that is 0 is left out.

    `has_step` is false where number0 is 0. `factor` is 0 where number1 is 0, 2 where it is 1, and
    otherwise 1.
    """
    if kind == op.COMBINE:
        return (_set_multiple, _combine, _add_multiple)[factor]
    if kind == op.MEASURE_SLOPE:
        return _slope_in_box if bounded else _slope
    if kind == op.MEASURE_GRADIENT:
        return _gradient_on_path if bounded and has_step else _gradient
    if kind == op.MEASURE_NORM:
        return _norm_on_path if bounded and has_step else _norm
    if kind == op.REPLACE_INFINITE:
        return _replace_on_path if has_step else _replace_infinite
    return _BY_KIND[kind]
