"""Reading `bounds` in the forms that SciPy accepts."""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from .values import Vector, reals

Box = tuple[Vector, Vector]
_MISSHAPEN = "The number of bounds is not compatible with the length of `x0`."


def _limit(value: Any, missing: float) -> Any:
    if value is None or value is getattr(sys.modules.get("pandas"), "NA", None):
        return missing
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


def _limits(values: Any, missing: float, n: int) -> Vector:
    if not (isinstance(values, np.ndarray) and values.dtype.kind != "O"):
        values = [_limit(value, missing) for value in values]
    array = reals("bounds", values).astype(float, copy=False)
    if array.ndim > 1 or array.size not in (1, n):
        raise ValueError(f"{_MISSHAPEN} There are {array.size} bounds for {n} variables.")
    if (empty := np.isnan(array)).any():
        array = np.where(empty, missing, array)
    return array.reshape(-1)


def _sides(bounds: Any) -> tuple[Any, Any]:
    if isinstance(bounds, Bounds):
        return np.atleast_1d(bounds.lb), np.atleast_1d(bounds.ub)
    if getattr(bounds, "shape", ())[1:] == (2,):  # a DataFrame too, which iterates over its labels
        table = np.asarray(bounds)
        return table[:, 0], table[:, 1]
    try:
        pairs = [(lower, upper) for lower, upper in bounds]
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a scipy.optimize.Bounds or a sequence of (lower, upper) pairs, "
            f"not {bounds!r:.60}"
        ) from None
    return [pair[0] for pair in pairs], [pair[1] for pair in pairs]


def read_bounds(bounds: Any, n: int, variable: Callable[[int], str] = str) -> Box | None:
    """The limits, each of length 1 or n, or None if all are infinite. `variable` names one."""
    lower, upper = _sides(bounds)
    lower, upper = _limits(lower, -math.inf, n), _limits(upper, math.inf, n)
    crossed = lower > upper
    if crossed.any():
        raise ValueError(
            "An upper bound is less than the corresponding lower bound. "
            f"See the bounds of variable {variable(int(crossed.argmax()))}."
        )
    if lower.max() == math.inf or upper.min() == -math.inf:
        raise ValueError("bounds leave no finite value: a lower one is inf or an upper one -inf")
    if lower.max() == -math.inf and upper.min() == math.inf:
        return None
    return lower, upper
