"""Taking a check's measurements: which are due, what they cost, and what can be used again."""

import math

import numpy as np

from .._differences import axes, probes, sampling
from .._differences import noise_level as noise
from .._differences.work import (
    EXTENT,
    GUESS,
    INTERVALS,
    LOWEST,
    NEARBY,
    TRAVELLED,
    G,
    address_of,
    iterate,
    vector,
)
from .._loop import convergence
from .._numba.jit import jitted
from .._state import OVERDUE, SETTLED, STALLED, State
from .._vectors.kernels.rows import row
from . import requests as errands
from . import with_hessian as dense
from .budget import afford
from .decision import CLEARLY, TAIL, UNSEEN, span_of
from .gradient_norm import is_final

SPARE_CALLS = 90  # that a final check may spend on better intervals, however short the run was
LITTLE_PROGRESS = 1e-3  # of what the last check predicted
NEGLIGIBLE_PROGRESS = 1e-5  # of f's span, after f has contradicted the model
SAME_PLACE = 0.1  # of f: a change over which its noise is taken to stay the same
HUGE = 1e290  # an f whose differences would overflow
AFFORDABLE = 2  # times the calls so far, for a Hessian
BY_VALUES_AGAIN = 3  # the factor on its cost, if the weak curvatures need measuring again
MIDWAY = 10  # likewise, for one that the end of the run will need afresh
ALWAYS_AFFORDED_UP_TO, EXACT_FIT_UP_TO = 50, 200  # variables


@jitted
def locate(s: State) -> bool:
    """Set out the vectors that describe x."""
    v, exam = s.vectors, s.exam
    if not exam.vectors or (exam.is_dense and not exam.matrices):
        probes.ask(s, errands.ALLOCATE)
    if sampling.is_cut_short(s):
        return False
    x, s.sampling.lowest_point = iterate(s), address_of(s, LOWEST)
    sampling.centre_on(s, x)
    for i in range(v.n):
        travelled = abs(x[i] - row(v, v.rows.start, 0)[i])
        vector(s, TRAVELLED)[i], vector(s, EXTENT)[i] = travelled, max(abs(x[i]), travelled)
        vector(s, G)[i] = row(v, v.rows.g, 0)[i]
    return True


@jitted
def guess_intervals(s: State) -> None:
    """The last check's. Or else from the variables' sizes, and for small ones from the curvature
    along the run's steps."""
    curvature = s.progress.differences.curvature
    axes.aim_at(s, 0.0)
    suited = np.sqrt(s.exam.aim.target / curvature) if curvature > 0 else 0.0
    for i in range(s.vectors.n):
        guess = max(axes.first_step(s, i), min(NEARBY * vector(s, EXTENT)[i], suited))
        vector(s, GUESS)[i] = vector(s, INTERVALS)[i] if s.progress.check.has_intervals else guess


@jitted
def cost(s: State) -> int:
    """The least that the axes take, and the Hessian if it is to be formed."""
    n = 0
    for i in range(s.vectors.n):
        n += not axes.is_held(s, i)
    if not s.settings.scheme:
        return n
    return 2 * n + (n * (n - 1) // 2 if s.exam.is_dense and not s.vectors.rows.lower else 0)


@jitted
def _forms_hessian(s: State) -> bool:
    run, settings, n = s.progress, s.settings, s.vectors.n
    calls = n * (n + 3) // 2 if settings.scheme else n
    is_midway = run.check.cause == OVERDUE and not run.check.outlasts_noise
    likely = calls * (BY_VALUES_AGAIN if settings.scheme else MIDWAY if is_midway else 1)
    # An exact fit may well be one of many, and only the Hessian shows the way to the nearest.
    is_exact = abs(run.iterate.f) <= convergence.ZERO * s.exam.reduction and run.pairs.has_scaled
    # What the stopping rule has settled needs no confirming, nor does an f that has all but gone.
    is_gone = convergence.is_near_zero(run.iterate.f, s.exam.reduction)
    is_small = run.iterate.gnorm <= convergence.SCIPY_GTOL
    is_wanted = likely <= (1 if is_small else AFFORDABLE) * run.nfev
    is_relatively_small = run.iterate.gnorm <= convergence.RELATIVE_GTOL * run.stop.first_gnorm
    is_wanted &= not (is_small and (is_gone or (is_relatively_small and convergence.is_due(run))))
    is_wanted |= is_exact and n <= EXACT_FIT_UP_TO
    if not (n <= settings.dense_up_to or (is_wanted and n <= settings.most_dense)):
        return False
    if n > ALWAYS_AFFORDED_UP_TO and run.nfev + s.closing_nfev + calls > settings.maxfun:
        probes.ask(s, errands.SET_ASIDE)
        return False
    return True


@jitted
def _count_stalls(s: State) -> None:
    run, check, exam = s.progress, s.progress.check, s.exam
    least = UNSEEN * check.noise
    if check.predicted < math.inf:
        least = max(least, LITTLE_PROGRESS * check.predicted)
    if check.f < math.inf:
        share = (
            NEGLIGIBLE_PROGRESS if check.was_refuted else TAIL if check.cause == STALLED else 0.0
        )
        least = max(least, share * span_of(check.f, run.f_start - check.f))
    has_gained = check.f - run.iterate.f > least
    has_gained |= check.was_unproved and 2 * run.iterate.gnorm < check.polished_from < math.inf
    stalls = check.stalls if check.cause == OVERDUE else 0 if has_gained else check.stalls + 1
    is_calm = check.cause == SETTLED and not (stalls or check.model_lasts_to == run.nit)
    exam.figures.stalls, exam.has_settled = stalls, is_calm or check.outlasts_noise


@jitted
def _examine(s: State, level: float) -> None:
    if s.exam.is_dense:
        dense.examine(s, level)
    elif dense.survey(s, level):
        dense.look_for_lower(s)
        if not s.exam.figures.found_lower:
            probes.ask(s, errands.MATRIX_FREE)


@jitted
def _known_noise(s: State) -> float:
    check, f = s.progress.check, s.progress.iterate.f
    is_known = abs(f - check.noise_at) <= SAME_PLACE * abs(f) + CLEARLY * check.noise
    is_known &= s.progress.iterate.xmax <= 2 * check.size  # large terms may cancel
    s.exam.noise_at = check.noise_at if is_known else math.nan
    return check.noise if is_known else 0.0


@jitted
def _measure_again(s: State) -> bool:
    """By the last check's model, after its own step. Returns whether that will do."""
    check, exam = s.progress.check, s.exam
    exam.is_dense, exam.figures.stalls = True, 0
    if not locate(s):
        return False
    dense.begin_figures(s, _known_noise(s))
    exam.rank, exam.gradient_error, exam.has_names = (
        check.rank,
        check.gradient_error,
        check.has_names,
    )
    return dense.examine_again(s)


@jitted
def _measure_afresh(s: State) -> None:
    run, exam = s.progress, s.exam
    _count_stalls(s)
    dense.begin_figures(s, 0.0)
    if not (run.iterate.gnorm < math.inf and abs(run.iterate.f) < HUGE):
        return
    exam.is_dense = _forms_hessian(s)
    if not (exam.is_dense or s.settings.scheme):
        if afford(s, 3):
            probes.ask(s, errands.MATRIX_FREE)
        return
    if not (locate(s) and afford(s, cost(s))):
        return
    guess_intervals(s)
    if not s.settings.scheme and is_final(s, run.iterate.gnorm):
        exam.last_call = run.nfev + cost(s) + max(run.nfev, SPARE_CALLS)
    level = _known_noise(s)
    is_due = run.check.cause == STALLED or (s.settings.scheme and exam.noise_at != exam.noise_at)
    is_due = is_due or not noise.is_plausible(s, level)  # heavy noise decides the verdict
    if is_due:
        level, exam.noise_at = noise.measure(s), run.iterate.f
    _examine(s, level)
    exam.figures.is_noise_dominated |= noise.hides_minimum(s, level)


@jitted
def measure(s: State) -> bool:
    """Fill in the figures. Returns False if the last check's model was tried and would not do. The
    loop then pauses again at once, for a check that measures afresh."""
    check = s.progress.check
    if check.model_lasts_to != s.progress.nit or check.rank < 0:
        check.rank = -1
        _measure_afresh(s)
        return True
    will_do = _measure_again(s)
    if not (will_do or sampling.is_cut_short(s)):
        check.rank = -1
    return will_do
