"""When a CG rule starts to use the metric as its preconditioner, and when that is updated.

Within a cycle the metric is fixed, so it is only a change of variables, and the rule is still its
paper's. Were it renewed at every step, H y = s would leave beta nothing to do.
"""

from .._metric.learning import CYCLE, forget, is_in_metric, make_room
from .._metric.pairs import clear_slots
from .._numba.jit import jitted
from .._state import ANALYTIC, SCALES, State
from .._vectors import operations as vec
from .triggers import MARK_RATIO, measures_scales, request

# Variables. Beyond, pairs take so much room that a rule stores none until it has proved slow.
LEARNS_AT_ONCE_UP_TO = 200
# A run is slow after so many iterations without a tenfold fall of the gradient.
SLOW_AFTER = 4  # steepest descent needs no more on a quadratic of condition 3
SLOW_AFTER_WITHOUT_PAIRS = 20  # longer, since leaving the user's variables then costs memory
Z_ROWS = 3  # from the diagonal's row to the two that the preconditioned gradients take


@jitted
def anticipates(s: State) -> bool:
    return s.settings.anticipates and not s.progress.pairs.room


@jitted
def _start_learning(s: State) -> None:
    if not s.progress.pairs.room:
        make_room(s, s.settings.least_pairs)
        if s.progress.pairs.room:  # unless that raised
            forget(s)
            vec.flush(s.vectors)


@jitted
def enter_metric(s: State) -> None:
    run, rows = s.progress, s.vectors.rows
    _start_learning(s)
    if is_in_metric(s) or not run.pairs.room:
        return
    run.pairs.rescaled_at = run.nit
    if not rows.z:
        rows.z, rows.z_prev = rows.diagonal + Z_ROWS, rows.diagonal + Z_ROWS + 1


@jitted
def _has_proved_slow(s: State) -> bool:
    run, trend = s.progress, s.progress.trend
    waited, has_fallen = run.nit - trend.marked_at, run.trial.gnorm <= MARK_RATIO * trend.new_gnorm
    if has_fallen and not s.settings.checks:  # with checks, `triggers` updates the trend
        trend.new_gnorm, trend.marked_at = run.trial.gnorm, run.nit
    if s.vectors.n > LEARNS_AT_ONCE_UP_TO:
        return run.pairs.room > 0 or waited >= SLOW_AFTER_WITHOUT_PAIRS
    return waited >= SLOW_AFTER and not has_fallen


@jitted
def after_step(s: State) -> bool:
    """Returns whether a new cycle begins."""
    run, pairs = s.progress, s.progress.pairs
    if s.settings.memory or not s.settings.least_pairs:
        return False
    if pairs.waiting:
        return False
    if pairs.rescaled_at < 0:
        if not _has_proved_slow(s):
            return False
        _start_learning(s)
        if pairs.count < CYCLE:
            return False
        enter_metric(s)
        pairs.rescaled_at += 1  # the step just taken is not counted yet
        settings = s.settings
        has_intervals = settings.checks and settings.scheme != ANALYTIC
        if measures_scales(s) or (has_intervals and settings.may_rescale):
            request(run, SCALES)
    make_room(s, pairs.count + CYCLE)
    clear_slots(s, CYCLE - 1)  # the last step's pair comes when the cycle is over
    run.nrestart += 1
    return True
