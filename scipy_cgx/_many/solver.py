"""Solving problems in this process."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import cached_property
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError

from .._front.arguments.reading import Arguments, read
from .._front.method import Method
from .._front.report import warn
from .._front.running.plan import Plan
from .._front.running.run import Run
from .._front.running.supervision import DENSE_UP_TO
from .._front.solve import solve
from . import native
from .clock import Clock, SharedDeadline
from .problems import Problems
from .table import Table

PIECES = 100  # so that a bar moves by a hundredth
PIECES_PER_THREAD = 16  # so that they finish together
LONGEST_PIECE = 8192  # problems: a piece's starts, and some of its data, are copied


class Solver:
    """What all the problems share, read once. It pickles as it was given."""

    def __init__(
        self,
        method: Method,
        fun: Any,
        start: Any,
        args: Any,
        jac: Any,
        bounds: Any,
        options: dict[str, Any],
    ) -> None:
        self.given = method, fun, start, args, jac, bounds, options
        self.arguments = read(
            method._definition, fun, start, args, jac, None, None, bounds, None, options
        )
        self.threads = self.arguments.options.pop("threads", 1)
        if self.threads > 1:  # so that each run watches the clock, by which it can be stopped
            self.arguments.options.setdefault("maxtime", math.inf)
        self.plan = Plan(self.arguments)
        self.has_tried_threads = self.threads == 1

    def __reduce__(self) -> tuple[Any, ...]:
        return Solver, self.given

    @property
    def hessian_order(self) -> int:
        """That of each problem's `hess_inv`, or 0 if the results have none."""
        settings, n = self.plan.state.settings, self.plan.state.vectors.n
        is_measured = settings.default_stop and n <= min(settings.most_dense, DENSE_UP_TO)
        return n if is_measured or self.arguments.options.get("measure_hessian") else 0

    def arguments_of(self, problems: Problems, k: int) -> Arguments:
        shared, start = self.arguments, problems.starts[k]
        objective = shared.objective._replace(args=shared.objective.args + problems.own_args(k))
        start = shared.form.flat("x0", start) if shared.form else start
        return shared._replace(
            objective=objective, start=start, box=problems.own_box(k) or shared.box
        )

    @cached_property
    def _plan_in_a_box(self) -> Plan:
        return Plan(self.arguments._replace(box=(np.zeros(1), np.ones(1))))  # any box will do

    def run_of(self, problems: Problems, k: int) -> Run:
        arguments = self.arguments_of(problems, k)
        return Run(self._plan_of(arguments), arguments)

    def _plan_of(self, arguments: Arguments) -> Plan:
        return self.plan if arguments.box is self.arguments.box else self._plan_in_a_box

    def _carrier(self, problems: Problems, clock: Clock) -> native.Carrier:
        arguments = self.arguments._replace(box=problems.own_box(0) or self.arguments.box)
        return native.Carrier(self._plan_of(arguments), arguments, problems, clock)

    def _try_threads(self, problems: Problems) -> None:
        """numba's workqueue layer aborts the process if two threads run parallel code at once.

        A layer is chosen when such code is first compiled, so the objective is called beforehand.
        """
        run, self.has_tried_threads = self.run_of(problems, 0), True
        for function in filter(callable, (run.objective.fun, run.objective.jac)):
            with suppress(Exception):  # the problem's own run will report it
                function(run.vectors[0].copy(), *run.objective.args)
        with suppress(ValueError):  # there is no parallel code
            if numba.threading_layer() == "workqueue":
                self.threads = 1
                warn(
                    "'threads' is ignored: this process has parallel=True code on numba's "
                    "workqueue layer, which is not safe for threads. Use 'workers', or install tbb."
                )

    def fill(
        self, problems: Problems, table: Table, clock: Clock, count: Callable[[int], Any] | None
    ) -> None:
        """`count` is told how many more problems are finished."""
        if not self.has_tried_threads:
            self._try_threads(problems)
        drives = native.may_drive(self.plan, self.arguments, problems)
        if drives:  # this compiles, once for all threads
            drives = self._carrier(problems.part(slice(2)), clock).is_native

        def fill_piece(span: slice) -> int:
            rows = table.part(span)
            (self._drive if drives else self._solve_each)(problems.part(span), rows, clock)
            return rows.finished

        pieces = PIECES_PER_THREAD * self.threads if self.threads > 1 else 1
        spans = problems.spans(max(pieces, PIECES if count else 1), LONGEST_PIECE)
        with ThreadPoolExecutor(self.threads, "scipy_cgx") as pool:
            try:
                for finished in (pool.map if self.threads > 1 else map)(fill_piece, spans):
                    if count:
                        count(finished)
            except BaseException:
                clock.stop()
                raise

    def _solve_each(self, problems: Problems, table: Table, clock: Clock) -> None:
        for k in range(problems.size):
            if clock():
                return
            _complete(self.run_of(problems, k), table, k, clock)

    def _drive(self, problems: Problems, table: Table, clock: Clock) -> None:
        for span in problems.spans_of_one_plan():
            if clock():
                return
            carrier, rows = self._carrier(problems.part(span), clock), table.part(span)
            with closing(carrier.unfinished(rows)) as runs:
                for k, run in runs:
                    _complete(run, rows, k, clock)


def _complete(run: Run, table: Table, k: int, clock: Clock) -> None:
    run.deadline = SharedDeadline(run.s, clock)
    try:
        table.put(k, solve(run))
    except BaseException as error:
        table.put_error(k, error)
        # What numba cannot compile would fail for every problem, and slowly.
        if isinstance(error, NumbaError) or not isinstance(error, Exception):
            raise
