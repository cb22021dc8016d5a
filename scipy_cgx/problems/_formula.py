"""What the built-in test functions have in common."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._problem import Vector


class Formula:
    """A test function of n variables. `i` holds the indices 1 to n."""

    name: str
    value: Callable[..., Vector]
    gradient: Callable[..., Vector]
    pattern: tuple[float, ...]  # the standard start repeats it
    block = 1  # n is a multiple of this
    least_n = 1
    is_scalable = True
    f_min: float | None = 0.0  # None: the value at the minimisers, if those are known
    minima: Sequence[tuple[float, ...]] = ((0,),)

    def __init__(self, n: int) -> None:
        self.n = n
        self.i = np.arange(1.0, n + 1)

    def start(self) -> ArrayLike:
        return self.pattern

    def minimisers(self) -> ArrayLike:
        """Rows of one length. Any string of them that has n elements is a global minimiser."""
        return self.minima

    def fun(self, x: ArrayLike) -> Vector:
        with np.errstate(all="ignore"):  # a far trial point may overflow, and solvers cope
            return self.value(self._read(x))

    def jac(self, x: ArrayLike) -> Vector:
        with np.errstate(all="ignore"):
            return self.gradient(self._read(x))

    def _read(self, x: ArrayLike) -> Vector:
        x = np.asarray(x)
        if x.shape != (self.n,):
            raise ValueError(f"this {self.name} takes x of shape ({self.n},), not {x.shape}")
        return x if x.dtype.kind == "c" else x.astype(float, copy=False)


class BlockSum(Formula):
    """One small function, summed over consecutive blocks of variables."""

    term: Callable[..., Vector]
    partials: Callable[..., tuple[Vector, ...]]
    block = 2

    def value(self, x: Vector) -> Vector:
        return self.term(*self._split(x)).sum()

    def gradient(self, x: Vector) -> Vector:
        g = np.empty_like(x)
        for k, partial in enumerate(self.partials(*self._split(x))):
            g[k :: self.block] = partial
        return g

    def _split(self, x: Vector) -> Vector:
        # A single block unpacks into scalars, which NumPy handles several times faster.
        return x if self.n == self.block else x.reshape(-1, self.block).T
