"""Stored pairs (s, y): a limited-memory BFGS preconditioner, on top of a learned diagonal."""

import math

from .._intrinsics import floats_at
from .._jit import jitted
from .._kernels import operations as op
from .._state import INDEFINITE, State
from .host import call_python, sweep

# `State.pair_scalars` holds this many runs of `memory` doubles: s.y and the stretch of each pair,
# then two of scratch space.
SCALARS_PER_PAIR = 4

EVIDENCE_DECAY = 0.9
DIAGONAL_HANDICAP = 1.5
MAX_STRETCH = 10.0


@jitted
def precondition(s: State, source: int, target: int) -> float:
    """Apply the user's preconditioner M to one row, and return `source . M source`."""
    s.job.source, s.job.target = source, target
    call_python(s, s.hooks.preconditioner)
    if not s.value >= 0:
        s.status = INDEFINITE
    return s.value


@jitted
def forget(s: State) -> None:
    run = s.progress
    run.pair_count, run.pair_scale, run.evidence = 0, 1.0, 0.0
    sweep(s, op.FORGET)


@jitted
def open_slot(s: State) -> None:
    """Choose where the coming step's pair goes: over the oldest, once all are in use."""
    run = s.progress
    run.newest_pair = (run.newest_pair + 1) % s.settings.memory
    run.pair_count = min(run.pair_count, s.settings.memory - 1)


@jitted
def _stretch(s: State, sy: float) -> float:
    """The curvature at the end of the step over its mean, by the cubic through both ends."""
    run = s.progress
    if run.modelled or sy <= 1e3 * run.search.noise or run.last_step >= run.kink:
        return 1.0
    skew = 2 * (run.search.start.value - run.f + run.last_decrease) + sy
    return min(max(1 + 3 * skew / sy, 1 / MAX_STRETCH), MAX_STRETCH)


@jitted
def keep_pair(s: State) -> None:
    """Keep the pair that the last pass wrote, if it shows positive curvature, and learn from it."""
    run, memory, sums = s.progress, s.settings.memory, s.sums
    sy, ss, yy, y_dy, s_bs = sums.sy, sums.ss, sums.pair_yy, sums.y_dy, sums.s_bs
    if s.hooks.preconditioner and sy > 0:
        y_dy = precondition(s, run.rows.pairs + 2 * run.newest_pair + 1, run.rows.trial)
    if not (sy > 0 and 0 < y_dy / sy < math.inf and 0 < s_bs / sy < math.inf):
        run.newest_pair = (run.newest_pair + memory - 1) % memory
        return
    run.pair_count += 1
    scalars = floats_at(s.pair_scalars)
    scalars[run.newest_pair], scalars[memory + run.newest_pair] = sy, _stretch(s, sy)
    if s.hooks.preconditioner:
        run.pair_scale = sy / y_dy
        return
    # A scaling's misfit is 0 if it maps y onto s. The diagonal has not seen this pair yet, so
    # this is a fair test, and one that it fails on problems that no diagonal can scale.
    plain_misfit = math.log(yy / sy * (ss / sy))
    learned_misfit = math.log(y_dy / sy * (s_bs / sy))
    gain = plain_misfit - DIAGONAL_HANDICAP * learned_misfit
    run.evidence = EVIDENCE_DECAY * run.evidence + gain if math.isfinite(gain) else 0.0
    s.job.gamma, s.job.beta = sy / y_dy, 1 / sy
    sweep(s, op.LEARN)
    run.pair_scale = sy / (sums.y_dy if run.evidence > 0 else yy)


@jitted
def aim_with_pairs(s: State, gradient: int) -> None:
    """The two-loop recursion on the free variables. Each pass also takes the next product."""
    run, job, memory = s.progress, s.job, s.settings.memory
    stored, stretches = floats_at(s.pair_scalars), floats_at(s.pair_scalars + 8 * memory)
    curvatures = floats_at(s.pair_scalars + 16 * memory)
    weights = floats_at(s.pair_scalars + 24 * memory)
    confine = op.CONFINE if s.any_held else 0

    job.source, job.gamma, job.beta = gradient, 1.0, 0.0
    for age in range(run.pair_count):
        slot = (run.newest_pair + memory - age) % memory
        job.target = run.rows.pairs + 2 * slot
        sweep(s, op.COMBINE | confine | op.DOT | (op.CURVATURE if s.any_held else 0))
        sy = s.sums.sy if s.any_held else stored[slot]
        # A pair whose curvature lay in variables that are now held is passed over.
        curvatures[slot] = sy if sy > 1e-8 * stored[slot] else math.inf
        weights[slot] = s.sums.dot / curvatures[slot]
        job.source, job.gamma, job.beta = job.target + 1, weights[slot], 1.0

    if s.hooks.preconditioner:
        sweep(s, op.COMBINE | confine)
        precondition(s, run.rows.d, run.rows.trial)
        job.source, job.gamma, job.beta = run.rows.trial, -1.0, 0.0
    job.gamma, job.beta = job.gamma * run.pair_scale, job.beta * run.pair_scale
    scale = op.SCALE if run.evidence > 0 else 0

    for age in range(run.pair_count - 1, -1, -1):
        slot = (run.newest_pair + memory - age) % memory
        job.target = run.rows.pairs + 2 * slot + 1
        sweep(s, op.COMBINE | scale | confine | op.DOT)
        job.source, job.beta, scale = job.target - 1, 1.0, 0
        job.gamma = s.sums.dot / curvatures[slot] - weights[slot] / stretches[slot]
    sweep(s, op.COMBINE | scale | confine | op.AIM)
