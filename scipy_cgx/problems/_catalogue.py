"""From the name of a test function to a problem."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from . import _block_sums, _indexed_sums
from ._formula import Formula
from ._problem import Problem, Vector, read_point

FORMULAS: dict[str, type[Formula]] = {
    member.name: member
    for module in (_block_sums, _indexed_sums)
    for member in vars(module).values()
    if isinstance(member, type) and issubclass(member, Formula) and hasattr(member, "name")
}


class _BuiltIn(Problem):
    def __init__(self, formula: Formula, x0: Vector) -> None:
        self._minimisers = np.array(formula.minimisers(), dtype=float)
        x_min = _tiled(self._minimisers[0], formula.n) if self._minimisers.size else None
        f_min = formula.f_min
        if f_min is None and x_min is not None:
            f_min = float(formula.fun(x_min))
        super().__init__(formula.name, formula.fun, x0, formula.jac, f_min=f_min, x_min=x_min)

    def x_error(self, x: ArrayLike) -> float:
        if len(self._minimisers) < 2:
            return super().x_error(x)
        blocks = np.reshape(x, (-1, 1, self._minimisers.shape[1]))
        return float(np.sqrt(((blocks - self._minimisers) ** 2).sum(axis=2).min(axis=1).sum()))


def _tiled(pattern: Vector, n: int) -> Vector:
    return np.tile(pattern, n // pattern.size)


def takes(formula: type[Formula], n: int) -> bool:
    if formula.is_scalable:
        return n >= formula.least_n and n % formula.block == 0
    return n == formula.block


def _valid_sizes(formula: type[Formula]) -> str:
    if not formula.is_scalable:
        return f"n = {formula.block}"
    if formula.block > 1:
        return f"n to be a positive multiple of {formula.block}"
    return f"n >= {formula.least_n}"


def names() -> list[str]:
    """The names that `get` takes."""
    return sorted(FORMULAS)


def get(name: str, n: int | None = None, x0: ArrayLike | None = None) -> Problem:
    """A built-in test function of `n` variables, from its standard start or from `x0`.

    A scalar or short `x0` is repeated to length `n`. By default `n` is the length of `x0`, or the
    function's smallest size above 1 if that is more.
    """
    if not isinstance(name, str) or name not in FORMULAS:
        raise ValueError(f"unknown problem {name!r}; the choices are {', '.join(names())}")
    kind = FORMULAS[name]
    start = None if x0 is None else read_point("x0", x0)
    if n is None:
        n = max(2, kind.block, kind.least_n, 0 if start is None else start.size)
    if not isinstance(n, numbers.Integral) or isinstance(n, bool):
        raise TypeError(f"n must be an integer, not {n!r}")
    if not takes(kind, n):
        raise ValueError(f"{name} needs {_valid_sizes(kind)}, not n = {n}")
    formula = kind(int(n))
    if start is None:
        start = read_point("x0", formula.start())
    if n % start.size:
        raise ValueError(f"x0 has {start.size} elements, which do not repeat to fill n = {n}")
    return _BuiltIn(formula, _tiled(start, n))
