"""Running the errand that the compiled check has asked for."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf

from .. import _state
from .._differences import axes
from .._differences import work as layout
from .._differences.calls import OutOfBudgetError, Probes
from .._differences.point import Point
from .._differences.rows import RowSpace
from .._hessian.given import Hessians
from .._hessian.verifying import verify_hessian
from .._metric import diagonal as scaling
from .._numba.interpreter import IeeeArithmetic, View
from .._state import State
from . import requests as errands
from . import with_products as matrix_free
from .candidates import Hints
from .rays import largest_jump
from .record import Record
from .workspace import Workspace

DEFINITE = 1e-10  # the least eigenvalue of a Hessian whose diagonal is 1
_METHODS = {number: name.lower() for name, number in vars(errands).items() if name.isupper()}
_CAUSES = {_state.SETTLED: "settled", _state.STALLED: "stalled", _state.OVERDUE: "overdue"}

trace = logging.getLogger("scipy_cgx.check")


class Runner:
    """Its public methods are the errands. The front end gives it what only a run knows."""

    hessians: Hessians | None = None  # the user's, if the run may use them
    preconditioning: Callable[[], Any]
    set_aside: Callable[[], None]

    def __init__(
        self, s: State, store: Any, work: Workspace, record: Record, probes: Probes
    ) -> None:
        self.s, self.exam, self.store = s, s.exam, store
        self.work, self.record, self.probes = work, record, probes
        self.rows = RowSpace(s, store)

    def __call__(self) -> None:
        with IeeeArithmetic(), suppress(OutOfBudgetError):
            getattr(self, _METHODS[self.exam.errand])()

    def point(self) -> Point:
        rows, store, here = self.s.vectors.rows, self.store, self.s.progress.iterate
        x = store[rows.x].copy()
        size, travelled = abs(x), abs(x - store[rows.start]) if rows.start else np.zeros(x.size)
        box = (store[rows.lower], store[rows.upper]) if rows.lower else None
        g = (self.work[layout.G] if self.exam.has_estimate else store[rows.g]).copy()
        extent = np.maximum(size, travelled)
        return Point(x, here.f, g, size, travelled, extent, box, self.exam.eps)

    def _hints(self) -> Hints:
        s: Any = View(self.s)
        return Hints(s, self.point(), self.probes, self.work, self.record)

    def allocate(self) -> None:
        self.work.allocate(self.exam.is_dense)

    def given(self) -> None:
        """Only if it is confirmed and positive definite. Otherwise f's higher terms matter."""
        point, steps = self.point(), self.work[layout.GUESS]
        given = self.hessians and self.hessians.at(point, self.probes, steps)
        if not (given and given.is_confirmed):
            return
        is_free = np.array([not axes.is_held(self.s, i) for i in range(steps.size)])
        self.hessian = given.formed(steps * is_free)
        block = self.hessian[np.ix_(is_free, is_free)]
        scale = 1 / np.sqrt(block.diagonal())
        block = scale[:, None] * block * scale - DEFINITE * np.eye(len(block))
        self.exam.is_modelled = bool(np.isfinite(block).all()) and not dpotrf(block)[1]

    def answer(self) -> None:
        work, step = self.work, self.work[layout.POINT] - self.store[self.s.vectors.rows.x]
        moved = np.flatnonzero(step)
        g, change = work[layout.G], self.hessian[:, moved] @ step[moved]
        self.exam.answer = self.s.progress.iterate.f + (g + change / 2)[moved] @ step[moved]
        work[layout.GRADIENT][:] = g + change

    def jump(self) -> None:
        """`answer` holds f at the far end."""
        point = self.point()
        ray = self.probes.ray(point, self.work[layout.POINT] - point.x)
        self.exam.answer = largest_jump(ray, point.f, 1.0, self.exam.answer)

    def flat(self) -> None:
        self._hints().name_flat(self.store[self.s.vectors.rows.start])

    def blame(self) -> None:
        self._hints().doubt_gradient()

    def lower(self) -> None:
        self._hints().look_for_lower()

    def beyond(self) -> None:
        self._hints().look_beyond()

    def back(self) -> None:
        self._hints().look_back()

    def verify(self) -> None:
        verify_hessian(self.s, self.point(), self.probes, self.work)

    def matrix_free(self) -> None:
        factored = self.preconditioning() if self.record.stretch.hessian else None
        check = matrix_free.MatrixFree(self.rows, self.probes, self.record, self.point, factored)
        if self.probes.have_gradient:
            check.examine(self.hessians)
        else:
            check.examine_values(self.work)

    def rebase(self) -> None:
        scaling.rebase(self.rows, self.exam.aim.target, self.exam.answer)

    def precondition(self) -> None:
        self.preconditioning().improve(self.point, self.hessians)

    def give_up_factor(self) -> None:
        if self.record.stretch.hessian:
            self.preconditioning().after_stall()

    def log(self) -> None:
        run, exam = self.s.progress, self.exam
        facts = run.nit, _CAUSES[run.check.cause], run.iterate.f, run.nfev - exam.nfev
        outcome = _state.OUTCOMES[exam.outcome], View(exam.figures)
        trace.debug(
            "iteration %d, %s, f=%r, %d calls: %s, by %s", *facts, outcome[0], str(outcome[1])
        )
