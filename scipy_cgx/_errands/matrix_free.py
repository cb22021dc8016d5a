"""The measurements where there are too many variables to form the Hessian.

Two estimates stand for Newton's predicted reduction. The run's own trend gives it along the
directions that the run has seen. The variables give it one at a time, which finds those that the
run could not see for their units. Lanczos's method then looks for negative curvature.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import balancing, curvature, dense, hints
from .decision import CLEARLY, GONE, LONG_STEP, PROMISED_GTOL, SMALL_STEP
from .descent import OUTWARD, descend, look_beyond
from .finding import Finding, Request
from .lanczos import negative_curvature
from .point import REACH, Move, Point, Vector
from .probes import Probes
from .rows import RowSpace

WEAK = 1e-6  # of f's span: the most that a variable that runs off can change f by, over its size


def _assess(rows: RowSpace, probes: Probes, finding: Finding, request: Request, g: int) -> None:
    """Add the trend to the prediction, and leave the variables' own Newton steps in d. The step is
    measured by the share of f that it gains, which is about the square of its relative length."""
    run, figures, root = probes.run, finding.figures, math.sqrt(finding.target)
    f, reduction = abs(run.iterate.f), run.f_start - run.iterate.f
    rows.apply(rows.d, lambda xp, g, h: -xp.where(h > 0, g, h) * (h / root) ** 2, g, rows.x_best)
    figures.gradient_is_owed = request.is_owed(finding.gradient, finding.gradient_error)
    if request.has_settled and figures.predicted > figures.noise:
        if run.trend.remaining == math.inf:  # it has yet to show
            figures.predicted = max(figures.predicted, CLEARLY * figures.noise)
            return
        figures.predicted = max(figures.predicted, run.trend.remaining)
    scale = min(f, reduction)
    if f < CLEARLY * GONE * reduction and run.iterate.gnorm <= PROMISED_GTOL:
        # f is on its way to 0. A far start looks the same, but for the move that is left.
        size = max(run.iterate.xmax, run.x_start_max)
        if rows.largest(rows.d) <= max(SMALL_STEP, 10 * probes.x_eps()) * size:
            scale = GONE * reduction / SMALL_STEP**2
    figures.step = math.sqrt(figures.predicted / scale) if scale > 0 else math.inf


def _look_outward(rows: RowSpace, probes: Probes, finding: Finding, request: Request) -> None:
    """Whether f levels off as those variables grow that it all but ignores, and would have grow."""
    f, figures = probes.run.iterate.f, finding.figures
    is_gone = 0 < f <= figures.tail  # as where classes are separated, and all run off together
    least = 0.0 if is_gone or not figures.span else math.sqrt(finding.target / WEAK / figures.span)

    def runs_off(xp: Any, step: Any, x: Any, h: Any) -> Any:
        is_running = (step * x > LONG_STEP * x * x) & (h > least * xp.abs(x))
        is_running &= xp.abs(x) > math.sqrt(figures.noise / LONG_STEP / finding.target) * h
        return xp.where(is_running, OUTWARD * x, xp.zeros_like(x))

    rows.apply(rows.d, runs_off, rows.d, rows.x, rows.x_best)
    finding.running = rows.nonzero(rows.d)
    if not (finding.running and (is_gone or figures.predicted <= figures.tail)):
        return
    if is_gone:
        rows.apply(rows.d, lambda xp, x, h: OUTWARD * xp.sign(h) * x, rows.x, rows.x_best)
    longest = request.longest_step / rows.length(rows.d)
    is_large = rows.largest(rows.d) > OUTWARD
    found, is_level = look_beyond(probes.along_d, f, figures, REACH / OUTWARD, longest, is_large)
    if found:
        finding.lead_to(Move(*found))
    elif is_level:
        finding.level_off(finding.running)


def _would_end(finding: Finding) -> bool:
    figures = finding.figures
    is_done = figures.is_negligible and not figures.gradient_is_owed
    return not figures.found_lower and (figures.levels_off or is_done)


def _leave_saddle(
    rows: RowSpace, probes: Probes, finding: Finding, request: Request, product: curvature.Product
) -> None:
    if not (step := negative_curvature(rows, product, finding.target)):
        return
    longest = request.longest_step / (step * rows.length(rows.d))
    rows.apply(rows.scratch, lambda xp, d, x: d / balancing.reach(xp, x), rows.d, rows.x)
    reach = max(np.reciprocal(step * rows.largest(rows.scratch)), 1.0)
    for way in step, -step:

        def ray(t: float, way: float = way) -> float:
            return probes.along_d(t * way)

        if found := descend(ray, probes.run.iterate.f, finding.figures, reach, longest):
            finding.lead_to(Move(found[0] * way, found[1]))
            return


def examine(
    rows: RowSpace, probes: Probes, request: Request, point: Callable[[], Point]
) -> Finding:
    """With a gradient, in any library's arrays."""
    target, promise = balancing.measure_intervals(rows, probes)
    # What the rounding of x does to f, and to the gradient
    eps, root, h = probes.x_eps(), math.sqrt(target), rows.x_best
    rows.apply(rows.d, lambda xp, x, h: xp.where(h > 0, eps * x / h, h), rows.x, h)
    f, blur = probes.run.iterate.f, target * rows.dot(rows.d, rows.d)
    noise = max(probes.rounding(f), probes.run.precision.relative_noise * abs(f)) + blur
    rows.apply(rows.d, lambda xp, d, h: xp.where(h > 0, d * root / h * root, h), rows.d, h)
    finding = Finding(probes.figures(noise, request.stalls), None, rows.largest(rows.d))
    finding.figures.predicted, finding.target = promise, target
    rows.apply(rows.d, lambda xp, h, g: (h == 0) & (g == 0), h, rows.g)
    finding.ignored = rows.nonzero(rows.d)
    _assess(rows, probes, finding, request, rows.g)
    _look_outward(rows, probes, finding, request)
    if not _would_end(finding):
        finding.has_intervals = promise < math.inf and not finding.figures.is_negligible
    elif not request.is_convex():
        balancing.trim_intervals(rows, probes, target)
        product = curvature.products(rows, probes, point)
        _leave_saddle(rows, probes, finding, request, product)
    return finding


def examine_values(
    rows: RowSpace, point: Point, probes: Probes, request: Request, steps: Vector, noise: float
) -> Finding:
    """Without one. The vectors are NumPy's."""
    finding = dense.survey(point, probes, request, steps, noise)
    if (axes := finding.axes) is None:
        return finding
    hints.look_for_lower(point, probes, finding, request, [])
    if finding.lower:
        return finding
    finding.target, intervals = axes.aim.target or 1.0, rows[rows.x_best]
    intervals[:], rows[rows.scratch][:] = 0.0, axes.g
    for line in axes.sloped:
        intervals[line.direction] = min(line.suited(finding.target), max(line.reach, line.step))
    _assess(rows, probes, finding, request, rows.scratch)
    _look_outward(rows, probes, finding, request)
    if _would_end(finding):
        product = functools.partial(curvature.product_of_values, rows, probes, point, axes)
        _leave_saddle(rows, probes, finding, request, product)
    return finding
