"""How the metric changes: BFGS pairs (Nocedal, 1980), the scale of its base, and the diagonal."""

import math

import numpy as np

from .._hooks import call_python, precondition
from .._numba.jit import jitted
from .._state import Pairs, Progress, State
from .._vectors import operations as vec
from .pairs import advance, rows_of, scalars_of, take_back

# All tuned
EVIDENCE_DECAY, FIRM_EVIDENCE = 0.9, 20.0  # the second, for a measured diagonal
DIAGONAL_HANDICAP = 1.5
MEASURED_WEIGHT = 2.0  # of a measured diagonal, in pairs
# Fitting is a tenth of the work. A diagonal that so many pairs have rejected sees only a few more.
RESTS_FROM, PATIENCE, RESTING_PERIOD = 1000, 20, 8  # variables, pairs, pairs
MAX_CORRECTION = 10.0
TELLING_CURVATURE = 1e3  # s.y over the noise in f, below which values say nothing of its change
FEW = 20  # variables
SLOW_FROM, FEW_SLOW_FROM = 10, 40  # pairs
SCALED_SLOW_FROM, DIAGONAL_SLOW_FROM = 30, 100  # while the diagonal may have more to learn
# Iterations without a tenfold fall of the gradient, less the logarithm of the curvatures' spread
STUCK_FOR = 15
NOVEL, RECOVERY = 1e-2, 2.0  # the least novelty, and its growth in a step
LEAST_GUESS, NEW_GUESS = 2.0, 4.0  # times the inverse of the least curvature so far
PARABOLIC, STALE = 0.05, 0.5  # of the curvature along a step, and a factor
CYCLE = 3  # steps, for which a CG rule has one metric
UNSCALED_FOR = 200  # iterations, at least


@jitted
def is_in_metric(s: State) -> bool:
    """A CG rule may keep pairs before it uses them."""
    return s.settings.memory != 0 or s.progress.pairs.rescaled_at >= 0


@jitted
def has_diagonal(pairs: Pairs) -> bool:
    return pairs.evidence > 0 and pairs.may_scale


@jitted
def drop_pairs(s: State) -> None:
    pairs = s.progress.pairs
    pairs.count = pairs.waiting = pairs.rejections = s.box.folded = 0
    pairs.flattest, pairs.is_generous, pairs.has_overflowed = 0.0, False, False
    pairs.holds_hessian, pairs.novelty = False, 1.0


@jitted
def forget(s: State) -> None:
    """All but a diagonal that was measured."""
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


@jitted
def make_room(s: State, count: int) -> None:
    """For so many pairs, if the budget allows."""
    if s.progress.pairs.room < min(count, s.settings.most_pairs):
        s.call.source, s.has_state_in_python = count, True
        call_python(s, s.hooks.grow)


@jitted
def add_conjugate_pair(s: State) -> tuple[int, int]:
    """One of a measured Hessian's, with s.y = 1. Returns the rows for the caller to fill."""
    pairs = s.progress.pairs
    advance(s)
    pair = scalars_of(s, 0)
    pair.sy = pair.end_curvature = 1.0
    pairs.count += 1
    pairs.holds_hessian = pairs.room > s.settings.least_pairs and not pairs.has_overflowed
    return rows_of(s, 0)


@jitted
def allow_diagonal(s: State) -> None:
    """The learned one."""
    pairs, v, change = s.progress.pairs, s.vectors, rows_of(s, 0)[1]
    vec.copy(v, v.rows.d, change)
    vec.multiply(v, v.rows.d, v.rows.diagonal)
    y_dy = vec.dot(v, change, v.rows.d)
    pairs.may_scale = pairs.has_scaled = pairs.seems_diagonal = True
    pairs.scale, pairs.flattest, pairs.is_generous = scalars_of(s, 0).sy / y_dy, 0.0, False
    s.box.folded = 0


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
    # A scaling's misfit is 0 if it maps y onto s. The diagonal has not seen this pair yet, so
    # this is a fair test, and one that it fails on problems that no diagonal can scale.
    plain_misfit = np.log(yy / sy * (ss / sy))
    learned_misfit = np.log(y_dy / sy * (s_bs / sy))
    gain = plain_misfit - DIAGONAL_HANDICAP * learned_misfit
    pairs.evidence = EVIDENCE_DECAY * pairs.evidence + gain if math.isfinite(gain) else 0.0
    pairs.rejections = 0 if pairs.evidence > 0 else pairs.rejections + 1
    if v.n < RESTS_FROM or pairs.rejections < PATIENCE or pairs.rejections % RESTING_PERIOD == 0:
        step, change = rows_of(s, 0)
        vec.fit_diagonal(v, step, change, 1 / sy, sy / y_dy, sy / yy)
    return vec.flush(v).y_dy


@jitted
def _is_slow(s: State, timid_scale: float) -> bool:
    """For want of knowing new directions, or about to be, since the curvatures are far apart.

    In a curved valley the gradient keeps to directions that are known, and the rest hold only
    rounding errors, which a generous guess would blow up.
    """
    run, pairs = s.progress, s.progress.pairs
    least = SCALED_SLOW_FROM if has_diagonal(pairs) else SLOW_FROM
    least = FEW_SLOW_FROM if s.vectors.n <= FEW else least
    least = DIAGONAL_SLOW_FROM if pairs.seems_diagonal else least
    waited = run.nit - run.trend.marked_at + np.log(pairs.flattest / timid_scale)
    return pairs.count >= least and pairs.novelty > NOVEL and waited >= STUCK_FOR


@jitted
def _choose_base(s: State, sy: float, ss: float, yy: float, y_dy: float, s_bs: float) -> None:
    """The scale is H's guess for the directions that no pair has seen.

    The usual guess is the inverse of a stiff curvature: Nocedal and Wright (2006), equation 7.20.
    BFGS mends one that is too large in a step, and one that is too small only slowly. So once a
    run is slow, and while it forgets nothing, the guess is generous and the diagonal stays.
    """
    run, pairs, settings = s.progress, s.progress.pairs, s.settings
    pairs.may_scale |= run.nit > max(settings.most_pairs, UNSCALED_FOR)
    if pairs.holds_hessian and not pairs.has_overflowed:  # the base has no part left to play
        return
    remembers = not pairs.has_overflowed or pairs.room >= 2 * s.vectors.n
    was_generous = pairs.is_generous
    timid = sy / (y_dy if has_diagonal(pairs) else yy)
    pairs.is_generous = (
        remembers and settings.may_be_generous and (was_generous or _is_slow(s, timid))
    )
    if pairs.is_generous:
        if not pairs.may_scale:
            pairs.evidence = min(pairs.evidence, 0.0)
        if not (was_generous and LEAST_GUESS <= pairs.scale / pairs.flattest <= 2 * NEW_GUESS):
            pairs.scale, s.box.folded = NEW_GUESS * pairs.flattest, 0
        return
    if settings.rescales:
        y_dy = _learn_diagonal(s, sy, ss, yy, y_dy, s_bs)
    pairs.scale, s.box.folded = sy / (y_dy if has_diagonal(pairs) else yy), 0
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
    is_provisional = has_diagonal(pairs) and not pairs.is_generous  # the next fit changes its units
    flatness = (s_bs if has_diagonal(pairs) else ss) / sy
    # Where f is far from a parabola, a curvature soon goes out of date.
    kept = pairs.flattest * (STALE if abs(pair.end_curvature - 1) > PARABOLIC else 1.0)
    pairs.flattest = flatness if is_provisional else max(flatness, kept)
    if pairs.rescaled_at >= 0 and pairs.waiting < CYCLE - 1:
        pairs.waiting += 1
        return
    pairs.waiting = 0
    if not s.hooks.preconditioner:
        _choose_base(s, sy, ss, yy, y_dy, s_bs)
    elif is_in_metric(s):
        scale = sy / precondition(s, v.rows.scratch, rows_of(s, 0)[1])
        pairs.scale = scale if 0 < scale < math.inf else pairs.scale
