"""Reading `constraints` in SciPy's three forms, and what their functions return."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from .._front.arguments.values import Vector, choice, reals
from .._front.report import warn
from .._hessian.sparse.pattern import row_of_entries

Matrix = Any  # a 2-D array of NumPy's, or a sparse one in CSR format
_FORMS = Mapping, LinearConstraint, NonlinearConstraint
_UPPER_LIMITS = {"eq": 0.0, "ineq": math.inf}


class Constraint(NamedTuple):
    """`lower <= fun(x) <= upper`. Its functions may keep or overwrite the x that they get."""

    name: str
    fun: Callable[[Any], Any]
    jac: Callable[[Any], Any] | Matrix | None  # a matrix if it is linear
    lower: Vector
    upper: Vector

    def values(self, x: Any, rows: int | None) -> Vector:
        """`rows` is the number that it has returned so far."""
        values = reals(f"The value of {self.name}", self.fun(x)).reshape(-1)
        if values.dtype == bool:
            raise TypeError(f"{self.name} returned True or False. For a >= b, return a - b.")
        if rows not in (None, values.size):
            raise ValueError(f"{self.name} returned {values.size} values, but {rows} at x0")
        if self.lower.size not in (1, values.size):
            raise ValueError(
                f"{self.name} has {values.size} values, but limits for {self.lower.size}"
            )
        return values.astype(float)

    def jacobian(self, x: Any, rows: int) -> Matrix:
        if not callable(self.jac):
            return self.jac
        name = f"The Jacobian of {self.name}"
        matrix = _matrix(name, self.jac(x))
        is_one_line = matrix.shape == (x.size * rows,) and 1 in (rows, x.size)
        has_axes_of_x = matrix.shape == (rows, *x.shape) or (rows == 1 and matrix.shape == x.shape)
        if not (matrix.shape == (rows, x.size) or is_one_line or has_axes_of_x):
            raise ValueError(
                f"{name} has shape {matrix.shape}, but needs a row for each value and a column "
                f"for each variable: {(rows, x.size)}"
            )
        return matrix.reshape(rows, x.size)


def _matrix(name: str, given: Any) -> Matrix:
    """A copy, since the user may reuse the memory."""
    if not sparse.issparse(given):
        return reals(name, given).astype(float)
    matrix = sparse.csr_array(given.reshape(-1, given.shape[-1]), copy=True)
    reals(name, matrix.data)
    return matrix.astype(float, copy=False)


def _limits(name: str, given: Any) -> list[Vector]:
    if np.any(given.keep_feasible):
        raise ValueError(
            f"{name} has keep_feasible, but the method of multipliers approaches a constraint "
            "from outside. Only bounds are kept at every call; 'trust-constr' can keep others."
        )
    sides = [
        reals(f"A limit of {name}", side).astype(float).ravel() for side in (given.lb, given.ub)
    ]
    if sides[0].size != sides[1].size and 1 not in (sides[0].size, sides[1].size):
        raise ValueError(f"{name} has {sides[0].size} lower limits, but {sides[1].size} upper ones")
    lower, upper = np.broadcast_arrays(*sides)
    is_empty = ~((lower <= upper) & (lower < math.inf) & (upper > -math.inf))
    if is_empty.any():
        row = is_empty.argmax()
        raise ValueError(
            f"No number lies between the limits of {name}: row {row} has lb={lower[row]:g} and "
            f"ub={upper[row]:g}"
        )
    return [lower, upper]


def _linear(name: str, given: LinearConstraint, n: int) -> Constraint:
    matrix = _matrix(f"The matrix of {name}", given.A)
    if matrix.shape[1] != n:
        raise ValueError(f"The matrix of {name} has {matrix.shape[1]} columns, for {n} variables")
    if not is_finite(matrix):
        raise ValueError(f"The matrix of {name} has entries that are not finite")
    return Constraint(name, lambda x: matrix @ x.reshape(-1), matrix, *_limits(name, given))


def _nonlinear(name: str, fun: Any, jac: Any, args: Any, limits: list[Vector]) -> Constraint:
    if not callable(fun):
        raise TypeError(f"The 'fun' of {name} must be callable, not {fun!r:.60}")
    if jac is None or (isinstance(jac, str) and jac in ("2-point", "3-point", "cs")):
        return Constraint(name, lambda x: fun(x, *args), None, *limits)
    if not callable(jac):
        raise TypeError(f"The 'jac' of {name} must be callable or left out, not {jac!r:.60}")
    return Constraint(name, lambda x: fun(x, *args), lambda x: jac(x, *args), *limits)


def _dictionary(name: str, given: Mapping[str, Any]) -> Constraint:
    for key in "type", "fun":
        if key not in given:
            raise ValueError(f"{name} has no '{key}'")
    if unknown := given.keys() - {"type", "fun", "jac", "args"}:
        warn(f"Unknown keys in {name}: {', '.join(sorted(map(str, unknown)))}")
    upper = choice(f"{name}[type]", given["type"], _UPPER_LIMITS)
    args = given.get("args", ())
    args = args if isinstance(args, Iterable) else (args,)  # SLSQP unpacks a list or an array too
    limits = [np.zeros(1), np.full(1, upper)]
    return _nonlinear(name, given["fun"], given.get("jac"), tuple(args), limits)


def _read_one(name: str, given: Any, n: int) -> Constraint:
    if isinstance(given, LinearConstraint):
        return _linear(name, given, n)
    if isinstance(given, NonlinearConstraint):
        return _nonlinear(name, given.fun, given.jac, (), _limits(name, given))
    if isinstance(given, Mapping):
        return _dictionary(name, given)
    raise TypeError(
        f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint, not {given!r:.60}"
    )


def read_constraints(given: Any, n: int) -> list[Constraint]:
    is_one = isinstance(given, (*_FORMS, str)) or not isinstance(given, Iterable)
    listed = [given] if is_one else given
    return [_read_one(f"constraints[{i}]", one, n) for i, one in enumerate(listed)]


def is_finite(matrix: Matrix) -> bool:
    return bool(np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all())


def times(matrix: Matrix, factors: Any) -> Matrix:
    """Entry by entry, with a row or a column of factors."""
    if not sparse.issparse(matrix):
        return matrix * factors
    each = factors[row_of_entries(matrix), 0] if factors.ndim > 1 else factors[matrix.indices]
    return sparse.csr_array((matrix.data * each, matrix.indices, matrix.indptr), matrix.shape)
