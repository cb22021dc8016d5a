"""The Python side of a check, for work that few runs need or that takes another library's arrays.

Compiled code calls a method of `Checker` through its address in `Point.callbacks`. Each takes a
number, which most of them ignore, and may return one.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from ctypes import addressof
from typing import Any

import numpy as np

from .. import _state
from .._differences import axes, gradient_check, work
from .._differences.calls import OutOfBudgetError, Probes, Snapshot
from .._differences.point import SHORT, Callbacks
from .._differences.workspace import Workspace
from .._hessian.given import Hessians
from .._hessian.verification import verify_hessian
from .._loop import moves, triggers
from .._metric import diagonal
from .._numba.interpreter import IeeeArithmetic, object_at
from . import asymptotes, budget, candidates, rays
from .decision import slight
from .record import Record
from .records import FINDINGS, TRIALS, Records
from .with_products import ByProducts

LEAST_SEARCH = 8  # calls that a search for a sparse Hessian is expected to take
_CAUSES = {_state.SETTLED: "settled", _state.STALLED: "stalled", _state.OVERDUE: "overdue"}
_LOGGED = "noise", "gnorm", "predicted", "tolerance", "step"
_DOUBTS = "is_unresolved", "is_noise_dominated", "gradient_disagrees"

trace = logging.getLogger("scipy_cgx.check")


class Checker:
    """The front end gives it what only a run knows."""

    hessians: Hessians | None = None  # the user's, if the run may use them
    factor: Callable[[], Any]  # made when it is first needed
    set_aside: Callable[[], None]

    def __init__(self, records: Any, calls: Probes, memory: Workspace, record: Record) -> None:
        self.p, self.pause, self.verdict = records.point, records.pause, records.verdict
        self.before, self.s, self.rows = records.before, calls.s, calls.rows
        self.calls, self.memory, self.record = calls, memory, record

    def __call__(self) -> None:
        call = self.s.call
        with IeeeArithmetic(), suppress(OutOfBudgetError):
            call.value = object_at(call.source)(self, call.value) or 0.0

    def find_jump(self, there: float) -> float:
        """The height of any jump in f on the way to PROBE, where its value is given."""
        rows = self.rows
        rows[rows.borrow_direction()][:] = self.memory[work.PROBE] - rows[rows.x]
        return rays.largest_jump(self.calls.ray, self.p.f, 1.0, there)

    def name_flat_variables(self, _: float) -> None:
        noise = self.verdict.figures.noise
        names = asymptotes.sort_flat_variables(self.calls, self.memory.axes(), noise)
        self.record.name(self.verdict, *names)

    def test_gradient(self, _: float) -> None:
        figures, noise = self.verdict.figures, self.verdict.model.aim.noise
        least, lines = max(slight(figures), SHORT * self.p.fall), self.memory.axes()
        figures.gradient_disagrees = gradient_check.is_wrong_on_axes(
            self.calls, lines, noise, least
        )

    def find_lower(self, low: float) -> None:
        candidates.find_lower(self.calls, self.pause, self.verdict, self.memory, low)

    def look_beyond(self, _: float) -> None:
        rows, step, noise = self.rows, self.memory[work.STEP], self.verdict.figures.noise
        running = [i for i in step.nonzero()[0].tolist() if asymptotes.runs_off(self.p, i, noise)]
        rows[rows.borrow_direction()][:] = step
        if asymptotes.look_beyond(self.calls, self.pause, self.verdict, bool(running)):
            self.record.name(self.verdict, [], running)

    def look_back(self, _: float) -> None:
        landmark = self.memory[work.LANDMARK]
        running = asymptotes.look_back(self.calls, self.pause, self.verdict, landmark)
        self.record.name(self.verdict, [], running)

    def verify_hessian(self, calls: float) -> None:
        verify_hessian(self.calls, self.verdict.model, self.memory, calls)

    def log(self, _: float) -> None:
        pause, figures, calls = self.pause, self.verdict.figures, self.calls.run.nfev
        facts = [f"{name}={getattr(figures, name):.2g}" for name in _LOGGED]
        facts += [f"stalls={pause.stalls}", f"ratio test {TRIALS[figures.trial]}"]
        facts += [f"found {FINDINGS[figures.finding]}"]
        facts += [name for name in _DOUBTS if getattr(figures, name)]
        when = pause.nit, _CAUSES[pause.cause], self.p.f, calls - self.before.nfev
        outcome = _state.OUTCOMES[self.verdict.outcome]
        trace.debug(
            "iteration %d, %s, f=%.10g, %d calls: %s (%s)", *when, outcome, ", ".join(facts)
        )

    # Those above leave nothing in Python but names for the message. The rest may leave more, and
    # `minimize_many` must then not start another problem from the same objects.

    def allocate(self, with_matrices: float) -> None:
        self.s.has_state_in_python = True
        self.memory.allocate(bool(with_matrices))

    def use_given_hessian(self, _: float) -> None:
        """Let the user's Hessian answer the probes, if it can be trusted to."""
        self.s.has_state_in_python, guess = True, self.memory[work.GUESS]
        is_free = np.array([not axes.is_known_active(self.p, i) for i in range(guess.size)])
        self.given = (
            self.hessians.definite_at(self.calls, guess, is_free) if self.hessians else None
        )
        self.p.uses_given = self.given is not None

    def evaluate_by_given(self, _: float) -> float:
        assert self.given is not None
        step = self.memory[work.PROBE] - self.rows[self.rows.x]
        moved = np.flatnonzero(step)
        g, change = self.memory[work.G], self.given[:, moved] @ step[moved]
        self.memory[work.PROBE_G][:] = g + change
        return self.p.f + (g + change / 2)[moved] @ step[moved]

    def measure_by_products(self, _: float) -> None:
        self.s.has_state_in_python = True
        factor = self.factor() if self.record.stretch.hessian else None
        check = ByProducts(self.calls, self.pause, self.verdict, self.record, factor)
        if self.p.has_gradient:
            check.with_gradient(self.hessians)
        else:
            check.without_gradient(self.memory)

    def set_diagonal(self, share: float) -> None:
        diagonal.set_from_intervals(self.rows, self.verdict.target, share)

    def improve_base(self, _: float) -> None:
        """For a slow run: look for a factored Hessian, or for a diagonal, as the metric's base."""
        s, run, is_slow = self.s, self.calls.run, self.s.progress.check.cause == _state.SLOW
        s.has_state_in_python = True
        if s.settings.gtol < run.iterate.gnorm < np.inf:
            if not budget.afford(s, LEAST_SEARCH if is_slow else 1):
                return
            if not is_slow:
                diagonal.measure_if_it_helps(self.calls)
            elif self.factor().renew(self.hessians, self._arrive):
                triggers.forget_trend(run)
        run.check.cause = _state.NO_CAUSE
        run.check.diagonal_probes = run.check.diagonal_probes if is_slow else 2

    def _arrive(self, point: Snapshot) -> None:
        self.rows[self.rows.x][:], self.rows[self.rows.g][:] = point.x, point.g
        moves.arrive(self.s, point.f, True)

    def give_up_factor(self, _: float) -> None:
        self.factor().give_up_after_stall()

    def keep_state(self, _: float) -> None:
        self.s.has_state_in_python = True
        self.set_aside()


_FRESH = Records()
for _name, *_ in Callbacks._fields_:
    setattr(_FRESH.point.callbacks, _name, id(getattr(Checker, _name)))


def new_records(s: _state.State) -> Records:
    """Those of one run, which must keep them alive."""
    records = Records.from_buffer_copy(_FRESH)
    records.point.n, records.point.state = s.vectors.n, addressof(s)
    s.check_records = addressof(records)
    return records
