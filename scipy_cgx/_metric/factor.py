"""A Hessian as the preconditioner of a slow run: when to get one, to refresh it, and to give it up.

The run goes on in stretches, each with one Hessian. A stretch pays if Newton's predicted reduction
falls well, or if f falls faster than it did without a Hessian. Work is counted, never timed.
"""

import dataclasses
import functools
import logging
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._check import budget
from .._check import warm_start as handover
from .._check.record import Record, Stretch
from .._differences.calls import OutOfBudgetError, Probes
from .._differences.point import Point, Vector
from .._differences.rows import RowSpace
from .._hessian.given import Hessians
from .._hessian.sparse.box import MOST_ITERATIONS, minimise_model
from .._hessian.sparse.factor import Factor, Ordering, find_ordering, restricted
from .._hessian.sparse.pattern import Matrix
from .._hessian.whole import NoHessianError, WholeHessian, still_holds
from .._numba.interpreter import View
from .._state import FRESH_DIRECTION, NO_CAUSE, SLOW
from . import diagonal as scaling
from .learning import drop_pairs
from .pairs import discard_matrices, rows_of

LEAST_STRETCH = 8  # calls
CALL_WORK = 50  # what a call is taken to cost, in multiplications for each of the Hessian's entries
FALLS_WELL, FALLS_FAST = 0.1, 1e-6  # the predicted reduction, in a stretch
FASTER = 2.0  # a factor
MOST_STRIKES = 3  # stretches in a row that did not pay
REST = 2  # after those, the count of calls is multiplied by this before the next try
LARGE_SHIFT = 1e-3  # it hides the weak curvatures, which the stored pairs then know better
SMALL_SHIFT = 1e-10
LEAST_SEARCH = 8  # calls
GROWTH = 4.0  # of a step, while f goes on falling

trace = logging.getLogger("scipy_cgx.check")


def _free(point: Point) -> Any:
    return ~point.pressed(point.g) & (point.box[0] < point.box[1] if point.box else True)


def _share_within_reach(point: Point, step: Vector) -> float:
    return min(point.multiple_within_radius(step), 1.0)


def _factoring(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except (MemoryError, np.linalg.LinAlgError):
        raise NoHessianError("it could not be factored") from None


class Preconditioning:
    """The factor is made from `record.stretch` alone, so a resumed run has the same one."""

    def __init__(
        self, rows: RowSpace, probes: Probes, record: Record, source: WholeHessian
    ) -> None:
        s = self.s = rows.s
        self.run, self.rows, self.store, self.record = s.progress, rows, rows.store, record
        self.probes, self.source = probes, source
        self.ordered: tuple[Any, Any, Ordering | None] = (), (), None
        if record.stretch.hessian:
            s.hooks.preconditioner = id(self)

    def _ordering(self, hessian: Matrix) -> Ordering:
        if not all(map(np.array_equal, self.ordered[:2], (hessian.indices, hessian.indptr))):
            self.ordered = hessian.indices, hessian.indptr, _factoring(find_ordering, hessian)
        if self.ordered[2] is None:
            raise NoHessianError("its factor would be too large")
        return self.ordered[2]

    @functools.cached_property
    def factor(self) -> Factor:
        hessian, free = self.record.stretch.matrix(), self.record.stretch.free
        return _factoring(Factor, restricted(hessian, free), self._ordering(hessian))

    def __call__(self) -> None:
        """The loop's hook."""
        call = self.s.call
        with np.errstate(all="ignore"):
            result = self.factor(self.store[call.source])
            call.value = max(0.0, float(self.store[call.source] @ result))
            self.store[call.target] = result

    def predicted(self, point: Point) -> float:
        """The reduction of f by Newton's step."""
        g = point.g * _free(point)
        return float(g @ self.factor(g)) / 2

    def is_sharp(self) -> bool:
        """Whether the factor's prediction is Newton's, with no weak curvature hidden by a shift, or
        by the errors of differences."""
        return self.factor.shift <= SMALL_SHIFT and self.record.stretch.origin == "given"

    def is_convex(self, point: Point) -> bool:
        """Whether the factor shows, in the place of Lanczos's method, that x is no saddle."""
        stretch, free = self.record.stretch, _free(point)
        is_definite = self.factor.shift < LARGE_SHIFT and (stretch.free >= free).all()
        return bool(is_definite) and still_holds(stretch.matrix(), point, self.probes, free)

    def improve(self, point: Callable[[], Point], hessians: Hessians | None) -> None:
        """Do what the loop has paused for."""
        s, run, cause = self.s, self.run, self.run.check.cause
        if s.settings.gtol < run.iterate.gnorm < math.inf:
            if not budget.afford(s, LEAST_SEARCH if cause == SLOW else 1):
                raise OutOfBudgetError
            if cause == SLOW:
                self._renew(point(), hessians)
            else:
                scaling.try_intervals(self.rows, self.probes)
                run.phase = FRESH_DIRECTION  # d was used
        run.check.cause = NO_CAUSE
        if cause != SLOW:
            run.check.looks = 2

    def _renew(self, point: Point, hessians: Hessians | None) -> None:
        """At the end of a stretch, or of a run's time without a Hessian."""
        probes = self.probes
        last = self.record.stretch
        stretch = dataclasses.replace(last, nfev=self.run.nfev, f=point.f)
        try:
            if not last.hessian:
                self._note_plain_progress(stretch)
            elif self._may_stay(stretch, point, probes.rounding(point.f)):
                self._schedule(stretch, point)
                return
            hessian, origin = self.source.at(point, probes, stretch, hessians)
            work = self._ordering(hessian).work / (CALL_WORK * hessian.nnz)  # in calls
            if work > self.run.nfev:
                raise NoHessianError("its factor would cost more than the run so far", work)
            is_creeping = last.hessian and (last.free != _free(point)).any()
            may_step = self.s.settings.may_step and MOST_ITERATIONS * work <= self.run.nfev
            if is_creeping and may_step:
                point = self._step_in_box(hessian, point)
            self._switch_on(stretch, hessian, point)
            stretch.origin = origin
            figures = self.run.nit, origin, hessian.nnz, self.factor.shift, stretch.predicted
            trace.debug("iteration %d: Hessian %s, %d entries, shift %g, predicts %g", *figures)
        except NoHessianError as error:
            self._switch_off(stretch, error)

    def after_stall(self) -> None:
        """The Hessian may be to blame, so the run must not fail before it has tried without."""
        self._switch_off(self.record.stretch, NoHessianError("a stall", REST * self.run.nfev))

    def _note_plain_progress(self, stretch: Stretch) -> None:
        """A step lowers f by about half of its pair's s.y."""
        run, pairs = self.run, self.run.pairs
        stored = (rows_of(self.s, age) for age in range(pairs.count))
        falls = [float(self.store[step] @ self.store[change]) / 2 for step, change in stored]
        stretch.plain_rate = sum(falls) / max(len(falls), 1) * run.nit / run.nfev
        stretch.plain_scale, stretch.plain_evidence = pairs.scale, pairs.evidence
        stretch.strikes = 0

    def _may_stay(self, stretch: Stretch, point: Point, rounding: float) -> bool:
        """Judge the last stretch. Returns whether its Hessian needs no refreshing."""
        if abs(self.run.last_fall) <= self.s.settings.ftol > 0:
            self.run.last_fall = math.inf
            raise NoHessianError("it may be what made f fall so little")
        last, predicted = self.record.stretch, self.predicted(point)
        rate = (last.f - point.f) / max(stretch.nfev - last.nfev, 1)
        pays = predicted < FALLS_WELL * last.predicted or rate > FASTER * last.plain_rate
        stretch.strikes = 0 if pays else last.strikes + 1
        is_there = max(predicted, last.predicted) <= rounding  # a new Hessian would be the same
        if stretch.strikes >= (1 if is_there else MOST_STRIKES):
            raise NoHessianError("it does not pay", REST * stretch.nfev)
        return predicted < max(FALLS_FAST * last.predicted, rounding)

    def _schedule(self, stretch: Stretch, point: Point) -> None:
        self.record.stretch = stretch
        stretch.predicted = self.predicted(point)
        work = self.factor.work / (CALL_WORK * len(stretch.hessian[0]))
        length = max(LEAST_STRETCH, stretch.products, work) * 2**stretch.strikes
        self.run.check.slow_at = self.run.nfev + length

    def _switch_on(self, stretch: Stretch, hessian: Matrix, point: Point) -> None:
        stretch.hessian = hessian.data, hessian.indices, hessian.indptr
        stretch.free = _free(point)
        vars(self).pop("factor", None)
        self._schedule(stretch, point)
        newton = self.factor(point.g * stretch.free)
        self._restart(id(self), 1.0, 0.0, _share_within_reach(point, newton))
        if self.factor.shift < LARGE_SHIFT:
            drop_pairs(self.s)
        handover.forget_trend(self.s)

    def _switch_off(self, stretch: Stretch, error: NoHessianError) -> None:
        trace.debug(
            "iteration %d: no Hessian until call %g: %s", self.run.nit, error.until, error.why
        )
        if self.s.hooks.preconditioner:
            self._restart(0, stretch.plain_scale, stretch.plain_evidence, 0.0)
            drop_pairs(self.s)
        self.record.stretch = dataclasses.replace(stretch, hessian=())
        self.run.check.slow_at, self.ordered = error.until, ((), (), None)
        vars(self).pop("factor", None)

    def _restart(self, hook: int, scale: float, evidence: float, opening: float) -> None:
        run, self.s.hooks.preconditioner = self.run, hook
        run.pairs.scale, run.pairs.evidence, run.pairs.is_generous = scale, evidence, False
        discard_matrices(self.s)
        run.step.length, run.check.opening = 0.0, opening

    def _step_in_box(self, hessian: Matrix, point: Point) -> Point:
        """Towards the model's minimum, and beyond the point's reach only while f falls."""
        assert point.box is not None
        vars(self).pop("factor", None)  # to make room
        x, (lower, upper), best = point.x, point.box, point
        moves = (lower < upper) & ((point.g != 0) | (np.diff(hessian.indptr) > 1))
        box = np.where(moves, lower, -math.inf), np.where(moves, upper, math.inf)
        model = restricted(hessian, moves), self._ordering(hessian), x, point.g * moves
        end = _factoring(minimise_model, *model, *box)
        share = _share_within_reach(point, end - x)
        while share > 0:
            trial = end if share == 1 else point.inside(x + share * (end - x))
            f, g = self.probes.at(point, trial)
            if not (-math.inf < f < best.f and np.isfinite(g).all()):
                break
            best = point._replace(x=trial, f=f, g=g)
            share = 0.0 if share == 1 else min(GROWTH * share, 1.0)
        if best is not point:
            s: Any = View(self.s)
            self.store[s.vectors.rows.x], self.store[s.vectors.rows.g] = best.x, best.g
            handover.arrive(s, best.f, True)
        return best
