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

from .._differences.calls import Probes, Snapshot, Vector
from .._hessian.given import Hessians
from .._hessian.sparse.box import MOST_ITERATIONS, minimise_model
from .._hessian.sparse.factor import Factor, Ordering, find_ordering, restricted
from .._hessian.sparse.pattern import Matrix
from .._hessian.stretch import Stretch
from .._hessian.whole import NoHessianError, WholeHessian, still_holds
from .base import is_operator, set_base
from .learning import drop_pairs
from .pairs import rows_of

LEAST_STRETCH = 8  # calls, so that a Hessian has time to show its worth
CALL_WORK = 50  # what a call is taken to cost, in multiplications for each of the Hessian's entries
# The predicted reduction after a stretch over that before it: for the stretch to have paid, and
# for its Hessian to need no renewing
FALLS_WELL, FALLS_FAST = 0.1, 1e-6
FASTER = 2.0  # the factor by which f must otherwise fall faster than it did without a Hessian
MOST_STRIKES = 3  # stretches in a row that did not pay
REST = 2  # after those, the count of calls is multiplied by this before the next try
LARGE_SHIFT = 1e-3  # of the diagonal: so large a shift hides weak curvatures, so the pairs stay
BOX_STEP_GROWTH = 4.0  # the factor by which a step in the box is lengthened while f falls

trace = logging.getLogger("scipy_cgx.check")


def _share_within_radius(point: Snapshot, step: Vector) -> float:
    return min(point.multiple_within_radius(step), 1.0)


def _factoring(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except (MemoryError, np.linalg.LinAlgError):
        raise NoHessianError("it could not be factored") from None


class FactoredBase:
    """The factor is made from `record.stretch` alone, so a resumed run has the same one."""

    def __init__(self, probes: Probes, record: Any, source: WholeHessian) -> None:
        s = self.s = probes.rows.s
        self.run, self.store, self.record = s.progress, probes.rows.store, record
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

    def predicted(self) -> float:
        """The reduction of f by Newton's step from the iterate."""
        point = self.probes.snapshot()
        g = point.g * point.free()
        return float(g @ self.factor(g)) / 2

    def is_convex(self) -> bool:
        """Whether the factor shows, in the place of Lanczos's method, that x is no saddle."""
        stretch, free = self.record.stretch, (point := self.probes.snapshot()).free()
        is_definite = self.factor.shift < LARGE_SHIFT and (stretch.free >= free).all()
        return bool(is_definite) and still_holds(stretch.matrix(), point, self.probes, free)

    def renew(self, hessians: Hessians | None, arrive: Callable[[Snapshot], None]) -> bool:
        """At the end of a stretch, or of a run's time without a Hessian. It may take a step, by
        `arrive`. Returns whether the run has a new Hessian."""
        probes, point, last = self.probes, self.probes.snapshot(), self.record.stretch
        stretch = dataclasses.replace(last, nfev=self.run.nfev, f=point.f)
        try:
            if not last.hessian:
                self._note_plain_progress(stretch)
            elif self._may_stay(stretch, point, probes.rounding(point.f)):
                self._schedule(stretch)
                return False
            hessian, origin = self.source.at(point, probes, stretch, hessians)
            work = self._ordering(hessian).work / (CALL_WORK * hessian.nnz)  # in calls
            if work > self.run.nfev:
                raise NoHessianError("its factor would cost more than the run so far", work)
            is_creeping = last.hessian and (last.free != point.free()).any()
            may_step = self.s.settings.may_step and MOST_ITERATIONS * work <= self.run.nfev
            if is_creeping and may_step:
                point = self._step_in_box(hessian, point, arrive)
            self._switch_on(stretch, hessian, point)
            stretch.origin = origin
            figures = self.run.nit, origin, hessian.nnz, self.factor.shift, stretch.predicted
            trace.debug("iteration %d: Hessian %s, %d entries, shift %g, predicts %g", *figures)
        except NoHessianError as error:
            self._switch_off(stretch, error)
        return bool(self.record.stretch.hessian)

    def give_up_after_stall(self) -> None:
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

    def _may_stay(self, stretch: Stretch, point: Snapshot, rounding: float) -> bool:
        """Judge the last stretch. Returns whether its Hessian needs no refreshing."""
        if abs(self.run.last_fall) <= self.s.settings.ftol > 0:
            self.run.last_fall = math.inf
            raise NoHessianError("it may be what made f fall so little")
        last, predicted = self.record.stretch, self.predicted()
        rate = (last.f - point.f) / max(stretch.nfev - last.nfev, 1)
        pays = predicted < FALLS_WELL * last.predicted or rate > FASTER * last.plain_rate
        stretch.strikes = 0 if pays else last.strikes + 1
        is_there = max(predicted, last.predicted) <= rounding  # a new Hessian would be the same
        if stretch.strikes >= (1 if is_there else MOST_STRIKES):
            raise NoHessianError("it does not pay", REST * stretch.nfev)
        return predicted < max(FALLS_FAST * last.predicted, rounding)

    def _schedule(self, stretch: Stretch) -> None:
        self.record.stretch = stretch
        stretch.predicted = self.predicted()
        work = self.factor.work / (CALL_WORK * len(stretch.hessian[0]))
        length = max(LEAST_STRETCH, stretch.products, work) * 2**stretch.strikes
        self.run.check.slow_at = self.run.nfev + length

    def _switch_on(self, stretch: Stretch, hessian: Matrix, point: Snapshot) -> None:
        stretch.hessian = hessian.data, hessian.indices, hessian.indptr
        stretch.free = point.free()
        vars(self).pop("factor", None)
        self._schedule(stretch)
        newton = self.factor(point.g * stretch.free)
        set_base(self.s, id(self), 1.0, 0.0, _share_within_radius(point, newton))
        if self.factor.shift < LARGE_SHIFT:
            drop_pairs(self.s)

    def _switch_off(self, stretch: Stretch, error: NoHessianError) -> None:
        trace.debug(
            "iteration %d: no Hessian until call %g: %s", self.run.nit, error.until, error.why
        )
        if is_operator(self.s):
            set_base(self.s, 0, stretch.plain_scale, stretch.plain_evidence, 0.0)
            drop_pairs(self.s)
        self.record.stretch = dataclasses.replace(stretch, hessian=())
        self.run.check.slow_at, self.ordered = error.until, ((), (), None)
        vars(self).pop("factor", None)

    def _step_in_box(self, hessian: Matrix, point: Snapshot, arrive: Any) -> Snapshot:
        """Towards the model's minimum, and beyond the trust radius only while f falls."""
        assert point.box is not None
        vars(self).pop("factor", None)  # to make room
        x, (lower, upper), best = point.x, point.box, point
        moves = (lower < upper) & ((point.g != 0) | (np.diff(hessian.indptr) > 1))
        box = np.where(moves, lower, -math.inf), np.where(moves, upper, math.inf)
        model = restricted(hessian, moves), self._ordering(hessian), x, point.g * moves
        end = _factoring(minimise_model, *model, *box)
        share = _share_within_radius(point, end - x)
        while share > 0:
            trial = end if share == 1 else point.inside(x + share * (end - x))
            f, g = self.probes.at(trial)
            if not (-math.inf < f < best.f and np.isfinite(g).all()):
                break
            best = point._replace(x=trial, f=f, g=g)
            share = 0.0 if share == 1 else min(BOX_STEP_GROWTH * share, 1.0)
        if best is not point:
            arrive(best)
        return best
