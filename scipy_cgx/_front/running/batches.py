"""The difference calls that Python must make: those spread over `workers`, and complex steps."""

import math
from typing import Any

import numpy as np

from ..._differences.sampling import ENTRY_SIZE, HEADER, RESULT, batch_doubles
from ..._numba.records import address
from ..._state import MAXTIME, State
from ..._workers import Evaluate
from ..arguments.values import Vector, returned_scalar
from .objective_hooks import Hook

IMAGINARY_STEP = 1e-30


def _counted(s: State, evaluate: Evaluate, base: Any, changes: list[Any]) -> list[Any]:
    """The values, or none if time ran out."""
    values = evaluate(base, changes)
    s.progress.nfev += len(values)
    if len(values) < len(changes):
        s.sampling.halt = MAXTIME
        return []
    return values


class Batch:
    """The hook that evaluates the probes that wait, laid out as in `_differences/sampling.py`."""

    def __init__(self, s: State, evaluate: Evaluate) -> None:
        self.s, self.evaluate = s, evaluate
        self.doubles = np.zeros(batch_doubles(s.vectors.n))
        s.sampling.batch = address(self.doubles)

    def __call__(self) -> None:
        s, n = self.s, self.s.vectors.n
        entries = self.doubles[n : n + s.sampling.filled].tolist()
        start, places, changes = 0, [], []
        while start < len(entries):
            moved = entries[start + HEADER : start + int(entries[start + ENTRY_SIZE])]
            places.append(n + start + RESULT)
            changes.append(([*map(int, moved[::2])], moved[1::2]))
            start += HEADER + len(moved)
        if values := _counted(s, self.evaluate, self.doubles[:n].copy(), changes):
            self.doubles[places] = [returned_scalar(value) for value in values]


def imaginary_part(value: Any) -> float:
    if not np.iscomplexobj(value):
        if not math.isfinite(returned_scalar(value)):
            return math.nan
        raise TypeError(
            "finite_diff='cs' needs an objective that returns a complex value for a complex x"
        )
    return returned_scalar(np.imag(value))


def complex_step_hooks(
    s: State, vectors: Vector, fun: Any, args: tuple[Any, ...], evaluate: Evaluate
) -> tuple[Hook, Hook]:
    """The hooks for the gradient and for the slope along d."""
    run, rows = s.progress, s.vectors.rows

    def gradient() -> None:
        point = vectors[rows.x_trial]
        changes = [(i, complex(x, IMAGINARY_STEP)) for i, x in enumerate(point.tolist())]
        if values := _counted(s, evaluate, point.astype(complex), changes):
            vectors[rows.g_trial] = [imaginary_part(value) / IMAGINARY_STEP for value in values]

    def slope() -> None:
        point, d = vectors[rows.x_trial], vectors[rows.d]
        if rows.lower:
            d = np.where(point == np.where(d > 0, vectors[rows.upper], vectors[rows.lower]), 0, d)
        h = IMAGINARY_STEP / run.direction.dmax
        with np.errstate(under="ignore"):
            shifted = point + 1j * h * d
        s.call.value = imaginary_part(fun(shifted, *args)) / h

    return gradient, slope
