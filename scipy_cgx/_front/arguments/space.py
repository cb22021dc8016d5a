"""What is done to a whole vector, which each array library spells in its own way."""

import math
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
import scipy.linalg

from ..._differences import gradient_check
from .preconditioner import Operator, read_preconditioner
from .values import FLOAT64, Vector, returned_scalar, returned_vector

if TYPE_CHECKING:
    from ..array_api.arrays import Arrays

Space: TypeAlias = Union["HostSpace", "Arrays"]


class HostSpace:
    """NumPy's vectors of n doubles."""

    xp: Any = np
    copy = staticmethod(np.ndarray.copy)  # one that the user may keep or overwrite
    scalar = staticmethod(returned_scalar)
    blames_gradient = staticmethod(gradient_check.is_to_blame)

    def __init__(self, n: int) -> None:
        self.n = n

    def read_preconditioner(self, given: Any) -> Operator:
        return read_preconditioner(given, self.n)

    def vector(self, name: str, value: Any) -> Vector:
        """What a user's function returned, checked, to be stored in a row."""
        return returned_vector(name, value, self.n)

    def value_and_gradient(self, f: Any, g: Any) -> tuple[float, Vector | None]:
        """Where the value is not finite, the gradient may be anything, and None is returned."""
        f = float(f if isinstance(f, float) else returned_scalar(f))
        if not math.isfinite(f):
            return f, None
        if type(g) is np.ndarray and g.shape == (self.n,) and g.dtype is FLOAT64:
            return f, g.copy()
        return f, self.vector("The gradient", g).astype(float)

    def any(self, condition: Any) -> bool:
        return bool(condition.any())

    def dot(self, a: Vector, b: Vector) -> float:
        return float(a @ b)

    def largest(self, array: Vector) -> float:
        return float(abs(array).max())

    def length(self, array: Vector) -> float:
        return float(scipy.linalg.norm(array, check_finite=False))  # it avoids overflow

    def distance(self, a: Vector, b: Vector) -> float:
        with np.errstate(all="ignore"):
            return self.length(a - b)
