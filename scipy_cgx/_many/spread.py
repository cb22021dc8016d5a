"""Solving problems on `workers`. Each gets the solver once, and the data of its own problems."""

import math
import time
from collections.abc import Callable
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

from .._front.report import warn
from .._workers import agrees, as_finished
from . import native
from .clock import Clock
from .problems import Problems
from .solver import Solver
from .table import RAISED, Table

PIECES_PER_WORKER, GUESSED_WORKERS = 16, 8
# A piece should far outlast its passage, but Ctrl-C loses the pieces that are under way.
LONGEST_PIECE, LONGEST_DRIVEN_PIECE = 64, 4096
GRACE_SECONDS = 1.0  # after maxtime, for workers to send what they have finished


def _solved(solver: Solver, ends_at: float, piece: tuple[slice, Problems]) -> tuple[slice, Table]:
    span, problems = piece
    table, clock = Table.blank(problems, solver.hessian_order), Clock(ends_at - time.time())
    clock.start()
    solver.fill(problems, table, clock, None)
    return span, table


def _value(solver: Solver, problems: Problems, k: int, x: Any) -> float:
    arguments = solver.arguments_of(problems, k)
    flat = arguments.form.flat("x", x) if arguments.form else x
    try:
        return arguments.objective.value(flat.copy())
    except Exception:
        return math.nan


def _agrees(solver: Solver, problems: Problems, table: Table) -> bool | None:
    """Whether a worker's f is ours, at one of its results. None if it has none to show."""
    rows = np.flatnonzero(np.isfinite(table.fun) & (table.status != RAISED))
    if not rows.size:
        return None
    return agrees(table.fun[rows[0]], partial(_value, solver, problems, rows[0], table.x[rows[0]]))


def fill_elsewhere(
    pool: Any,
    solver: Solver,
    problems: Problems,
    table: Table,
    clock: Clock,
    count: Callable[[int], Any] | None,
) -> bool:
    """Returns False if the workers cannot be trusted."""
    ends_at = time.time() + clock.seconds  # other processes have other counters
    drives = native.may_drive(solver.plan, solver.arguments, problems)
    spans = problems.spans(
        PIECES_PER_WORKER * (pool.width() or GUESSED_WORKERS),
        LONGEST_DRIVEN_PIECE if drives else LONGEST_PIECE,
    )
    pieces = ((span, problems.part(span)) for span in spans)
    in_time = takewhile(lambda _: time.time() < ends_at, pieces)
    trusted = True if pool.is_forked else None
    with as_finished(
        pool,
        partial(_solved, solver, ends_at),
        in_time,
        lambda: time.time() > ends_at + GRACE_SECONDS,
    ) as results:
        for span, rows in results:
            trusted = trusted or _agrees(solver, problems.part(span), rows)
            if trusted is False:
                warn(
                    "The problems are solved in this process, since on 'workers' the objective "
                    "gave another value. Settings made at run time, such as JAX's precision, may "
                    "not reach other processes."
                )
                return False
            table.part(span).copy_from(rows)
            if count:
                count(rows.finished)
    return True
