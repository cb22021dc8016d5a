"""Making `result.hess_inv` from what a run of `auto` knows at its end."""

import dataclasses
import math
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ..._check.model import Model
from ..._inverse_hessian import InverseHessian
from ..._inverse_hessian.forms import Matrix, Updates
from ..._metric.learning import has_diagonal
from ..._state import State
from ..arguments.values import Vector

# For a variable that f ignores. It is finite, since inf times 0 would spoil every product.
UNKNOWN_VARIANCE = math.sqrt(sys.float_info.max)
INVERTED_UP_TO = 500  # variables, for a Hessian that was the preconditioner at the end


def _free(s: State, vectors: Vector) -> Any:
    """Which variables no bound holds."""
    rows = s.vectors.rows
    if not rows.lower:
        return True
    x, g, lower, upper = (vectors[row] for row in (rows.x, rows.g, rows.lower, rows.upper))
    return ~((x <= lower) & (g > 0) | (x >= upper) & (g < 0) | (lower == upper))


def _measured(s: State, vectors: Vector, model: Model) -> Matrix:
    rows = s.vectors.rows
    variances = np.full(s.vectors.n, UNKNOWN_VARIANCE)
    if rows.lower:
        x = vectors[rows.x]
        variances[(x <= vectors[rows.lower]) | (x >= vectors[rows.upper])] = 0.0
    matrix = np.diag(variances)
    with np.errstate(all="ignore"):
        matrix[np.ix_(model.free, model.free)] = model.basis.T @ model.basis
    return Matrix(matrix)


def _usable(scale: float) -> float:
    return scale if 0 < scale < math.inf else 1.0


def _from_pairs(s: State, vectors: Vector, preconditioner: Any) -> Updates:
    stored, rows, memory = s.progress.pairs, s.vectors.rows, s.progress.pairs.room
    slots = [(stored.newest - age) % memory for age in reversed(range(stored.count))]
    pairs = [(vectors[rows.pairs + 2 * k], vectors[rows.pairs + 2 * k + 1]) for k in slots]
    first, scale = vectors[rows.diagonal] if has_diagonal(stored) else 1.0, stored.scale
    if preconditioner is not None:
        first = preconditioner
    elif s.hooks.preconditioner and pairs:  # the stored scale is that of the user's function
        step, change = (np.asarray(side, float) for side in pairs[-1])
        with np.errstate(all="ignore"):
            scale = float(step @ change / (change @ change))
    return Updates(s.vectors.n, pairs, _usable(scale), first, _free(s, vectors))


def _from_factor(s: State, vectors: Vector, preconditioning: Any) -> Updates:
    inverse = np.array([preconditioning.factor(column) for column in np.eye(s.vectors.n)])
    return dataclasses.replace(_from_pairs(s, vectors, inverse), scale=1.0)


def _own_copy(preconditioner: Any) -> Any:
    """None for a function or an operator, which need not pickle, nor outlive the run."""
    if preconditioner is None or callable(preconditioner):
        return None
    if issparse(preconditioner):
        return preconditioner.tocsr(copy=True)
    return np.array(preconditioner, float)


def inverse_hessian(
    s: State, vectors: Vector, model: Model | None, preconditioning: Any, options: Mapping[str, Any]
) -> InverseHessian:
    n = s.vectors.n
    if model is not None:
        return InverseHessian(n, partial(_measured, s, vectors, model), True)
    if preconditioning and s.hooks.preconditioner and n <= INVERTED_UP_TO:
        return InverseHessian(n, partial(_from_factor, s, vectors, preconditioning))
    first = options.get("preconditioner")
    if first is not None:
        first = np.array(first, float) if "hess_inv0" in options else _own_copy(first)
    if s.settings.memory:
        return InverseHessian(n, partial(_from_pairs, s, vectors, first))
    if first is None:
        first = 1 / _usable(s.progress.differences.curvature)
    return InverseHessian(n, partial(Updates, n, first=first, free=_free(s, vectors)))
