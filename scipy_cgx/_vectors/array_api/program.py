"""One pass as a pure function. It names no rows and holds no numbers, so a run meets few programs,
and a library can compile each once or send it to where the blocks are."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..layout import FIRST_MAXIMUM, Sums
from .operations import Array, Formula, largest

SUM_INDEX = {field[0]: index for index, field in enumerate(Sums._fields_)}
# A value's place: one of these pools, and its position there
ARRAYS, NUMBERS, MADE, ABSENT = range(4)
Place = tuple[int, int]
_NOT_PRODUCTS = {SUM_INDEX["power_sum"], SUM_INDEX["active"], *range(FIRST_MAXIMUM, len(SUM_INDEX))}


class Program(NamedTuple):
    steps: tuple[tuple[Formula, tuple[Place, ...]], ...]
    kept: tuple[int, ...]  # which of the vectors that it makes are returned
    measured: tuple[int, ...]  # the field of `Sums` for each scalar that it finds
    # An inner product is then three scalars: each factor's size, and the product at unit size.
    scaled: bool = False


def is_product(field: int) -> bool:
    return field not in _NOT_PRODUCTS


def _scaled_product(xp: Any, a: Array, b: Array) -> list[Array]:
    sizes = largest(xp, a), largest(xp, b)
    a_size, b_size = (xp.where(xp.isfinite(size) & (size > 0), size, 1.0) for size in sizes)
    return [a_size, b_size, xp.sum((a / a_size) * (b / b_size))]


@np.errstate(all="ignore")
def execute(
    xp: Any, program: Program, arrays: Sequence[Array], numbers: Any
) -> tuple[list[Array], Array]:
    """Return the new vectors, and the scalars as one array, or None if there are none."""
    made: list[Array] = []
    scalars: list[Array] = []
    pools = arrays, numbers, made, (None,)
    for formula, places in program.steps:
        values = formula.function(xp, *[pools[pool][index] for pool, index in places])
        for name, value in zip(formula.gives, values, strict=True):
            if name not in SUM_INDEX:
                made.append(value)
            elif type(value) is not tuple:
                scalars.append(value)
            elif program.scaled:
                scalars += _scaled_product(xp, *value)
            else:  # `sum` adds in a tree, where a long float32 `dot` may not
                scalars.append(xp.sum(value[0] * value[1]))
    return [made[index] for index in program.kept], xp.stack(scalars) if scalars else None


def totals(program: Program, blocks: list[list[float]]) -> list[float]:
    """One number for each of `program.measured`, from the scalars of each block, in float64."""
    if not blocks:  # none were asked for, or none came
        return [math.nan] * len(program.measured)
    if len(blocks) == 1 and not program.scaled:
        return blocks[0]
    columns, found = iter(np.array(blocks).T), []
    with np.errstate(all="ignore"):
        for field in program.measured:
            width = 3 if program.scaled and is_product(field) else 1
            parts = math.prod([next(columns) for _ in range(width)])
            found.append(float(np.sum(parts) if field < FIRST_MAXIMUM else np.max(parts)))
    return found
