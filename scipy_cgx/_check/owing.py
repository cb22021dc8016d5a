"""The gradient's size, and whether the run still owes a smaller one."""

from .._numba.jit import jitted
from .._state import State
from .._vectors import operations as vec
from .._vectors.kernels.rows import row
from .._vectors.kernels.vectors import copy
from .decision import PROMISED_GTOL
from .layout import vector

WIDENING = 10.0  # how much of its error an estimate may shed by wider steps


@jitted
def gradient_norm(s: State, which: int) -> float:
    """Of one of the check's vectors, as the run measures it at x."""
    v, spare = s.vectors, s.vectors.rows.scratch
    copy(v.n, vector(s, which), row(v, spare, 0))
    vec.measure_gradient(v, spare, 0.0)
    return vec.gradient_norm(v, spare, 0.0, s.settings.norm, vec.flush(v).gmax)


@jitted
def weigh_gradient(s: State, gnorm: float) -> None:
    """It is owed if it must get smaller, can, and did so when it was last asked to."""
    settings, figures, error = s.settings, s.exam.figures, s.exam.gradient_error
    if settings.default_stop:
        is_in_reach = error < PROMISED_GTOL or (settings.may_step and gnorm > WIDENING * error)
        is_large = gnorm + (error if settings.scheme else 0.0) > PROMISED_GTOL
        is_owed = (is_in_reach and is_large) or figures.gradient_leads
    else:  # differences can be widened. With a gradient, the loop has had its chance.
        is_owed = settings.scheme != 0 and error <= WIDENING * settings.gtol
    figures.gradient_is_owed = is_owed and gnorm < s.progress.check.polished_from / 2
