"""What a result says about a run that a check has ended."""

from .._hessian.accuracy import TOLERATED_ERROR
from .._numba.jit import jitted
from .._state import SCIPY_GTOL, Check, State
from .decision import is_success

NOISY = 1e-12  # of |f| or its fall: more noise than rounding explains


@jitted
def meets_scipy_gtol(s: State) -> bool:
    error = s.progress.check.gradient_error if s.settings.scheme else 0.0
    return s.progress.iterate.gnorm + error <= SCIPY_GTOL


@jitted
def has_met_noise(s: State) -> bool:
    check, f = s.progress.check, s.progress.iterate.f
    is_measured = check.verdict != 0 and check.noise_at == check.noise_at
    return is_measured and check.noise > NOISY * max(abs(f), abs(s.progress.f_start - f))


@jitted
def has_accurate_hessian(check: Check) -> bool:
    return check.hessian_error <= TOLERATED_ERROR


@jitted
def lacks_last_call(s: State) -> bool:
    """Whether the objective must still be left at the result. A check does that for its success."""
    check = s.progress.check
    return check.needs_last_call and not (s.settings.default_stop and is_success(check.verdict))
