"""Turning a queue into a program, with where its arguments come from and its results go."""

import functools
from typing import Any, NamedTuple

from .. import layout as op
from .operations import formula
from .program import ABSENT, ARRAYS, MADE, NUMBERS, SUM_INDEX, Place, Program

# The rows that formulas name
NAMED = "x", "d", "lower", "upper", "free", "diagonal", "s_squares", "y_squares"
# An operation but for its numbers: the kind, four rows, and all that matters of two numbers
Shape = tuple[int, int, int, int, int, bool, int]
NUMBERS_EACH = 3  # of an operation, as in `layout.Operation`


class Plan(NamedTuple):
    program: Program
    # For each of its arrays: the row, or else which number fills it
    arrays: tuple[tuple[int | None, int], ...]
    numbers: tuple[int, ...]  # positions among all the queue's numbers, with n as the last
    written: tuple[tuple[int, bool, int], ...]  # row, whether it is a new vector, and its position


class _Planner:
    """Follows each row through the queue. No array is ever written to, so a copy is only a name."""

    def __init__(self, named: dict[str, int]) -> None:
        self.named = named
        self.arrays: list[tuple[int | None, int]] = []
        self.numbers: list[int] = []
        self.steps: list[Any] = []
        self.measured: list[int] = []
        self.made = 0
        self.written: dict[int, Place] = {}

    def _array(self, source: tuple[int | None, int]) -> Place:
        if source not in self.arrays:
            self.arrays.append(source)
        return ARRAYS, self.arrays.index(source)

    def _row(self, row: int) -> Place:
        return self.written.get(row) or self._array((row, 0))

    def _operand(self, name: str, rows: dict[str, int], first_number: int) -> Place:
        if name in rows:
            lacking = name in self.named and name != "x" and not rows[name]
            return (ABSENT, 0) if lacking else self._row(rows[name])
        self.numbers.append(-1 if name == "n" else first_number + int(name.removeprefix("number")))
        return NUMBERS, len(self.numbers) - 1

    def add(self, shape: Shape, first_number: int) -> None:
        kind, rows = shape[0], self.named | {f"row{k}": shape[1 + k] for k in range(4)}
        if kind == op.COPY:
            self.written[rows["row0"]] = self._row(rows["row1"])
        elif kind == op.FILL:
            self.written[rows["row0"]] = self._array((None, first_number))
        else:
            chosen = formula(kind, shape[5], shape[6], rows["lower"] != 0)
            places = [self._operand(name, rows, first_number) for name in chosen.reads]
            self.steps.append((chosen, tuple(places)))
            for name in chosen.gives:
                if name in SUM_INDEX:
                    self.measured.append(SUM_INDEX[name])
                else:
                    self.written[rows[name]] = MADE, self.made
                    self.made += 1

    def finish(self) -> Plan:
        kept = sorted({index for pool, index in self.written.values() if pool == MADE})
        written = [
            (row, pool == MADE, kept.index(index) if pool == MADE else index)
            for row, (pool, index) in self.written.items()
        ]
        program = Program(tuple(self.steps), tuple(kept), tuple(self.measured))
        return Plan(program, tuple(self.arrays), tuple(self.numbers), tuple(written))


@functools.lru_cache(maxsize=4096)
def plan_for(queue: tuple[Shape, ...], named: tuple[int, ...]) -> Plan:
    planner = _Planner(dict(zip(NAMED, named, strict=True)))
    for k, shape in enumerate(queue):
        planner.add(shape, NUMBERS_EACH * k)
    return planner.finish()
