"""The gradient's size, whether the run still owes a smaller one, and what stood in the way."""

from .._differences.work import vector
from .._loop import convergence
from .._numba.jit import jitted
from .._state import SETTLED, STALLED, State
from .._vectors import operations as vec
from .._vectors.kernels.rows import row
from .._vectors.kernels.vectors import copy
from .decision import CLEARLY, SCIPY_GTOL

WIDENING = 10.0  # how much of its error an estimate may shed by wider steps
NOISY = 1e-12  # of f: more than its rounding explains


@jitted
def row_norm(s: State, gradient: int) -> float:
    """As the run measures it at x."""
    v = s.vectors
    vec.measure_gradient(v, gradient, 0.0)
    return vec.gradient_norm(v, gradient, 0.0, s.settings.norm, vec.flush(v).gmax)


@jitted
def gradient_norm(s: State, which: int) -> float:
    """The same for one of the check's vectors."""
    v = s.vectors
    copy(v.n, vector(s, which), row(v, v.rows.scratch, 0))
    return row_norm(s, v.rows.scratch)


@jitted
def is_final(s: State, gnorm: float) -> bool:
    """Whether the gradient would satisfy SciPy, and the loop has no more to offer."""
    run = s.progress
    is_over = convergence.is_due(run) or s.exam.figures.stalls > 0 or gnorm == 0
    if s.exam.is_dense:  # f has run out of digits, and the Hessian can tell if that misleads
        is_early = s.settings.scheme != 0 or gnorm <= s.settings.gtol
        is_over |= run.check.cause == STALLED or (run.check.cause == SETTLED and not is_early)
    return s.settings.default_stop and gnorm <= SCIPY_GTOL and is_over


@jitted
def weigh_gradient(s: State, gnorm: float) -> None:
    """It is owed if it must get smaller, can, and it or f did so when it was last asked to."""
    settings, figures, error = s.settings, s.exam.figures, s.exam.gradient_error
    if settings.default_stop:
        is_in_reach = error < SCIPY_GTOL or (settings.may_step and gnorm > WIDENING * error)
        is_large = gnorm + (error if settings.scheme else 0.0) > SCIPY_GTOL
        is_owed = is_in_reach and is_large
        figures.is_final = is_final(s, gnorm + (error if settings.scheme else 0.0))
        figures.tolerance = convergence.tolerance(s.progress.iterate.f, s.exam.reduction)
    else:  # differences can be widened. With a gradient, the loop has had its chance.
        is_owed = settings.scheme != 0 and error <= WIDENING * settings.gtol
    # Near a singularity, as on the edge of a support, short steps gain much and the gradient stays.
    is_gaining = not figures.stalls and figures.predicted > CLEARLY * figures.noise
    figures.is_gtol_unmet = is_owed and (is_gaining or gnorm < s.progress.check.polished_from / 2)


@jitted
def is_paid(s: State) -> bool:
    """Whether the run has ended at a gradient that would satisfy SciPy."""
    error = s.progress.check.gradient_error if s.settings.scheme else 0.0
    return s.progress.iterate.gnorm + error <= SCIPY_GTOL


@jitted
def has_met_noise(s: State) -> bool:
    check, f = s.progress.check, s.progress.iterate.f
    is_measured = check.verdict != 0 and check.noise_at == check.noise_at
    return is_measured and check.noise > NOISY * max(abs(f), abs(s.progress.f_start - f))
