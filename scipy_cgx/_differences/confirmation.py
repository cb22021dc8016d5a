"""Whether an estimated gradient that meets the tolerance can be believed.

Two estimates with different steps must both meet it, and the rounding of f must be too small to
have hidden it. Where rounding forbids a second, the last refinement must have changed little.
"""

import math

from .._hooks import disown_calls
from .._numba.jit import jitted
from .._state import CENTRAL, COMPLEX_STEP, CONVERGED, MAXFUN, MAXTIME, RUNNING, UNRESOLVED, State
from .._vectors.kernels.rows import row
from .._vectors.layout import Vectors
from . import noise
from .gradient import WIDEST_STEP, refine, rounding, steps_are_too_short
from .stencil import limits

QUANTUM_CALLS = 40  # the most calls that may go into finding the least change that f can show
FIRMLY = 100.0  # times an estimate's error: a slope so large leaves no doubt that a bound is active


@jitted
def _box_decides(v: Vectors, gtol: float, error: float) -> bool:
    """Whether every variable is fixed, or on an active bound with a slope above `error`."""
    rows = v.rows
    if not rows.lower:
        return False
    x, g = row(v, rows.x, 0), row(v, rows.g, 0)
    lower, upper = row(v, rows.lower, 0), row(v, rows.upper, 0)
    for i in range(v.n):
        is_active = (x[i] == lower[i] and g[i] > error) or (x[i] == upper[i] and g[i] < -error)
        if not (is_active or upper[i] - lower[i] <= gtol):
            return False
    return True


@jitted
def _quantum(s: State, harmless: float) -> float:
    v = s.vectors
    x, move = row(v, v.rows.x, 0), row(v, v.rows.nodes, 0)
    for i in range(v.n):
        step = WIDEST_STEP * max(1.0, abs(x[i])) * noise.uneven(i)
        move[i] = -step if x[i] + step > limits(s, i)[1] else step
    return noise.quantum(s, move, False, harmless, QUANTUM_CALLS)


@jitted
def _find_quantum(s: State) -> int:
    """A difference of exactly 0 means a flat f, or one that is rounded, as by printing it. Returns
    CONVERGED if it is flat, and else the run's status."""
    run, state = s.progress, s.progress.differences
    nfev, single = run.nfev, run.precision.single
    if nfev + s.closing_nfev + QUANTUM_CALLS > s.settings.maxfun:
        return MAXFUN
    harmless = max(2 * s.settings.gtol * state.smallest_step, 4 * rounding(run, run.iterate.f))
    quantum = _quantum(s, harmless)
    if s.out_of_time:
        s.sampling.halt = 0
        disown_calls(s, nfev, run.njev, single)
        return MAXTIME
    if not quantum:
        return CONVERGED
    run.precision.quantum = quantum
    state.refinements, state.bias, state.agreed = 0, 0.0, False
    run.gain.gnorm = run.best.gnorm = math.inf  # those zeros were no gradients
    return RUNNING


@jitted
def confirm_estimate(s: State) -> int:
    """Return the run's status, which is RUNNING if the gradient must be estimated again."""
    run, state, gtol = s.progress, s.progress.differences, s.settings.gtol
    if state.scheme == COMPLEX_STEP:
        return CONVERGED
    error = rounding(run, run.iterate.f) / (2 * state.smallest_step)
    status = _find_quantum(s) if state.blind and error <= gtol else CONVERGED
    if status != CONVERGED:
        return status
    too_wide = state.scheme == CENTRAL and state.relative_step == WIDEST_STEP
    if (too_wide or not state.agreed) and refine(s):
        state.agreed = True
        return RUNNING
    unchecked = too_wide or (state.bias > gtol and not state.agreed)
    if (error <= gtol and not unchecked) or _box_decides(s.vectors, gtol, FIRMLY * error):
        return CONVERGED
    return RUNNING if steps_are_too_short(s) else UNRESOLVED
