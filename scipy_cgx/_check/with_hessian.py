"""The measurements where the Hessian is formed."""

import math

import numpy as np

from .._differences import axes, probes
from .._differences.intervals import LEAP_BEYOND_REACH, LEAST_RATIO
from .._differences.stencil import inside, limits
from .._differences.work import (
    BASIS,
    CURVATURES,
    EXTENT,
    GRADIENT,
    KINDS,
    MOVE_G,
    MOVE_X,
    NEGATIVE,
    POINT,
    RESOLVED,
    STEP,
    TRAVELLED,
    G,
    is_active,
    iterate,
    line_at,
    matrix_row,
    reach,
    vector,
)
from .._hessian import model
from .._hessian.dense import TRUNCATION, WEAK, blur, measure_model
from .._loop.convergence import NEAR_ZERO, ZERO, is_near_zero, significant
from .._loop.first_trial import LARGE
from .._numba.jit import jitted
from .._state import FAILED, NEWTON_MOVE, PASSED, State
from .._vectors.kernels.vectors import copy
from . import requests as errands
from .decision import (
    CLEARLY,
    GONE,
    LENIENCE,
    LEVEL,
    LONG_STEP,
    LOOK_FROM,
    SHORT,
    SMALL_STEP,
    UNSEEN,
    begin,
    has_gone,
    heads_for_zero,
    is_negligible,
    is_unseen,
    slight,
)
from .gradient_norm import gradient_norm, weigh_gradient

AT_ZERO = 1e-2  # of the largest scaled variable: the size of one that goes to 0 as f does
AGREEMENT = 0.3  # the least share of a predicted reduction that bears a model out
CLOSE_AGREEMENT, STRIDE = 0.05, 4.0  # for the step to go beyond its reach, and by what factor
DRAGGED = 0.1  # of the prediction: the most that such a variable's own move accounts for
LEFT_ON_BEND = 0.02  # of what a curved asymptote may fall by: the most that is predicted
CONTRACTION = 1e-4  # of the predicted reduction over a step, which shows that the Hessian holds
FAR_OFF = 1e-2  # of the reduction so far: a prediction that makes the Hessian not worth its calls
DEGENERATE = 1e-3  # likewise: the most that a parabola may rise over all of x
SHORT_STEP = 1e-4  # of the largest scaled variable: a step that no far start would leave
VISIBLE = 3.0  # times such noise: a prediction that is a poor guide to what is left
DROWNING = 0.01  # of the reduction so far, for the least second difference that noise allows
WORTH_RETURNING = 1e-6  # of the squared distance from x0
RISE_ON_RETURN = 1e-12  # of the reduction so far


@jitted
def begin_figures(s: State, noise: float) -> None:
    exam, here = s.exam, s.progress.iterate
    begin(exam.figures, here.f, exam.reduction, here.gnorm, max(noise, probes.rounding(s, here.f)))
    exam.move, exam.running, exam.model_lasts, exam.lowest_on_row = 0, False, False, math.inf


@jitted
def is_running(s: State, i: int) -> bool:
    """Whether Newton's step for a variable is long and outward, with no bound ahead."""
    x, step, (lower, upper) = iterate(s)[i], vector(s, STEP)[i], limits(s, i)
    is_seen = vector(s, CURVATURES)[i] * x * x > s.exam.figures.noise / LONG_STEP
    is_open = upper == math.inf if x > 0 else lower == -math.inf
    return is_seen and is_open and step * x > LONG_STEP * vector(s, EXTENT)[i] ** 2


@jitted
def _assess(s: State) -> float:
    """Fill in the figures that cost no call, and STEP. Returns its length over that of x."""
    exam, figures, n, f = s.exam, s.exam.figures, s.vectors.n, s.progress.iterate.f
    x, step, curvatures, extent = (
        iterate(s),
        vector(s, STEP),
        vector(s, CURVATURES),
        vector(s, EXTENT),
    )
    blurred, stiffest, largest, widest = blur(s), 0.0, 0.0, 0.0
    for i in range(n):  # in the scaled variables, as is all that follows
        root = np.sqrt(curvatures[i])
        stiffest, largest = max(stiffest, root), max(largest, root * abs(x[i]))
        widest = max(widest, root * extent[i])
    figures.noise = max(figures.noise, blurred)
    if not exam.gradient_error:
        exam.gradient_error = exam.eps * stiffest * largest
    figures.predicted = predicted = model.newton_step(s, vector(s, G), figures.noise)
    gnorm, gone, unseen = gradient_norm(s, G), GONE * exam.reduction, np.sqrt(figures.noise)
    gone = gone if heads_for_zero(figures, f, predicted) else 0.0
    scale = max(SHORT * abs(f), gone)
    figures.step = SMALL_STEP * np.sqrt(predicted / scale if scale else 2.0) if predicted else 0.0
    longest, exam.running = 0.0, False
    for i in range(n if predicted else 0):
        root = np.sqrt(curvatures[i])
        measure = max(min(abs(x[i]), vector(s, TRAVELLED)[i]) * root, unseen / SMALL_STEP)
        if gone and has_gone(f, exam.reduction, gnorm):
            measure = max(LENIENCE * measure, AT_ZERO * widest)
        if step[i]:
            figures.step = max(figures.step, abs(step[i]) * root / measure)
            longest = max(longest, abs(step[i]) * root)
            exam.running |= is_running(s, i)
    weigh_gradient(s, gnorm)
    # A flat set that bends never measures as flat, nor does a Hessian that jumps come out clear. So
    # a run that is stuck is done if no convex f could fall far within the trust radius.
    most_gain = 0.0
    for i in range(n if figures.stalls else 0):
        most_gain += abs(vector(s, G)[i]) * reach(s, i) if curvatures[i] else 0.0
    figures.is_unproved &= not (figures.stalls and most_gain <= slight(figures))
    return longest / widest


@jitted
def _take(s: State, f: float) -> None:
    """Make the point just evaluated the move."""
    exam, n = s.exam, s.vectors.n
    exam.move_f, exam.move_step, exam.move_has_gradient = f, 0.0, not s.settings.scheme
    copy(n, vector(s, POINT), vector(s, MOVE_X))
    for i in range(n):
        vector(s, MOVE_G)[i] = vector(s, GRADIENT)[i]
        exam.move_has_gradient &= math.isfinite(vector(s, MOVE_G)[i])
        if vector(s, MOVE_X)[i] != iterate(s)[i]:
            exam.move = NEWTON_MOVE


@jitted
def _value_at(s: State, share: float) -> float:
    """Of STEP."""
    x, step, point = iterate(s), vector(s, STEP), vector(s, POINT)
    for i in range(s.vectors.n):
        (lower, upper), move = limits(s, i), share * step[i]
        # A bound is met exactly, or the variable would not count as held.
        point[i] = lower if move <= lower - x[i] else upper if move >= upper - x[i] else x[i] + move
        point[i] = inside(s, i, point[i])
    s.exam.has_strayed = True
    return probes.evaluate(s, probes.is_far(s))


@jitted
def _share_within_reach(s: State) -> float:
    """Of STEP, once it no longer drags variables far that f all but ignores."""
    excess, step, x = 1.0, vector(s, STEP), iterate(s)
    for i in range(s.vectors.n):
        line, room, curvature = line_at(s, i), reach(s, i), vector(s, CURVATURES)[i]
        if s.exam.has_axes and abs(line.reading.second) <= UNSEEN * s.exam.aim.noise:
            curvature = 0.0  # the model's is only a floor
        effect = (abs(vector(s, G)[i]) + curvature * abs(step[i])) * abs(step[i])
        if effect < DRAGGED * s.exam.figures.predicted:
            step[i] = min(max(step[i], -room), room)
        if s.exam.has_axes and abs(x[i]) < LARGE and line.step > room:
            room = LEAP_BEYOND_REACH * line.step  # f has answered in proportion
        excess = max(excess, abs(step[i]) / room)
    return 1 / excess


@jitted
def _is_straight(s: State) -> bool:
    """Whether no bound has stopped a variable on its way to POINT."""
    point, is_straight = vector(s, POINT), True
    for i in range(s.vectors.n):
        lower, upper = limits(s, i)
        is_straight &= lower < point[i] < upper or not vector(s, CURVATURES)[i]
    return is_straight


@jitted
def _try_step(s: State) -> None:
    """See whether f, or the gradient, bears the model out at the end of Newton's step. Beyond its
    reach, the step goes on only while they do."""
    exam, figures, here = s.exam, s.exam.figures, s.progress.iterate.f
    share, slack, figures.trial = _share_within_reach(s), UNSEEN * figures.noise, FAILED
    while True:
        f, predicted = _value_at(s, share), model.predicted_over(s, share)
        is_borne_out, left = -math.inf < f <= here - AGREEMENT * predicted + slack, 0.0
        if not s.settings.scheme and math.isfinite(f) and share == 1 and _is_straight(s):
            left = model.find_slopes(s, vector(s, GRADIENT), figures.noise)
            is_borne_out = f <= here + slack and left <= AGREEMENT * predicted
        if not is_borne_out or (exam.move and f > exam.move_f + slack):
            return
        figures.trial = PASSED
        _take(s, f)
        if not 0 < share < 1:
            break
        if not abs(here - f - predicted) + slack <= CLOSE_AGREEMENT * predicted:
            return
        share = min(STRIDE * share, 1.0)
    lasts = predicted <= SHORT * max(exam.reduction, abs(here)) and _is_straight(s)
    for k in range(exam.rank if s.settings.scheme else 0):
        lasts &= model.weakness(s, k) * WEAK * TRUNCATION <= 1 and not exam.running
    # On an asymptote the step is long and outward, and the gradient falls only by a factor.
    most_left = max(CONTRACTION * predicted, 0.0 if exam.running else slack)
    exam.model_lasts = lasts and left <= most_left


@jitted
def survey(s: State, noise: float) -> bool:
    """Measure the axes, and predict from them alone."""
    exam = s.exam
    found = axes.measure_axes(s, noise, -1, -1)
    begin_figures(s, exam.aim.noise if found else noise)
    exam.rank, exam.has_names, exam.gradient_error = -1, False, 0.0
    if found:
        exam.figures.predicted, exam.has_estimate = axes.promise(s), s.settings.scheme != 0
        exam.gradient_error = axes.gradient_error(s) if s.settings.scheme else 0.0
    for i in range(s.vectors.n if found else 0):
        if line_at(s, i).is_free and line_at(s, i).is_flat and not exam.has_names:
            probes.ask(s, errands.FLAT)
    return found


@jitted
def look_for_lower(s: State) -> None:
    """Where a probe, a flat variable or a negative curvature hints at what the model misses."""
    exam, flat = s.exam, 0
    low = s.progress.iterate.f - UNSEEN * (exam.figures.noise + exam.figures.predicted)
    has_hint = exam.lowest_on_row < low
    for i in range(s.vectors.n):
        line = line_at(s, i)
        has_hint |= i < exam.rank and vector(s, KINDS)[i] == NEGATIVE
        if line.is_free:
            has_hint |= (line.lowest < low and not line.is_held) or line.flat_side != 0
            flat += line.is_flat
    if has_hint or flat > 1:
        probes.ask(s, errands.LOWER)


@jitted
def _look_beyond(s: State, is_long: bool) -> None:
    """Newton's method closes in on an inflection too, and follows an asymptote for ever."""
    exam, figures, length, most = s.exam, s.exam.figures, 0.0, s.exam.figures.tail
    for i in range(s.vectors.n):
        if vector(s, STEP)[i]:
            length = max(length, abs(vector(s, STEP)[i]) / vector(s, EXTENT)[i])
            if is_running(s, i) and abs(iterate(s)[i]) > 1:
                most = max(most, LOOK_FROM * figures.span)
    is_degenerate = figures.predicted < DEGENERATE * exam.reduction * length * length
    left = min(figures.predicted, abs(s.progress.iterate.f))
    exam.all_running = is_long and figures.is_final and 0 < s.progress.iterate.f <= figures.tail
    if (
        (exam.running or exam.all_running or is_degenerate)
        and figures.predicted > 0
        and left <= most
    ):
        probes.ask(s, errands.BEYOND)
    fall = max(s.progress.check.landmark_f - s.progress.iterate.f, figures.predicted / LEFT_ON_BEND)
    if (
        exam.running
        and fall <= LEVEL * figures.span
        and not (figures.found_lower or figures.levels_off)
    ):
        probes.ask(s, errands.BACK)


@jitted
def _weakest_is_parabolic(s: State) -> bool:
    """Over a shorter interval too. A valley's bend passes for a curvature over a long one."""
    expected, second = CLEARLY * s.exam.aim.noise / 2, -2 * s.progress.iterate.f
    weakest = 0
    for k in range(s.exam.rank):
        weakest = k if model.weakness(s, k) > model.weakness(s, weakest) else weakest
    for side in range(2):
        for i in range(s.vectors.n):
            move = (2 * side - 1) * np.sqrt(expected) * matrix_row(s, BASIS, weakest)[i]
            vector(s, POINT)[i] = inside(s, i, iterate(s)[i] + move)
        second += probes.evaluate(s, True)
    return abs(second - expected) < expected / 4


@jitted
def _is_drowned(s: State) -> bool:
    """Whether noise hides a curvature, in intervals so wide that f need not be like a parabola."""
    exam, is_clear = s.exam, True
    for i in range(s.vectors.n):
        is_clear &= i >= exam.rank or vector(s, KINDS)[i] == RESOLVED
        is_clear &= not axes.is_sloped(line_at(s, i)) or line_at(s, i).signal >= exam.aim.floor
    is_noisy = exam.aim.noise > LEAST_RATIO * probes.rounding(s, s.progress.iterate.f)
    is_wide = LEAST_RATIO * exam.aim.noise > DROWNING * exam.reduction
    if not (s.settings.scheme and is_noisy and is_wide):
        return False
    is_clear &= exam.figures.predicted <= VISIBLE * exam.aim.noise
    return not (is_clear and (exam.rank < 2 or _weakest_is_parabolic(s)))


@jitted
def _has_misfit(s: State) -> bool:
    """Whether some axis was read on both sides, as it is where f belies the user's gradient."""
    found = False
    for i in range(0 if s.settings.scheme else s.vectors.n):
        found |= axes.is_sloped(line_at(s, i)) and line_at(s, i).reading.far != 0
    return found


@jitted
def _measure(s: State, noise: float) -> bool:
    """Returns whether there is a model."""
    exam, figures = s.exam, s.exam.figures
    if not survey(s, noise):
        return False
    if _has_misfit(s):
        probes.ask(s, errands.BLAME)
    far_off = max(FAR_OFF * exam.reduction, SHORT * abs(s.progress.iterate.f))
    if figures.predicted > max(far_off, figures.noise / SHORT) and not figures.stalls:
        return False
    figures.predicted = math.inf
    return measure_model(s)


@jitted
def _relax_tolerance(s: State, length: float) -> None:
    """A final check does not ask for more Hessians to chase an insignificant reduction, where the
    first has proved a poor guide or a loss has all but reached 0. `length` is Newton's step's."""
    exam, figures, f = s.exam, s.exam.figures, s.progress.iterate.f
    is_vanishing = length <= SHORT_STEP and figures.predicted >= abs(f) / CLEARLY
    is_vanishing &= is_near_zero(f, exam.reduction) and not exam.model_lasts
    is_zero = abs(f) <= ZERO * exam.reduction and s.progress.stop.holds
    if is_vanishing or (is_zero and figures.trial == FAILED):
        figures.tolerance = NEAR_ZERO * exam.reduction
    elif figures.trial == FAILED:
        figures.tolerance = significant(f, exam.reduction)


@jitted
def examine(s: State, noise: float) -> None:
    exam, figures = s.exam, s.exam.figures
    if exam.has_settled and s.settings.has_hessian:
        probes.ask(s, errands.GIVEN)
    has_model = _measure(s, noise)
    exam.is_modelled = False
    if not has_model:
        return
    length = _assess(s)
    figures.is_noise_dominated = _is_drowned(s)
    look_for_lower(s)
    if not figures.found_lower:
        _look_beyond(s, length > SHORT_STEP)
    if figures.found_lower or figures.levels_off:
        return
    # A kink's curvature seems to grow as the interval shrinks, until that can shrink no more.
    is_calm = exam.has_settled
    for i in range(s.vectors.n):
        is_calm &= not (axes.is_sloped(line_at(s, i)) and line_at(s, i).is_cramped)
    is_in_doubt = not (is_unseen(figures) or (is_calm and is_negligible(figures)))
    if figures.predicted and (is_in_doubt or (figures.is_gtol_unmet and s.settings.may_step)):
        _try_step(s)
    _relax_tolerance(s, length)
    if figures.is_final and not s.settings.scheme:
        return
    if (figures.trial == FAILED or not is_calm) and (is_negligible(figures) or figures.stalls):
        axes.look_closer(s)


@jitted
def examine_again(s: State) -> bool:
    """After the check's own step, by the same Hessian. Returns whether that will do."""
    figures = s.exam.figures
    for i in range(s.vectors.n):
        g, is_free = vector(s, G)[i], vector(s, CURVATURES)[i] > 0
        if s.vectors.rows.lower and g and is_active(s, i, iterate(s)[i], g) == is_free:
            return False
    _assess(s)
    if not (figures.predicted <= CONTRACTION * s.progress.check.predicted or is_unseen(figures)):
        return False
    if figures.predicted and (figures.is_gtol_unmet or not is_negligible(figures)):
        _try_step(s)
    return s.exam.move != 0 or is_negligible(figures)


@jitted
def return_towards_start(s: State) -> bool:
    """Of a flat set of minimisers, SciPy's methods find the nearest to x0, and models rely on that.
    Scaling the variables leads to another. Returns whether there is a move, along which f stays."""
    exam = s.exam
    exam.move = 0
    if model.step_towards_start(s) > WORTH_RETURNING:
        f = _value_at(s, 1.0)
        rise = max(UNSEEN * exam.figures.noise, RISE_ON_RETURN * exam.reduction)
        if abs(f - s.progress.iterate.f) <= rise:
            _take(s, f)
    return exam.move != 0
