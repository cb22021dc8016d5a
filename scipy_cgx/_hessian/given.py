"""The user's `hess` and `hessp`: counted, and trusted only where the gradient agrees with them.

Programs pass them to methods that never call them, so nothing that they do may end a run.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf
from scipy.sparse.linalg import LinearOperator

from .._differences.calls import Probes, Snapshot, Vector, largest
from .._differences.noise import GOLDEN, WITHIN_NOISE
from .._numba.interpreter import users_arithmetic

GRADIENT_AGREEMENT = 1e-3  # the relative error allowed in each element of the gradient's change
VALUES_AGREEMENT = 0.1  # and in the second-order term of f
CLEARLY_OFF = 10.0  # times the gap between two differences: an error that is not theirs
DEFINITE = 1e-10  # the least eigenvalue of a definite Hessian whose diagonal is 1


class Given(NamedTuple):
    """The Hessian at one point."""

    product: Callable[[Vector], Vector]  # NaN if it fails
    matrix: Any  # an array or a sparse matrix, or None if there are only products
    is_confirmed: bool  # or else the differences were too rough to tell
    ignored: Any  # a mask of the variables whose gradient stayed exactly 0

    def formed(self, steps: Vector) -> Any:
        """As an array. Without a matrix, that takes a product for each step that is not 0."""
        if self.matrix is not None:
            return self.matrix.toarray() if sparse.issparse(self.matrix) else self.matrix
        columns = np.diag(steps)
        for j in np.flatnonzero(steps):
            columns[j] = self.product(columns[j]) / steps[j]
        return columns.T


def _real(returned: Any, shape: tuple[int, ...], may_be_infinite: bool) -> Any:
    """Our own copy. On a bound a curvature may be infinite, and is then of no account."""
    array = returned.tocsr() if sparse.issparse(returned) else np.asarray(returned)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"it returned {returned!r:.60}, not real numbers")
    if [side for side in array.shape if side != 1] != [side for side in shape if side != 1]:
        raise ValueError(f"it returned shape {array.shape}, not {shape}")
    array = array.astype(float).reshape(shape)
    values: Any = array.data if sparse.issparse(array) else array
    if not (is_finite := np.isfinite(values)).all():
        if not (may_be_infinite and is_finite.any()):
            raise ValueError("it returned numbers that are not finite")
        values[~is_finite] = 0.0
    return array


class Hessians:
    """The record counts their calls, and lists those that are dropped."""

    def __init__(
        self,
        functions: dict[str, Callable[..., Any]],
        args: tuple[Any, ...],
        record: Any,
        warn: Callable[[str], None],
    ) -> None:
        self.functions, self.args, self.warn = functions, args, warn
        self.record = record

    def __bool__(self) -> bool:
        return any(name not in self.record.dropped for name in self.functions)

    def at(self, point: Snapshot, probes: Probes, steps: Vector) -> Given | None:
        """From the first of them that will do, which is tried along `steps` at a call or two."""
        for name in self.functions:
            if name not in self.record.dropped and (
                found := self._verified(name, point, probes, steps)
            ):
                return found
        return None

    def definite_at(self, probes: Probes, steps: Vector, is_free: Any) -> Vector | None:
        """The matrix, if it is confirmed and positive definite in the free variables. Otherwise
        the higher terms of f matter, and it must be probed itself."""
        given = self.at(probes.snapshot(), probes, steps)
        if not (given and given.is_confirmed):
            return None
        hessian = given.formed(steps * is_free)
        block = hessian[np.ix_(is_free, is_free)]
        scale = 1 / np.sqrt(block.diagonal())
        block = scale[:, None] * block * scale - DEFINITE * np.eye(len(block))
        return hessian if np.isfinite(block).all() and not dpotrf(block)[1] else None

    def _drop(self, name: str, why: str) -> None:
        self.record.dropped = (*self.record.dropped, name)
        self.warn(f"'{name}' is dropped, and the run goes on without it: {why}.")

    def _guarded(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        if name in self.record.dropped:
            return None
        try:
            with users_arithmetic():
                return function(*arguments)
        except Exception as error:
            why = f"{type(error).__name__}: {error}"
        self._drop(name, why)
        return None

    def _call(self, name: str, x: Vector, *step: Vector) -> Any:
        self.record.nhev += 1
        return self.functions[name](x.copy(), *step, *self.args)

    def _evaluate(self, name: str, point: Snapshot) -> tuple[Callable[[Vector], Vector], Any]:
        x, is_bounded = point.x, point.box is not None
        if name == "hessp":
            multiply: Any = functools.partial(self._call, name, x)
        elif isinstance(returned := self._call(name, x), LinearOperator):
            multiply = returned.matvec
        else:
            matrix = _real(returned, 2 * x.shape, is_bounded)
            return matrix.dot, matrix

        def product(step: Vector) -> Vector:
            change = self._guarded(name, lambda: _real(multiply(step.copy()), x.shape, is_bounded))
            return np.full(x.size, math.nan) if change is None else change

        return product, None

    def _verified(self, name: str, point: Snapshot, probes: Probes, steps: Vector) -> Given | None:
        probes.reserve(2)
        if not (evaluated := self._guarded(name, self._evaluate, name, point)):
            return None
        x, (product, matrix) = point.x, evaluated
        step = point.inside(x + steps * np.random.default_rng(0).uniform(0.5, 1, x.size)) - x
        expected = product(step)
        if name in self.record.dropped:
            return None
        f, g = probes.at(point.inside(x + step))
        if g is None:
            return Given(product, matrix, False, np.zeros(x.size, bool))
        change, ignored = g - point.g, (g == 0) & (point.g == 0)
        size = abs(step) * (abs(change) + abs(expected))
        weights = abs(step) / np.maximum(size, np.median(size[size > 0]) if size.any() else 1.0)
        misfits = weights * abs(change - expected)
        if not (misfit := largest(np.where(ignored, 0.0, misfits))) <= GRADIENT_AGREEMENT:
            # Noise, a kink or a long step would make a second difference differ from the first.
            share = -GOLDEN if (point.inside(x - step) == x - step).all() else GOLDEN
            g = probes.at(point.inside(x + share * step))[1]
            doubt = (
                math.inf if g is None else largest(weights * abs((g - point.g) / share - change))
            )
            if misfit > CLEARLY_OFF * doubt and change.any():
                self._drop(name, "it disagrees with differences of the gradient")
                return None
        second = float(step @ expected) / 2
        slack = VALUES_AGREEMENT * abs(second) + WITHIN_NOISE * probes.rounding(f)
        values_agree = abs(f - point.f - point.g @ step - second) <= slack
        return Given(
            product, matrix, bool(values_agree & (misfits <= GRADIENT_AGREEMENT).all()), ignored
        )
