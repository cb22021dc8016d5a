"""Making `result.hess_inv` from what a run of `auto` knows at its end."""

import dataclasses
import math
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ..._check.reporting import has_accurate_hessian
from ..._differences import work
from ..._differences.point import is_active
from ..._differences.workspace import Model, covariance
from ..._inverse_hessian import InverseHessian
from ..._inverse_hessian.forms import Matrix, Updates
from ..._metric.base import is_operator
from ..._metric.learning import has_diagonal
from ..._metric.pairs import rows_of
from ..._state import State
from ..arguments.values import Vector
from ..running.run import Run

INVERTED_UP_TO = 500  # variables, for a Hessian that was the preconditioner at the end


def _free(s: State, vectors: Vector) -> Any:
    """Which variables are neither fixed nor on an active bound."""
    rows = s.vectors.rows
    if not rows.lower:
        return True
    x, g, lower, upper = (vectors[row] for row in (rows.x, rows.g, rows.lower, rows.upper))
    return ~(is_active(x, g, lower, upper) | (lower == upper))


def _measured(n: int, vectors: Vector, basis: Vector, box: Any) -> Matrix:
    curvatures = vectors.reshape(-1, n)[work.CURVATURES]
    return Matrix(covariance(basis.reshape(-1, n), curvatures, box[0] == box[1] if box else False))


def _usable(scale: float) -> float:
    return scale if 0 < scale < math.inf else 1.0


def _from_pairs(s: State, vectors: Vector, preconditioner: Any) -> Updates:
    stored, rows = s.progress.pairs, s.vectors.rows
    oldest_first = (rows_of(s, age) for age in reversed(range(stored.count)))
    pairs = [(vectors[step], vectors[change]) for step, change in oldest_first]
    first, scale = vectors[rows.diagonal] if has_diagonal(stored) else 1.0, stored.scale
    if preconditioner is not None:
        first = preconditioner
    elif is_operator(s) and pairs:  # the stored scale is that of the user's function
        step, change = (np.asarray(side, float) for side in pairs[-1])
        with np.errstate(all="ignore"):
            scale = float(step @ change / (change @ change))
    return Updates(s.vectors.n, pairs, _usable(scale), first, _free(s, vectors))


def _from_factor(s: State, vectors: Vector, base: Any) -> Updates:
    inverse = np.array([base.factor(column) for column in np.eye(s.vectors.n)])
    return dataclasses.replace(_from_pairs(s, vectors, inverse), scale=1.0)


def _own_copy(preconditioner: Any) -> Any:
    """None for a function or an operator, which need not pickle, nor outlive the run."""
    if preconditioner is None or callable(preconditioner):
        return None
    if issparse(preconditioner):
        return preconditioner.tocsr(copy=True)
    return np.array(preconditioner, float)


def inverse_hessian(run: Run, model: Model | None) -> InverseHessian:
    s, vectors, options, n = run.s, run.store, run.arguments.options, run.space.n
    if model and run.has_measured:
        matrix = partial(_measured, n, *model[:2], run.arguments.box)
        return InverseHessian(n, matrix, has_accurate_hessian(s.progress.check))
    if run.record.stretch.hessian and n <= INVERTED_UP_TO:
        return InverseHessian(n, partial(_from_factor, s, vectors, run.factor))
    first = options.get("preconditioner")
    if first is not None:
        first = np.array(first, float) if "hess_inv0" in options else _own_copy(first)
    if s.settings.memory:
        return InverseHessian(n, partial(_from_pairs, s, vectors, first))
    if first is None:
        first = 1 / _usable(s.progress.differences.curvature)
    return InverseHessian(n, partial(Updates, n, first=first, free=_free(s, vectors)))
