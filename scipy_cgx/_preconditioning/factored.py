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

from .._sparse.box import MOST_ITERATIONS, minimise_model
from .._sparse.factor import Factor, Ordering, find_ordering, restricted
from .._sparse.pattern import Matrix
from .._state import State
from .._check import handover
from .._check.point import Move, Point, Vector
from .._check.probes import Probes
from .._check.record import Record, Stretch
from .whole_hessian import NoHessianError, WholeHessian, still_holds

LEAST_STRETCH = 8  # calls
CALL_WORK = 50  # what a call is taken to cost, in multiplications for each of the Hessian's entries
FALLS_WELL, FALLS_FAST = 0.1, 1e-6  # the predicted reduction, in a stretch
FASTER = 2.0  # a factor
MOST_STRIKES = 3  # stretches in a row that did not pay
REST = 2  # after those, the count of calls is multiplied by this before the next try
LARGE_SHIFT = 1e-3  # it hides the weak curvatures, which the stored pairs then know better
GROWTH = 4.0  # of a step, while f goes on falling

trace = logging.getLogger("scipy_cgx.check")


def _free(point: Point) -> Any:
    return ~point.pressed(point.g) & (point.box[0] < point.box[1] if point.box else True)


def _share_within_reach(point: Point, step: Vector) -> float:
    return min(point.multiple_within_reach(step), 1.0)


def _factoring(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except (MemoryError, np.linalg.LinAlgError):
        raise NoHessianError("it could not be factored") from None


class Preconditioning:
    """The factor is made from `record.stretch` alone, so a resumed run has the same one."""

    def __init__(self, s: State, store: Any, record: Record, source: WholeHessian) -> None:
        self.s, self.run, self.store, self.record = s, s.progress, store, record
        self.source = source
        self.ordered: tuple[Any, Any, Ordering | None] = (), (), None
        s.hooks.preconditioner = id(self) if record.stretch.hessian else 0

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

    def correct_trend(self, point: Point) -> None:
        """For the check: the factor sees what is left in directions that the run has not."""
        trend = self.run.trend
        seen = trend.remaining if trend.remaining < math.inf else 0.0
        trend.remaining = max(seen, self.predicted(point))

    def is_convex(self, point: Point, probes: Probes) -> bool:
        """Whether the factor shows, in the place of Lanczos's method, that x is no saddle."""
        stretch, free = self.record.stretch, _free(point)
        is_definite = self.factor.shift < LARGE_SHIFT and (stretch.free >= free).all()
        return bool(is_definite) and still_holds(stretch.matrix(), point, probes, free)

    def renew(self, point: Point, probes: Probes, move: Any) -> None:
        """At the end of a stretch, or of a run's time without a Hessian. `move` takes a step, or
        is False if the run may take none but its own."""
        last = self.record.stretch
        stretch = dataclasses.replace(last, nfev=self.run.nfev, f=point.f)
        try:
            if not last.hessian:
                self._note_plain_progress(stretch)
            elif self._may_stay(stretch, point, probes.rounding(point.f)):
                self._schedule(stretch, point)
                return
            hessian, origin = self.source.at(point, probes, stretch)
            work = self._ordering(hessian).work / (CALL_WORK * hessian.nnz)  # in calls
            if work > self.run.nfev:
                raise NoHessianError("its factor would cost more than the run so far", work)
            is_creeping = last.hessian and (last.free != _free(point)).any()
            may_step = is_creeping and move and MOST_ITERATIONS * work <= self.run.nfev
            if may_step and (lower := self._step_in_box(hessian, point, probes)):
                move(lower)
                point = point._replace(**lower._asdict())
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
        rows, memory = self.s.vectors.rows, pairs.room
        slots = [rows.pairs + 2 * ((pairs.newest - age) % memory) for age in range(pairs.count)]
        falls = [float(self.store[row] @ self.store[row + 1]) / 2 for row in slots]
        stretch.plain_rate = sum(falls) / max(len(falls), 1) * run.nit / run.nfev
        stretch.plain_scale, stretch.plain_evidence = pairs.scale, pairs.evidence
        stretch.strikes = 0

    def _may_stay(self, stretch: Stretch, point: Point, rounding: float) -> bool:
        """Judge the last stretch. Returns whether its Hessian needs no refreshing."""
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
            self.run.pairs.count = 0
        handover.forget_trend(self.s)

    def _switch_off(self, stretch: Stretch, error: NoHessianError) -> None:
        trace.debug(
            "iteration %d: no Hessian until call %g: %s", self.run.nit, error.until, error.why
        )
        if self.s.hooks.preconditioner:
            self._restart(0, stretch.plain_scale, stretch.plain_evidence, 0.0)
            self.run.pairs.count = 0
        self.record.stretch = dataclasses.replace(stretch, hessian=())
        self.run.check.slow_at, self.ordered = error.until, ((), (), None)
        vars(self).pop("factor", None)

    def _restart(self, hook: int, scale: float, evidence: float, opening: float) -> None:
        run, self.s.hooks.preconditioner = self.run, hook
        run.pairs.scale, run.pairs.evidence, run.pairs.is_generous = scale, evidence, False
        self.s.box.folded = 0
        run.step.length, run.check.opening = 0.0, opening

    def _step_in_box(self, hessian: Matrix, point: Point, probes: Probes) -> Move | None:
        """Towards the model's minimum, and beyond the point's reach only while f falls."""
        assert point.box is not None
        vars(self).pop("factor", None)  # to make room
        x, (lower, upper), best = point.x, point.box, None
        moves = (lower < upper) & ((point.g != 0) | (np.diff(hessian.indptr) > 1))
        box = np.where(moves, lower, -math.inf), np.where(moves, upper, math.inf)
        model = restricted(hessian, moves), self._ordering(hessian), x, point.g * moves
        end = _factoring(minimise_model, *model, *box)
        share = _share_within_reach(point, end - x)
        while share > 0:
            trial = end if share == 1 else point.inside(x + share * (end - x))
            f, g = probes.at_point(point, trial)
            if not (-math.inf < f < (best or point).f and np.isfinite(g).all()):
                break
            best, share = Move(trial, f, g), 0.0 if share == 1 else min(GROWTH * share, 1.0)
        return best
