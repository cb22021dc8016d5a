"""A function to minimise, with its start and what is known of its minimum."""

import hashlib
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import Bounds

from .._front.arguments.bounds import read_bounds

Vector = NDArray[Any]  # real, or complex for a complex-step derivative
_LONGEST_PATTERN = 4


def read_point(name: str, value: ArrayLike) -> Vector:
    """A read-only copy, so that no run can move the start of the next."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        point = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be real numbers, not {value!r:.60}") from None
    if point.ndim != 1 or not point.size:
        raise ValueError(f"{name} must be a non-empty vector, not of shape {point.shape}")
    if not np.isfinite(point).all():
        raise ValueError(f"{name} must be finite, not {value!r:.60}")
    point.flags.writeable = False
    return point


def _read_bounds(bounds: Any, x0: Vector) -> Bounds | None:
    box = None if bounds is None else read_bounds(bounds, x0.size)
    if box is None:
        return None
    lower, upper = (np.broadcast_to(side.copy(), x0.shape) for side in box)
    if (outside := (x0 < lower) | (x0 > upper)).any():
        raise ValueError(f"x0 is outside its bounds, in variable {outside.argmax()}")
    return Bounds(lower, upper)


class _Halves:
    """A function that returns (value, gradient), as two that share a call at one point."""

    def __init__(self, both: Callable[..., Any]) -> None:
        self._both = both
        self._last: tuple[bytes | None, Any] = None, None  # one attribute, for threads' sake

    def _evaluate(self, x: Any) -> tuple[Any, Vector]:
        point, returned = np.asarray(x).tobytes(), self._both(x)
        try:
            value, gradient = returned
        except (TypeError, ValueError):
            raise TypeError("with jac=True, fun must return (value, gradient)") from None
        self._last = last = point, np.array(gradient)
        return value, last[1]

    def fun(self, x: Any) -> Any:
        return self._evaluate(x)[0]

    def jac(self, x: Any) -> Vector:
        point, gradient = self._last
        return (gradient if point == np.asarray(x).tobytes() else self._evaluate(x)[1]).copy()


class Problem:
    """Minimise `fun(x)` from `x0`. `jac`, `bounds`, `f_min` and `x_min` may be None.

    `jac` is a function of x, or True if `fun` returns (value, gradient). Either way the attributes
    `fun` and `jac` are two functions. `bounds` are as for `scipy.optimize.minimize`.
    """

    def __init__(
        self,
        name: str,
        fun: Callable[..., Any],
        x0: ArrayLike,
        jac: Callable[..., Any] | bool | None = None,
        *,
        bounds: Any = None,
        f_min: float | None = None,
        x_min: ArrayLike | None = None,
    ) -> None:
        if not isinstance(name, str) or not name.strip():
            raise TypeError(f"name must be a non-empty string, not {name!r:.60}")
        if not callable(fun):
            raise TypeError(f"fun must be a function of x, not {fun!r:.60}")
        if not (jac is None or isinstance(jac, bool) or callable(jac)):
            raise TypeError(f"jac must be a function of x, True or None, not {jac!r:.60}")
        if not (f_min is None or isinstance(f_min, numbers.Real)):
            raise TypeError(f"f_min must be a number or None, not {f_min!r:.60}")
        if jac is True:
            halves = _Halves(fun)
            fun, jac = halves.fun, halves.jac
        self.name, self.fun, self.jac = name, fun, jac or None
        self.x0 = read_point("x0", x0)
        self.bounds = _read_bounds(bounds, self.x0)
        self.f_min = None if f_min is None else float(f_min)
        self.x_min = None if x_min is None else read_point("x_min", x_min)
        if self.x_min is not None and self.x_min.size != self.n:
            raise ValueError(f"x_min has {self.x_min.size} elements, but x0 has {self.n}")

    @property
    def n(self) -> int:
        """The number of variables."""
        return self.x0.size

    @property
    def start(self) -> str:
        """Short text that tells starts apart: the pattern that x0 repeats, or else a digest."""
        # Saved comparisons are matched by this text, so it must never change.
        x0 = self.x0 + 0.0  # -0.0 becomes 0.0
        for length in range(1, _LONGEST_PATTERN + 1):
            if self.n % length == 0 and (x0.reshape(-1, length) == x0[:length]).all():
                return f"[{' '.join(repr(v).removesuffix('.0') for v in x0[:length].tolist())}]"
        digest = hashlib.sha256(x0.astype("<f8").tobytes()).hexdigest()[:10]
        return f"[{x0[0]:.3g} {x0[1]:.3g} ... #{digest}]"

    def x_error(self, x: ArrayLike) -> float:
        """The 2-norm distance from x to the nearest known global minimiser, or NaN if none is."""
        return math.nan if self.x_min is None else float(np.linalg.norm(np.asarray(x) - self.x_min))

    def __repr__(self) -> str:
        return f"<Problem {self.name}, n={self.n}, from {self.start}>"
