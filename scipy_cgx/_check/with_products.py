"""The measurements where the Hessian costs too much to form.

The variables predict a reduction one at a time, and so does the run's trend. Either can show that
the run must go on, but neither that it may stop, since a weak direction hides a large gain behind a
small slope. That is for the stopping rule to say, or for a gradient that is down to its own noise.
Lanczos's method then looks for negative curvature.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._differences import balancing, probes, work
from .._differences.axes import FLAT, are_sloped
from .._differences.calls import Probes
from .._differences.noise import ABOVE_NOISE, is_plausible
from .._differences.point import trust_radius
from .._differences.workspace import Workspace
from .._hessian import products, symmetry
from .._hessian.given import Hessians
from .._hessian.lanczos import negative_curvature
from .._loop import convergence
from .._metric import diagonal
from .._state import SCIPY_GTOL, STALLED
from . import asymptotes, decision, rays, with_hessian
from .decision import SMALL_STEP
from .record import Record
from .records import FREELY, NOTHING, Pause, Verdict

WEAK = 1e-6  # of f's span: the most that a variable that runs off can change f by, over its size
ROUNDINGS = 4.0  # of x, for a step that shows the noise in the gradient
# The most products in a search for negative curvature: after a run, at a start that is stationary
# already, and where a symmetry shows
AFTER_RUN, AT_START, THOROUGH = 2, 20, 100
TRIMMING_ROUNDS = 2  # products that improve the intervals, before any but the shortest search


class ByProducts:
    """One check. `factor` is the factored Hessian that the run has as its metric's base, if any."""

    target: float  # the second difference over each variable's interval

    def __init__(
        self, calls: Probes, pause: Pause, verdict: Verdict, record: Record, factor: Any
    ) -> None:
        self.calls, self.rows, self.p = calls, calls.rows, calls.point
        self.pause, self.verdict, self.figures = pause, verdict, verdict.figures
        self.record, self.factor = record, factor

    def with_gradient(self, hessians: Hessians | None) -> None:
        """In any library's arrays."""
        rows, figures = self.rows, self.figures
        self.target, predicted = balancing.measure_intervals(self.calls)
        if not predicted < math.inf:  # the gradient is not finite anywhere near x
            with_hessian.begin(self.p, self.verdict, 0.0)
            return
        # What the rounding of x does to f, and to the gradient
        eps, root, h = self.calls.eps, math.sqrt(self.target), rows.intervals
        rows.apply(rows.d, lambda xp, x, h: xp.where(h > 0, eps * x / h, h), rows.x, h)
        rise = self.target * rows.dot(rows.d, rows.d)
        rows.apply(rows.d, lambda xp, d, h: xp.where(h > 0, d * root / h * root, h), rows.d, h)
        figures.gradient_error = rows.largest(rows.d)
        noise = max(self.calls.rounding(self.p.f), self._noise())
        with_hessian.begin(self.p, self.verdict, noise + rise)
        figures.predicted, figures.gnorm = predicted, self.p.gnorm
        rows.apply(rows.d, lambda xp, h, g: (h == 0) & (g == 0), h, rows.g)
        self.record.name(self.verdict, rows.nonzero(rows.d), [])
        if not self._would_end(rows.g, self._gradient_noise):
            self.verdict.target = self.target if self._should_scale() else 0.0
        elif not (self.factor and self.factor.is_convex()):
            most = self._confine_search(rows.g)
            balancing.trim_intervals(self.calls, self.target, TRIMMING_ROUNDS * (most > AFTER_RUN))
            self._leave_saddle(products.of_gradients(self.calls, hessians), most)

    def without_gradient(self, memory: Workspace) -> None:
        """The vectors are NumPy's, and the axes have been measured."""
        rows, aim, axes = self.rows, self.verdict.model.aim, memory.axes()
        self.target, is_sloped = aim.target or 1.0, are_sloped(axes)
        suited = abs(axes["reading"]["near"]) * np.sqrt(self.target / axes["signal"])
        intervals = np.minimum(suited, np.maximum(axes["radius"], axes["step"]))
        self.figures.gnorm = probes.gradient_norm(self.p)
        rows.borrow_best()
        rows[rows.intervals][:] = np.where(is_sloped, intervals, 0)
        rows[rows.scratch][:] = memory[work.G]
        if self._would_end(rows.scratch, lambda: is_sloped.sum() * aim.noise**2 / self.target):
            product = functools.partial(products.of_values, self.calls, self.calls.snapshot(), axes)
            rows[rows.scratch][:] = memory[work.G]
            self._leave_saddle(product, self._confine_search(rows.scratch))

    def _should_scale(self) -> bool:
        pause = self.pause
        if decision.is_negligible(pause, self.figures) or self.figures.finding or not pause.scaling:
            return False
        is_free_to = pause.scaling == FREELY or pause.cause == STALLED
        return is_free_to or diagonal.would_help(self.calls)

    def _noise(self) -> float:
        """The noise in f, if that may be what keeps the run from ending, and otherwise 0."""
        is_waiting = self.p.gnorm <= SCIPY_GTOL and not self.pause.stalls  # for the stopping rule
        if self.pause.cause != STALLED or is_waiting:
            return 0.0
        balancing.random_direction(self.calls, 0)
        level = rays.noise_along(self.calls.along_d, 1.0, self.calls.along_d(1.0))
        return level if is_plausible(self.p, level) else 0.0

    def _gradient_noise(self) -> float:
        """The reduction that the gradient's change over the last digits of x would predict."""
        rows, eps, h = self.rows, ROUNDINGS * self.calls.eps, self.rows.intervals
        rows.scatter(rows.d, 0)
        rows.apply(rows.d, lambda xp, u, x, h: eps * u * x * xp.sign(h), rows.d, rows.x, h)
        if not balancing.difference(self.calls, 1.0):
            return 0.0
        return balancing.predicted_reduction(rows, rows.scratch, self.target) / ROUNDINGS**2

    def _would_end(self, g: int, gradient_noise: Callable[[], float]) -> bool:
        """Complete the figures, given the row of the gradient. Returns whether they say so."""
        pause, figures, by_axes = self.pause, self.figures, self.figures.predicted
        is_zero = self._predict(g)
        self._look_outward()
        is_settled = is_zero or decision.is_final(pause, figures) or figures.finding != NOTHING
        if decision.is_negligible(pause, figures) and not is_settled:
            figures.is_unresolved = not by_axes <= FLAT**2 * gradient_noise()
        return decision.is_success(decision.decide(pause, figures))

    def _predict(self, g: int) -> bool:
        """Leave each variable's own Newton step in d, and add the run's trend to the prediction.
        Returns whether f has reached 0."""
        rows, p, pause, figures = self.rows, self.p, self.pause, self.figures
        f, by_axes, root = abs(p.f), figures.predicted, math.sqrt(self.target)
        h, remaining, scale = rows.intervals, pause.remaining, min(f, p.fall)
        rows.apply(rows.d, lambda xp, g, h: -xp.where(h > 0, g, h) * (h / root) ** 2, g, h)
        move = rows.largest(rows.d)
        if self.factor:  # it sees what is left in directions that the run has not tried
            remaining = max(remaining if remaining < math.inf else 0.0, self.factor.predicted())
        is_zero = f < convergence.ZERO * p.fall and figures.gnorm <= SCIPY_GTOL
        is_zero &= decision.heads_for_zero(figures, f, max(by_axes, remaining, figures.noise))
        # After a far start f seems to be 0 too, but a long move is then left.
        is_zero &= move <= max(SMALL_STEP, 10 * p.eps) * max(p.xmax, pause.x_start_max)
        if not (pause.rule_holds or (pause.nit == 0 and move > SMALL_STEP * p.xmax)):
            figures.tolerance = convergence.significant(f, p.fall)
            if convergence.is_near_zero(f, p.fall) and not self.factor:
                figures.tolerance = convergence.NEAR_ZERO * p.fall
        if is_zero:
            scale = convergence.ZERO / ABOVE_NOISE * p.fall / SMALL_STEP**2
        if pause.is_calm and by_axes > figures.noise and not decision.is_final(pause, figures):
            if remaining == math.inf:  # the trend has yet to show
                remaining, scale = ABOVE_NOISE * figures.noise, 0.0
            figures.predicted = max(by_axes, remaining)
        # The share of f that a step gains is about the square of its relative length.
        figures.step = math.sqrt(figures.predicted / scale) if scale > 0 else math.inf
        return is_zero

    def _look_outward(self) -> None:
        """See whether f levels off along variables that it all but ignores, and would have grow."""
        rows, figures, target = self.rows, self.figures, self.target
        all_run = 0 < self.p.f <= figures.tail
        noise, weak = float(figures.noise), math.inf if all_run else float(WEAK * figures.span)

        def runs_off(xp: Any, step: Any, x: Any, h: Any, *box: Any) -> Any:
            found = asymptotes.is_running_off(x, step, x, target / h / h, noise)
            found &= target * (x / h) ** 2 < (weak or math.inf)
            return found & xp.isinf(xp.where(x > 0, box[1], box[0])) if box else found

        rows.apply(rows.scratch, runs_off, rows.d, rows.x, rows.intervals, *rows.box)
        running = rows.nonzero(rows.scratch)
        self.verdict.is_running_off = bool(running)
        # A level ray says nothing of the other variables.
        is_rest_done = figures.predicted <= figures.tail and figures.gnorm <= SCIPY_GTOL
        if running and (all_run or is_rest_done):
            if not all_run:
                rows.apply(rows.d, lambda xp, step, mask: step * mask, rows.d, rows.scratch)
            if asymptotes.look_beyond(self.calls, self.pause, self.verdict, True):
                self.record.name(self.verdict, [], running)

    def _confine_search(self, g: int) -> int:
        """Choose the variables to search for negative curvature. Returns the most products."""
        if symmetry.confine(self.rows, g):
            return max(THOROUGH, self.pause.nit)
        return AFTER_RUN if self.pause.nit else AT_START

    def _leave_saddle(self, product: products.Product, most: int) -> None:
        rows = self.rows
        if not (
            step := negative_curvature(rows, products.in_box(rows, product), self.target, most)
        ):
            return
        rows.apply(rows.scratch, lambda xp, d, x: d / trust_radius(xp.abs(x)), rows.d, rows.x)
        radius = max(np.reciprocal(step * rows.largest(rows.scratch)), 1.0)
        for factor in step, -1.0:
            rows.combine(rows.d, factor, rows.d, 0.0)
            if rays.leave_ridge(self.calls, self.pause, self.verdict, radius):
                return
