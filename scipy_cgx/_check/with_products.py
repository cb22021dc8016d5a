"""The measurements where the Hessian is too dear to form.

The variables predict a reduction one at a time, and so does the run's trend. Either can show that
the run must go on, but neither proves that it may stop: a weak direction hides a large gain behind
a small slope. The proof is Newton's system, solved to a small residual. That is the run's own work,
since near a minimiser each step is a product with the Hessian, and the gradient is the residual.
Lanczos's method then looks for negative curvature.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from .._differences import balancing
from .._differences import work as layout
from .._differences.axes import FLAT
from .._differences.calls import Probes
from .._differences.noise_level import is_plausible
from .._differences.point import Point
from .._differences.rows import RowSpace
from .._differences.work import REACH
from .._hessian import products, symmetry
from .._hessian.given import Hessians
from .._hessian.lanczos import negative_curvature
from .._loop.convergence import NEAR_ZERO, is_near_zero, significant
from .._metric import diagonal as scaling
from .._numba.interpreter import View
from .._state import LOWER_MOVE, STALLED
from . import gradient_norm as owing
from . import warm_start as handover
from . import with_hessian as dense
from .decision import (
    CLEARLY,
    GONE,
    LONG_STEP,
    SCIPY_GTOL,
    SMALL_STEP,
    heads_for_zero,
    is_negligible,
)
from .rays import OUTWARD, descend, leave_ridge, look_beyond, noise_along
from .record import Record
from .workspace import Workspace

WEAK = 1e-6  # of f's span: the most that a variable that runs off can change f by, over its size
# The most products in a search for negative curvature: after a run, at a start that is stationary
# already, and where a symmetry shows
AFTER_RUN, AT_START, THOROUGH = 2, 20, 100
ROUNDINGS = 4.0  # of x, for a step that shows the noise in the gradient


class MatrixFree:
    """One check. It keeps intervals, whose second differences are `target`, in the row `x_best`."""

    target: float

    def __init__(
        self,
        rows: RowSpace,
        probes: Probes,
        record: Record,
        point: Callable[[], Point],
        factored: Any,
    ) -> None:
        self.rows, self.probes, self.record = rows, probes, record
        self.point, self.factored = point, factored
        self.s = cast(Any, View(rows.s))
        self.run, self.exam, self.figures = self.s.progress, self.s.exam, self.s.exam.figures
        handover.make_iterate_best(self.s, True)  # its rows are needed, and it is all but this one

    def examine(self, hessians: Hessians | None) -> None:
        """With a gradient, in any library's arrays."""
        rows, probes, exam = self.rows, self.probes, self.exam
        self.target, promise = balancing.measure_intervals(rows, probes)
        if not promise < math.inf:  # the gradient is not finite anywhere near x
            return
        # What the rounding of x does to f, and to the gradient
        eps, root, h = float(exam.eps), math.sqrt(self.target), rows.x_best
        rows.apply(rows.d, lambda xp, x, h: xp.where(h > 0, eps * x / h, h), rows.x, h)
        blur = self.target * rows.dot(rows.d, rows.d)
        rows.apply(rows.d, lambda xp, d, h: xp.where(h > 0, d * root / h * root, h), rows.d, h)
        exam.gradient_error = rows.largest(rows.d)
        dense.begin_figures(self.s, max(probes.rounding(self.run.iterate.f), self._noise()) + blur)
        self.figures.predicted, exam.aim.target = promise, self.target
        rows.apply(rows.d, lambda xp, h, g: (h == 0) & (g == 0), h, rows.g)
        self.record.name(exam, rows.nonzero(rows.d), [])
        self._assess(rows.g, self.run.iterate.gnorm, self._gradient_noise)
        if not self._would_end():
            exam.has_intervals = not is_negligible(self.figures) and self._may_scale(promise)
        elif not self._is_convex:
            most = self._confine_search(rows.g)
            balancing.trim_intervals(rows, probes, self.target, most > AFTER_RUN)
            self._leave_saddle(products.of_gradients(rows, probes, self.point, hessians), most)

    def examine_values(self, work: Workspace) -> None:
        """Without one. The vectors are NumPy's, and the axes have been measured."""
        rows, aim, axes = self.rows, self.exam.aim, work.axes()
        self.target, is_sloped = aim.target or 1.0, axes["is_free"] & ~axes["is_flat"]
        suited = abs(axes["reading"]["near"]) * np.sqrt(self.target / axes["signal"])
        intervals = np.minimum(suited, np.maximum(axes["reach"], axes["step"]))
        gnorm = owing.gradient_norm(self.s, layout.G)
        rows[rows.x_best][:], rows[rows.scratch][:] = (
            np.where(is_sloped, intervals, 0),
            work[layout.G],
        )
        self._assess(rows.scratch, gnorm, lambda: is_sloped.sum() * aim.noise**2 / self.target)
        if self._would_end():
            product = functools.partial(products.of_values, rows, self.probes, self.point(), axes)
            rows[rows.scratch][:] = work[layout.G]
            self._leave_saddle(product, self._confine_search(rows.scratch))

    def _confine_search(self, g: int) -> int:
        if symmetry.confine(self.rows, g):
            return max(THOROUGH, self.run.nit)
        return AFTER_RUN if self.run.nit else AT_START

    @functools.cached_property
    def _is_convex(self) -> bool:
        return bool(self.factored and self.factored.is_convex(self.point()))

    def _may_scale(self, promise: float) -> bool:
        if not (promise < math.inf and self.s.settings.may_rescale) or self.exam.move:
            return False
        is_blind = promise > CLEARLY * self.run.trend.remaining or self.figures.stalls
        is_free_to = self.run.pairs.may_scale or self.run.check.cause == STALLED or is_blind
        return is_free_to or scaling.would_help(self.rows, self.probes)

    def _noise(self) -> float:
        """In f, if the run has stalled. Until then it is taken for rounding, which asks more."""
        if self.run.check.cause != STALLED:
            return 0.0
        balancing.random_direction(self.rows, self.probes, 0)
        level = noise_along(self.probes.along_d, 1.0, self.probes.along_d(1.0))
        return level if is_plausible(self.s, level) else 0.0

    def _gradient_noise(self) -> float:
        """What the variables would promise by a change of the gradient over x's last digits."""
        rows, eps = self.rows, ROUNDINGS * float(self.exam.eps)
        rows.scatter(rows.d, 0)
        rows.apply(
            rows.d, lambda xp, u, x, h: eps * u * x * xp.sign(h), rows.d, rows.x, rows.x_best
        )
        if not products.difference(rows, self.probes, 1.0):
            return 0.0
        return balancing.promise_of(rows, rows.scratch, self.target) / ROUNDINGS**2

    def _assess(self, g: int, gnorm: float, gradient_noise: Callable[[], float]) -> None:
        """Add the trend to the prediction. The step is measured by the share of f that it gains,
        which is about the square of its relative length."""
        rows, run, figures, root = self.rows, self.run, self.figures, math.sqrt(self.target)
        f, reduction, promise = abs(run.iterate.f), self.exam.reduction, figures.predicted
        rows.apply(
            rows.d, lambda xp, g, h: -xp.where(h > 0, g, h) * (h / root) ** 2, g, rows.x_best
        )
        owing.weigh_gradient(self.s, gnorm)
        remaining, scale = run.trend.remaining, min(f, reduction)
        if self.factored:  # it sees what is left in directions that the run has not
            seen = remaining if remaining < math.inf else 0.0
            remaining = max(seen, self.factored.predicted(self.point()))
        is_gone = f < CLEARLY * GONE * reduction and gnorm <= SCIPY_GTOL
        is_gone &= heads_for_zero(figures, f, max(promise, remaining, figures.noise))
        # f is on its way to 0. A far start looks the same, but for the move that is left.
        size = max(run.iterate.xmax, run.x_start_max)
        if (
            is_gone := is_gone
            and rows.largest(rows.d) <= max(SMALL_STEP, 10 * self.exam.eps) * size
        ):
            scale = GONE * reduction / SMALL_STEP**2
        is_still = rows.largest(rows.d) <= SMALL_STEP * run.iterate.xmax
        if run.nit == 0 and gnorm <= SCIPY_GTOL and is_still:
            figures.is_final = self.s.settings.default_stop
        if not run.stop.holds:
            is_lenient = is_near_zero(f, reduction) and not self.factored
            figures.tolerance = NEAR_ZERO * reduction if is_lenient else significant(f, reduction)
        if self.exam.has_settled and promise > figures.noise and not figures.is_final:
            if remaining == math.inf:  # it has yet to show
                remaining, scale = CLEARLY * figures.noise, 0.0
            figures.predicted = max(promise, remaining)
        figures.step = math.sqrt(figures.predicted / scale) if scale > 0 else math.inf
        self._look_outward(gnorm)
        if is_negligible(figures) and not (
            is_gone or figures.is_final or figures.found_lower or figures.levels_off
        ):
            figures.is_unproved = not promise <= FLAT**2 * gradient_noise()

    def _lead(self, step: float, f: float) -> None:
        exam = self.exam
        exam.move, exam.move_f, exam.move_step, exam.move_has_gradient = LOWER_MOVE, f, step, False
        self.figures.found_lower = True

    def _look_outward(self, gnorm: float) -> None:
        """Whether f levels off as those variables grow that it all but ignores, and would have
        grow. Their own Newton steps are in d."""
        rows, figures, f, target = self.rows, self.figures, self.run.iterate.f, self.target
        is_gone = 0 < f <= figures.tail  # as where classes are separated, and all run off together
        least = 0.0 if is_gone or not figures.span else math.sqrt(target / WEAK / figures.span)
        seen = math.sqrt(figures.noise / LONG_STEP / target)

        def runs_off(xp: Any, step: Any, x: Any, h: Any, *box: Any) -> Any:
            is_running = (step * x > LONG_STEP * x * x) & (h > least * xp.abs(x))
            is_running &= xp.abs(x) > seen * h
            if box:
                is_running &= xp.isinf(xp.where(x > 0, box[1], box[0]))
            return xp.where(is_running, OUTWARD * x, xp.zeros_like(x))

        rows.apply(rows.d, runs_off, rows.d, rows.x, rows.x_best, *rows.box)
        running = rows.nonzero(rows.d)
        self.exam.running = bool(running)
        # A level ray says nothing of the other variables.
        is_rest_done = figures.predicted <= figures.tail and gnorm <= SCIPY_GTOL
        if not (running and (is_gone or is_rest_done)):
            return
        if is_gone:
            rows.apply(rows.d, lambda xp, x, h: OUTWARD * xp.sign(h) * x, rows.x, rows.x_best)
        longest = self.s.settings.max_step / rows.length(rows.d)
        ray, is_large = self.probes.along_d, rows.largest(rows.d) > OUTWARD
        found, figures.levels_off = look_beyond(ray, f, figures, REACH / OUTWARD, longest, is_large)
        if found:
            self._lead(*found)
        elif figures.levels_off:
            self.record.name(self.exam, [], running)

    def _would_end(self) -> bool:
        figures = self.figures
        is_done = is_negligible(figures) and not (figures.is_gtol_unmet or figures.is_unproved)
        return not figures.found_lower and (figures.levels_off or is_done)

    def _leave_saddle(self, product: products.Product, most: int) -> None:
        rows = self.rows
        product = products.in_box(rows, product)
        if not (step := negative_curvature(rows, product, self.target, most)):
            return
        longest = self.s.settings.max_step / (step * rows.length(rows.d))
        rows.apply(rows.scratch, lambda xp, d, x: d / balancing.reach(xp, x), rows.d, rows.x)
        reach = max(np.reciprocal(step * rows.largest(rows.scratch)), 1.0)
        for way in step, -step:

            def ray(t: float, way: float = way) -> float:
                return self.probes.along_d(t * way)

            found = descend(ray, self.run.iterate.f, self.figures, reach, longest)
            if not found and self.probes.have_gradient and not self.figures.stalls:
                found = leave_ridge(ray, self.run.iterate.f, self.figures, min(reach, longest))
            if found:
                self._lead(found[0] * way, found[1])
                return
