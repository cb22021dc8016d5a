"""The stopping rule and budget that every run of a comparison shares."""

import math
import numbers
from dataclasses import dataclass, fields
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Rules:
    gtol: float
    norm: float
    maxiter: int
    maxfun: int
    gradient: bool

    @classmethod
    def checked(cls, gtol: Any, norm: Any, maxiter: Any, maxfun: Any, gradient: Any) -> "Rules":
        if not 0 <= _number("gtol", gtol) < math.inf:
            raise ValueError(f"'gtol' must be finite and at least 0, not {gtol!r}")
        if not _number("norm", norm) >= 1:
            raise ValueError(f"'norm' must be at least 1 (inf for the max-norm), not {norm!r}")
        if not isinstance(gradient, bool | np.bool_):
            raise TypeError(f"'gradient' must be True or False, not {gradient!r:.60}")
        budget = _count("maxiter", maxiter), _count("maxfun", maxfun)
        return cls(float(gtol), float(norm), *budget, bool(gradient))

    def __str__(self) -> str:
        # Saved runs are matched by this text, so it must never change.
        pairs = (f"{field.name}={getattr(self, field.name)!r}" for field in fields(self))
        return " ".join(pair.removesuffix(".0") for pair in pairs)


def _number(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise TypeError(f"'{name}' must be a number, not {value!r:.60}")
    return float(value)


def _count(name: str, value: Any) -> int:
    number = _number(name, value)
    if not (1 <= number < 2**31 and number.is_integer()):  # SciPy's C solvers take 32 bits
        raise ValueError(f"'{name}' must be a whole number from 1 to 2**31 - 1, not {value!r}")
    return int(number)
