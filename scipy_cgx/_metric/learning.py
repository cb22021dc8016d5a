"""How the metric changes: BFGS pairs (Nocedal, 1980), the scale of its base, and the diagonal."""

import math

import numpy as np

from .._hooks import call_python, precondition
from .._numba.jit import jitted
from .._state import Pairs, Progress, State
from .._vectors import operations as vec
from .base import is_operator
from .pairs import advance, discard_matrices, rows_of, scalars_of, take_back

# The evidence for a diagonal is a decaying sum of logarithms: see `_learn_diagonal`.
EVIDENCE_DECAY = 0.9  # a factor for each pair
FIRM_EVIDENCE = 20.0  # given to a measured diagonal, so that a few pairs cannot reject it
DIAGONAL_HANDICAP = 1.5  # a factor on the diagonal's misfit, so that it must win clearly
MEASURED_WEIGHT = 2.0  # pairs, which a measured diagonal counts for in the fit
# Fitting is a tenth of an iteration's work, so a long-rejected diagonal is fitted less often.
RESTS_FROM, RESTS_AFTER, RESTING_PERIOD = 1000, 20, 8  # variables; rejections; pairs between fits
ALIKE_SQUARES = 1e3  # the largest mean square over the least, below which scaling gains nothing
FIRST_TRIAL = 0.1  # of the step that a newly measured diagonal suggests, since it ignores coupling
MAX_CORRECTION = 10.0  # the largest factor, either way, of Biggs's correction to a pair's curvature
TELLING_CURVATURE = 1e3  # s.y over the noise in f, below which values say nothing of its change
FEW = 20  # variables, for which a diagonal needs no probe and the box QP costs next to nothing
# Pairs that a run must have before its initial scaling turns large
SLOW_FROM, FEW_SLOW_FROM = 10, 40  # in general, and with FEW variables
SCALED_SLOW_FROM, DIAGONAL_SLOW_FROM = 30, 100  # with a diagonal, and if it passed the probe
STUCK_FOR = 15  # iterations without a tenfold fall of the gradient, plus log(spread of curvatures)
NOVEL = 1e-2  # of the gradient's square, that must lie in directions which the pairs do not know
RECOVERY = 2.0  # a factor on that share at each step, so that an old low value is forgotten
# The large initial scaling, in multiples of the largest inverse curvature so far. It is renewed
# only when it drifts out of range, since each change costs the box QP its matrix.
LEAST_GUESS, NEW_GUESS = 2.0, 4.0
PARABOLIC = 0.05  # the relative change of curvature along a step, within which f is a parabola
STALE = 0.5  # a factor on the largest inverse curvature, after any other step
CYCLE = 3  # steps, for which a CG rule has one metric
UNSCALED_FOR = 200  # iterations, at least, before a diagonal that failed the probe may be used


@jitted
def is_in_metric(s: State) -> bool:
    """A CG rule may keep pairs before it uses them."""
    return s.settings.memory != 0 or s.progress.pairs.rescaled_at >= 0


@jitted
def has_diagonal(pairs: Pairs) -> bool:
    return pairs.evidence > 0 and pairs.may_scale


@jitted
def has_rejected_diagonal(run: Progress) -> bool:
    """A short memory relies on conjugacy, which every change of base destroys. So a diagonal that
    was used and then rejected stays out until the pairs are next dropped. With active bounds there
    is little conjugacy to lose, and it may come back."""
    pairs, is_interior = run.pairs, not run.direction.some_active
    return pairs.has_scaled and pairs.rejections > 0 and pairs.has_overflowed and is_interior


@jitted
def drop_pairs(s: State) -> None:
    pairs = s.progress.pairs
    pairs.count = pairs.waiting = pairs.rejections = 0
    discard_matrices(s)
    pairs.flattest, pairs.has_large_scaling, pairs.has_overflowed = 0.0, False, False
    pairs.holds_hessian, pairs.novelty = False, 1.0


@jitted
def forget(s: State) -> None:
    """Drop the pairs, and the diagonal too unless it was measured."""
    pairs, v = s.progress.pairs, s.vectors
    drop_pairs(s)
    if pairs.measured:
        return
    pairs.scale, pairs.evidence = 1.0, 0.0
    vec.fill(v, v.rows.diagonal, 1.0)
    vec.fill(v, v.rows.s_squares, 0.0)
    vec.fill(v, v.rows.y_squares, 0.0)


@jitted
def rebase(s: State) -> None:
    """Start afresh from a measured diagonal, which is in its row. `y_squares` has its inverse."""
    pairs, v = s.progress.pairs, s.vectors
    vec.combine(v, v.rows.s_squares, MEASURED_WEIGHT / v.n, v.rows.diagonal, 0.0)
    vec.combine(v, v.rows.y_squares, MEASURED_WEIGHT / v.n, v.rows.y_squares, 0.0)
    vec.flush(v)
    drop_pairs(s)
    pairs.scale, pairs.evidence, pairs.measured = 1.0, FIRM_EVIDENCE, True
    pairs.may_scale = pairs.has_scaled = True
    s.progress.step.length, s.progress.check.first_step = 0.0, FIRST_TRIAL


@jitted
def make_room(s: State, count: int) -> None:
    """Grow the ring to hold `count` pairs, if the budget for memory allows."""
    if s.progress.pairs.room < min(count, s.settings.most_pairs):
        s.call.source, s.has_state_in_python = count, True
        call_python(s, s.hooks.grow)


@jitted
def add_conjugate_pair(s: State) -> tuple[int, int]:
    """Add a pair from a measured Hessian, with s.y = 1. Returns its rows, to be filled."""
    pairs = s.progress.pairs
    advance(s)
    pair = scalars_of(s, 0)
    pair.sy = pair.end_curvature = 1.0
    pairs.count += 1
    pairs.holds_hessian = pairs.room > s.settings.least_pairs and not pairs.has_overflowed
    return rows_of(s, 0)


@jitted
def allow_diagonal(s: State) -> None:
    """Start to use the learned diagonal, which has passed the diagonality probe."""
    pairs, v, change = s.progress.pairs, s.vectors, rows_of(s, 0)[1]
    vec.copy(v, v.rows.d, change)
    vec.multiply(v, v.rows.d, v.rows.diagonal)
    y_dy = vec.dot(v, change, v.rows.d)
    pairs.may_scale = pairs.has_scaled = pairs.seems_diagonal = True
    pairs.scale, pairs.flattest, pairs.has_large_scaling = scalars_of(s, 0).sy / y_dy, 0.0, False
    discard_matrices(s)


@jitted
def are_scales_alike(s: State) -> bool:
    """Whether recent steps moved every variable about as far, and changed its slope as much."""
    v, are_alike = s.vectors, True
    for squares in v.rows.s_squares, v.rows.y_squares:
        vec.measure_largest(v, squares)
        largest = vec.flush(v).largest
        least = vec.gradient_norm(v, squares, 0.0, -math.inf, largest)
        are_alike &= largest < ALIKE_SQUARES * least
    return are_alike


@jitted
def open_pair(s: State) -> None:
    """Before x moves: begin the step's pair."""
    make_room(s, s.progress.pairs.count + 1)
    advance(s)
    vec.copy(s.vectors, rows_of(s, 0)[0], s.vectors.rows.x)


@jitted
def close_pair(s: State) -> None:
    """After x and g have moved."""
    step, change = rows_of(s, 0)
    vec.form_pair(s.vectors, step, change)


@jitted
def _end_curvature(run: Progress, sy: float) -> float:
    """The curvature at the end of the step over its mean, by the cubic through both ends.

    This is Biggs's (1971) correction to the BFGS update.
    """
    bent = run.step.alpha >= run.direction.first_breakpoint
    if run.iterate.interpolated or bent or sy <= TELLING_CURVATURE * run.search.noise:
        return 1.0
    skew = 2 * (run.search.start.value - run.iterate.f + run.step.decrease) + sy
    correction = 1 + 3 * skew / sy
    if correction < 0:  # no convex cubic has these ends, as where the gradient is off by a factor
        return 1.0
    return min(max(correction, 1 / MAX_CORRECTION), MAX_CORRECTION)


@jitted
def _learn_diagonal(s: State, sy: float, ss: float, yy: float, y_dy: float, s_bs: float) -> float:
    """Returns y.Dy for the new diagonal D."""
    pairs, v = s.progress.pairs, s.vectors
    if has_rejected_diagonal(s.progress):
        return y_dy
    # The old D is rescaled only as far as this pair proves it too large or too small. A variable
    # that the pairs say little about gets the factor at every fit, so any bias would compound.
    factor = max(sy / y_dy, min(s_bs / sy, 1.0)) if pairs.evidence else sy / y_dy
    # A scaling's misfit is 0 if it maps y onto s. The diagonal has not seen this pair yet, so
    # this is a fair test, and one that it fails on problems that no diagonal can scale.
    plain_misfit = np.log(yy / sy * (ss / sy))
    learned_misfit = np.log(y_dy / sy * (s_bs / sy))
    gain = plain_misfit - DIAGONAL_HANDICAP * learned_misfit
    pairs.evidence = EVIDENCE_DECAY * pairs.evidence + gain if math.isfinite(gain) else 0.0
    pairs.rejections = 0 if pairs.evidence > 0 else pairs.rejections + 1
    if v.n < RESTS_FROM or pairs.rejections < RESTS_AFTER or pairs.rejections % RESTING_PERIOD == 0:
        step, change = rows_of(s, 0)
        vec.fit_diagonal(v, step, change, 1 / sy, factor, sy / yy)
    return vec.flush(v).y_dy


@jitted
def _is_slow(s: State, small_scale: float) -> bool:
    """Whether the run is slow because it keeps meeting new directions, or soon will be, since its
    curvatures are far apart.

    In a curved valley the gradient keeps to known directions. The others hold only rounding errors,
    which a large initial scaling would blow up.
    """
    run, pairs = s.progress, s.progress.pairs
    least = SCALED_SLOW_FROM if has_diagonal(pairs) else SLOW_FROM
    least = FEW_SLOW_FROM if s.vectors.n <= FEW else least
    least = DIAGONAL_SLOW_FROM if pairs.seems_diagonal else least
    waited = run.nit - run.trend.marked_at + np.log(pairs.flattest / small_scale)
    return pairs.count >= least and pairs.novelty > NOVEL and waited >= STUCK_FOR


@jitted
def _choose_base(s: State, sy: float, ss: float, yy: float, y_dy: float, s_bs: float) -> None:
    """Choose the initial scaling (gamma), which is H in the directions that no pair has seen.

    The usual one is small, the inverse of a stiff curvature: Nocedal and Wright (2006), equation
    7.20. BFGS corrects one that is too large in a step, and one that is too small only slowly. So
    a slow run gets a large one, with the diagonal fixed, for as long as it drops no pairs.
    """
    run, pairs, settings = s.progress, s.progress.pairs, s.settings
    pairs.may_scale |= run.nit > max(settings.most_pairs, UNSCALED_FOR)
    if pairs.holds_hessian and not pairs.has_overflowed:  # the base has no part left to play
        return
    # With a small initial scaling, a long memory is mostly out of date, and hides the diagonal.
    if not settings.may_scale_large and pairs.count > UNSCALED_FOR and pairs.evidence > 0:
        pairs.may_scale = pairs.has_overflowed = True
    remembers = not pairs.has_overflowed or pairs.room >= 2 * s.vectors.n
    was_large = pairs.has_large_scaling
    small_scale = sy / (y_dy if has_diagonal(pairs) else yy)
    may_be_large = remembers and settings.may_scale_large
    pairs.has_large_scaling = may_be_large and (was_large or _is_slow(s, small_scale))
    if pairs.has_large_scaling:
        if not pairs.may_scale:
            pairs.evidence = min(pairs.evidence, 0.0)
        if not (was_large and LEAST_GUESS <= pairs.scale / pairs.flattest <= 2 * NEW_GUESS):
            pairs.scale = NEW_GUESS * pairs.flattest
            discard_matrices(s)
        return
    if settings.rescales:
        y_dy = _learn_diagonal(s, sy, ss, yy, y_dy, s_bs)
    pairs.scale = sy / (y_dy if has_diagonal(pairs) else yy)
    discard_matrices(s)
    pairs.has_scaled |= has_diagonal(pairs)


@jitted
def keep_pair(s: State) -> None:
    """Keep the pair that the last pass formed, if its curvature is positive."""
    pairs, v, sums, pair = s.progress.pairs, s.vectors, s.vectors.sums, scalars_of(s, 0)
    sy, ss, yy, y_dy, s_bs = sums.sy, sums.ss, sums.pair_yy, sums.y_dy, sums.s_bs
    if not (sy > 0 and 0 < y_dy / sy < math.inf and 0 < s_bs / sy < math.inf):
        take_back(s)
        return
    pairs.count, pairs.novelty = pairs.count + 1, RECOVERY * min(pairs.novelty, 1.0)
    pair.sy, pair.end_curvature = sy, _end_curvature(s.progress, sy)
    # While the diagonal is still being fitted, each fit changes the units of `flattest`.
    is_provisional = has_diagonal(pairs) and not pairs.has_large_scaling
    flatness = (s_bs if has_diagonal(pairs) else ss) / sy
    # Where f is far from a parabola, a curvature soon goes out of date.
    kept = pairs.flattest * (STALE if abs(pair.end_curvature - 1) > PARABOLIC else 1.0)
    pairs.flattest = flatness if is_provisional else max(flatness, kept)
    if pairs.rescaled_at >= 0 and pairs.waiting < CYCLE - 1:
        pairs.waiting += 1
        return
    pairs.waiting = 0
    if not is_operator(s):
        _choose_base(s, sy, ss, yy, y_dy, s_bs)
    elif is_in_metric(s):
        scale = sy / precondition(s, v.rows.scratch, rows_of(s, 0)[1])
        pairs.scale = scale if 0 < scale < math.inf else pairs.scale
