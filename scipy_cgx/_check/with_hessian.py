"""The measurements where the Hessian is formed: Newton's step, and its ratio test."""

import math

import numpy as np

from .._differences import axes, probes, work
from .._differences.intervals import LEAST_RATIO
from .._differences.noise import ABOVE_NOISE, WITHIN_NOISE
from .._differences.point import (
    GONE,
    SHORT,
    Point,
    has_gone_to_zero,
    inside,
    is_active_at,
    iterate,
    limits,
)
from .._differences.work import line_at, matrix_row, vector
from .._hessian import dense
from .._hessian import model as quadratic
from .._hessian.model import Model
from .._loop import convergence
from .._numba.jit import jitted
from .._vectors.kernels.vectors import copy
from . import asymptotes, decision
from .decision import SMALL_STEP, is_final, is_gtol_unmet, is_negligible, is_within_noise
from .records import FAILED, NOTHING, PASSED, SLOPE_JUMPS, Pause, Verdict

AT_ZERO = 1e-2  # of the largest scaled variable: the size given to one that goes to 0 as f does
SHORT_STEP = 1e-4  # of the largest scaled variable: a step that no far start would leave
LEAST_AGREEMENT = 0.3  # the least share of the predicted reduction that passes the ratio test
CLOSE_AGREEMENT = 0.05  # of that reduction: the error within which the step may pass the radius
LENGTHENING = 4.0  # the factor by which it is then lengthened
DRAGGED = 0.1  # of the predicted reduction: a variable that adds less is only dragged along
CONTRACTION = 1e-4  # of the predicted reduction: what is left after a step, if the Hessian holds
FAR_OFF = 1e-2  # of the fall of f: a prediction so large that a Hessian is not yet worth its calls
VISIBLE = 3.0  # times heavy noise: a prediction that is then a poor guide to what is left
WIDE_DIFFERENCE = 0.01  # of the fall of f: a second difference over which f may be no parabola
WORTH_RETURNING = 1e-6  # of the squared distance from x0
RISE_ON_RETURN = 1e-12  # of the fall of f: the most that it may change along a flat set


@jitted
def begin(p: Point, verdict: Verdict, noise: float) -> None:
    decision.begin(verdict.figures, p.f, p.fall, p.gnorm, max(noise, probes.rounding(p, p.f)))


@jitted
def _predict(p: Point, pause: Pause, verdict: Verdict) -> float:
    """Find Newton's step, and the figures that cost no call. Returns its length over that of x.

    Lengths here are in scaled variables, each multiplied by the root of its curvature.
    """
    figures, x, step = verdict.figures, iterate(p), vector(p, work.STEP)
    curvatures, stiffest, largest, widest = vector(p, work.CURVATURES), 0.0, 0.0, 0.0
    for i in range(p.n):
        root = np.sqrt(curvatures[i])
        stiffest, largest = max(stiffest, root), max(largest, root * abs(x[i]))
        widest = max(widest, root * vector(p, work.EXTENT)[i])
    figures.noise = max(figures.noise, quadratic.rounding_of_x(p))
    if not figures.gradient_error:
        figures.gradient_error = p.eps * stiffest * largest
    figures.predicted = predicted = quadratic.newton_step(p, verdict.model, figures.noise)
    figures.gnorm = probes.gradient_norm(p)
    gone = GONE * p.fall if decision.heads_for_zero(figures, p.f, predicted) else 0.0
    scale = max(SHORT * abs(p.f), gone)
    figures.step = SMALL_STEP * np.sqrt(predicted / scale if scale else 2.0) if predicted else 0.0
    longest, convex_gain = 0.0, 0.0
    for i in range(p.n):
        root = np.sqrt(curvatures[i])
        # A variable is measured by how far it has come, if that is less than its size.
        size = min(abs(x[i]), vector(p, work.TRAVELLED)[i]) * root
        size = max(size, np.sqrt(figures.noise) / SMALL_STEP)
        if gone and has_gone_to_zero(p, figures.gnorm):
            size = max(decision.LENIENCE * size, AT_ZERO * widest)
        if predicted and step[i]:
            figures.step = max(figures.step, abs(step[i]) * root / size)
            longest = max(longest, abs(step[i]) * root)
            verdict.is_running_off |= asymptotes.runs_off(p, i, figures.noise)
        convex_gain += abs(vector(p, work.G)[i]) * work.radius(p, i) if root else 0.0
    # A flat set that bends never measures as flat, nor does a Hessian that jumps come out clear. So
    # a run that is stuck is done if no convex f could fall far within the trust radius.
    is_done = pause.stalls > 0 and convex_gain <= decision.slight(figures)
    figures.is_unresolved = verdict.model.unresolved > 0 and not is_done
    return longest / widest if widest else math.inf


@jitted
def _take(p: Point, verdict: Verdict, f: float) -> None:
    """Make the point just evaluated the move, unless it is x itself."""
    copy(p.n, vector(p, work.PROBE), vector(p, work.MOVE_X))
    copy(p.n, vector(p, work.PROBE_G), vector(p, work.MOVE_G))
    for i in range(p.n):
        if vector(p, work.MOVE_X)[i] != iterate(p)[i]:
            verdict.move.f = f


@jitted
def _value_at(p: Point, share: float) -> float:
    """f at a share of STEP."""
    x, probe = iterate(p), vector(p, work.PROBE)
    for i in range(p.n):
        (lower, upper), move = limits(p, i), share * vector(p, work.STEP)[i]
        # A bound is met exactly, or it would not count as active.
        probe[i] = lower if move <= lower - x[i] else upper if move >= upper - x[i] else x[i] + move
        probe[i] = inside(p, i, probe[i])
    return probes.evaluate(p, probes.is_far(p))


@jitted
def _share_within_radius(p: Point, model: Model, predicted: float) -> float:
    """The share of STEP that is within the trust radius. Variables that f all but ignores are
    first cut back to it, so that they do not shorten the step of the rest."""
    excess, step = 1.0, vector(p, work.STEP)
    for i in range(p.n):
        line, room, curvature = line_at(p, i), work.radius(p, i), vector(p, work.CURVATURES)[i]
        if model.has_axes and abs(line.reading.second) <= WITHIN_NOISE * model.aim.noise:
            curvature = 0.0  # the model's is only a floor
        effect = (abs(vector(p, work.G)[i]) + curvature * abs(step[i])) * abs(step[i])
        if effect < DRAGGED * predicted:
            step[i] = min(max(step[i], -room), room)
        excess = max(excess, abs(step[i]) / room)
    return 1 / excess


@jitted
def _is_straight(p: Point) -> bool:
    """Whether no bound has stopped a variable on its way to PROBE."""
    is_straight = True
    for i in range(p.n):
        lower, upper = limits(p, i)
        is_straight &= lower < vector(p, work.PROBE)[i] < upper or not vector(p, work.CURVATURES)[i]
    return is_straight


@jitted
def _try_step(p: Point, verdict: Verdict) -> None:
    """The ratio test: whether f, or the gradient, falls over Newton's step as the model predicts.
    Beyond the trust radius, the step goes on only while f agrees closely."""
    figures, model, figures.trial = verdict.figures, verdict.model, FAILED
    share, slack = _share_within_radius(p, model, figures.predicted), WITHIN_NOISE * figures.noise
    while True:
        f, predicted = _value_at(p, share), share * (figures.predicted + (1 - share) * model.bend)
        passes, left = -math.inf < f <= p.f - LEAST_AGREEMENT * predicted + slack, 0.0
        if p.has_gradient and math.isfinite(f) and share == 1 and _is_straight(p):
            left = quadratic.find_slopes(p, model.rank, vector(p, work.PROBE_G), figures.noise)
            passes = f <= p.f + slack and left <= LEAST_AGREEMENT * predicted
        if not passes or f > verdict.move.f + slack:
            return
        figures.trial = PASSED
        _take(p, verdict, f)
        if not 0 < share < 1:
            break
        if not abs(p.f - f - predicted) + slack <= CLOSE_AGREEMENT * predicted:
            return
        share = min(LENGTHENING * share, 1.0)
    lasts = predicted <= SHORT * max(p.fall, abs(p.f)) and _is_straight(p)
    lasts &= p.has_gradient or not verdict.is_running_off
    # On an asymptote the step is long and outward, and the gradient falls only by a factor.
    most_left = max(CONTRACTION * predicted, 0.0 if verdict.is_running_off else slack)
    verdict.model_lasts = lasts and left <= most_left


@jitted
def measure_axes(p: Point, verdict: Verdict, noise: float) -> bool:
    """Measure each variable by itself, and predict from them alone."""
    model, has_flat = verdict.model, False
    model.has_axes = axes.measure(p, model.aim, noise, -1, -1)
    begin(p, verdict, model.aim.noise if model.has_axes else noise)
    if not model.has_axes:
        return False
    verdict.figures.predicted = axes.predicted_reduction(p, model.aim)
    verdict.figures.gradient_error = axes.gradient_error(p, model.aim)
    for i in range(p.n):
        has_flat |= line_at(p, i).is_free and line_at(p, i).is_flat
    if has_flat:
        probes.call_back(p, p.callbacks.name_flat_variables, 0.0)
    return True


@jitted
def look_for_lower(p: Point, verdict: Verdict) -> None:
    """If a low probe, a negative curvature or flat variables suggest a way down."""
    model, flat = verdict.model, 0
    low = p.f - WITHIN_NOISE * (verdict.figures.noise + verdict.figures.predicted)
    has_candidate = model.lowest < low
    for i in range(p.n):
        line = line_at(p, i)
        has_candidate |= i < model.rank and vector(p, work.KINDS)[i] == work.NEGATIVE
        if line.is_free:
            has_candidate |= (line.lowest < low and not line.is_frozen) or line.flat_side != 0
            flat += line.is_flat
    if has_candidate or flat > 1:
        probes.call_back(p, p.callbacks.find_lower, low)


@jitted
def _weakest_is_parabolic(p: Point, model: Model) -> bool:
    """Whether its curvature holds over a shorter interval too. Over a long one, the bend of a
    valley passes for a curvature."""
    expected, second, weakest = ABOVE_NOISE * model.aim.noise / 2, -2 * p.f, 0
    for k in range(model.rank):
        weakest = k if quadratic.weakness(p, k) > quadratic.weakness(p, weakest) else weakest
    for side in range(2):
        for i in range(p.n):
            move = (2 * side - 1) * np.sqrt(expected) * matrix_row(p, work.BASIS, weakest)[i]
            vector(p, work.PROBE)[i] = inside(p, i, iterate(p)[i] + move)
        second += probes.evaluate(p, True)
    return abs(second - expected) < expected / 4


@jitted
def _is_noise_dominated(p: Point, model: Model, predicted: float) -> bool:
    """Whether noise hides a curvature, in intervals so wide that f need not be like a parabola."""
    noise = model.aim.noise
    is_noisy = (
        noise > LEAST_RATIO * probes.rounding(p, p.f)
        and LEAST_RATIO * noise > WIDE_DIFFERENCE * p.fall
    )
    if p.has_gradient or not is_noisy:
        return False
    is_clear = predicted <= VISIBLE * noise
    for i in range(p.n):
        is_clear &= i >= model.rank or vector(p, work.KINDS)[i] == work.RESOLVED
        is_clear &= not axes.is_sloped(line_at(p, i)) or line_at(p, i).signal >= model.aim.floor
    return not (is_clear and (model.rank < 2 or _weakest_is_parabolic(p, model)))


@jitted
def _form_hessian(p: Point, pause: Pause, verdict: Verdict, noise: float) -> bool:
    """Returns whether there is one. Far from the minimiser, the axes are all that is measured."""
    figures, has_misfit = verdict.figures, False
    if not measure_axes(p, verdict, noise):
        return False
    for i in range(p.n if p.has_gradient else 0):  # only a misfit has an axis read on both sides
        has_misfit |= axes.is_sloped(line_at(p, i)) and line_at(p, i).reading.far != 0
    if has_misfit:
        probes.call_back(p, p.callbacks.test_gradient, 0.0)
    far_off = max(max(FAR_OFF * p.fall, SHORT * abs(p.f)), figures.noise / SHORT)
    if figures.predicted > far_off and not pause.stalls:
        return False
    figures.predicted = math.inf
    return dense.measure(p, verdict.model)


@jitted
def _relax_tolerance(p: Point, pause: Pause, verdict: Verdict, length: float) -> None:
    """A final check asks for no more Hessians to chase an insignificant reduction, if a loss has
    all but reached 0. `length` is that of Newton's step."""
    figures = verdict.figures
    is_vanishing = length <= SHORT_STEP and figures.predicted >= abs(p.f) / ABOVE_NOISE
    is_vanishing &= convergence.is_near_zero(p.f, p.fall) and not verdict.model_lasts
    is_zero = abs(p.f) <= convergence.ZERO * p.fall and pause.rule_holds
    if is_vanishing or (is_zero and figures.trial == FAILED):
        figures.tolerance = convergence.NEAR_ZERO * p.fall


@jitted
def measure(p: Point, pause: Pause, verdict: Verdict, noise: float) -> None:
    figures, model, is_calm = verdict.figures, verdict.model, pause.is_calm
    if is_calm and p.callbacks.use_given_hessian:
        probes.call_back(p, p.callbacks.use_given_hessian, 0.0)
    has_hessian, p.uses_given = _form_hessian(p, pause, verdict, noise), False
    if not has_hessian:
        return
    length = _predict(p, pause, verdict)
    figures.is_noise_dominated = _is_noise_dominated(p, model, figures.predicted)
    look_for_lower(p, verdict)
    if figures.finding == NOTHING:
        asymptotes.look_for(p, pause, verdict)
    if figures.finding != NOTHING:
        return
    is_in_doubt = not (is_within_noise(figures) or (is_calm and is_negligible(pause, figures)))
    if figures.predicted and (is_in_doubt or (pause.may_step and is_gtol_unmet(pause, figures))):
        _try_step(p, verdict)
    _relax_tolerance(p, pause, verdict, length)
    is_troubled = figures.trial == FAILED or not is_calm
    is_troubled &= not (p.has_gradient and is_final(pause, figures))
    if is_troubled and (is_negligible(pause, figures) or pause.stalls):
        jump = axes.find_kink(p, model.aim)
        if jump == math.inf:  # a Hessian that was measured across a kink is of no further use
            figures.finding, verdict.model_lasts = SLOPE_JUMPS, False
        else:
            figures.noise = max(figures.noise, jump)


@jitted
def measure_again(p: Point, pause: Pause, verdict: Verdict) -> bool:
    """After the last check's own step, by the same Hessian. Returns whether that will do."""
    figures, model, previous = verdict.figures, verdict.model, pause.previous
    begin(p, verdict, previous.noise)
    model.rank, model.error = previous.rank, previous.hessian_error
    figures.gradient_error = previous.gradient_error
    for i in range(p.n if p.is_bounded else 0):
        g, was_free = vector(p, work.G)[i], vector(p, work.CURVATURES)[i] > 0
        if g and is_active_at(p, i, g) == was_free:
            return False
    _relax_tolerance(p, pause, verdict, _predict(p, pause, verdict))
    if is_final(pause, figures) and figures.predicted <= figures.tolerance:
        return True
    if not (figures.predicted <= CONTRACTION * previous.predicted or is_within_noise(figures)):
        return False
    if figures.predicted and (is_gtol_unmet(pause, figures) or not is_negligible(pause, figures)):
        _try_step(p, verdict)
    return verdict.move.f == verdict.move.f or is_negligible(pause, figures)


@jitted
def return_towards_start(p: Point, verdict: Verdict) -> bool:
    """Of a flat set of minimisers, SciPy's methods find the nearest to x0, and models rely on that.
    Scaling the variables leads to another. Returns whether there is a move back that keeps f."""
    verdict.move.f = math.nan
    if quadratic.step_towards_start(p, verdict.model.rank) > WORTH_RETURNING:
        f = _value_at(p, 1.0)
        if abs(f - p.f) <= max(WITHIN_NOISE * verdict.figures.noise, RISE_ON_RETURN * p.fall):
            _take(p, verdict, f)
    return verdict.move.f == verdict.move.f
