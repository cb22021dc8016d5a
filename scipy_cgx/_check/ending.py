"""After a check that ends the run: its status, its Hessian, and where the objective is left."""

import math

from .._differences import axes, probes, sampling
from .._differences import noise_level as noise
from .._differences.work import EXTENT, line_at, vector
from .._hessian import accuracy
from .._hessian import dense as curvature
from .._hooks import disown_calls, value_at
from .._numba.jit import jitted
from .._state import BOTH, CONVERGED, STUCK, VALUE, State
from . import budget
from . import measuring as examiner
from . import requests as errands
from . import warm_start as handover
from .decision import is_negligible, is_success

NEAR_STEP = 1e-3  # of a variable's extent: the longest that counts as a difference step


@jitted
def _was_left_at_x(s: State) -> bool:
    """Whether the last call was within a difference step of x."""
    exam = s.exam
    if exam.has_strayed or not (exam.is_dense or exam.has_axes):
        return False
    if not exam.has_axes:  # so it was Newton's step, or the gradient at its end
        return not s.settings.scheme
    is_near, is_any = True, False
    for i in range(s.vectors.n):
        is_near &= line_at(s, i).step <= NEAR_STEP * vector(s, EXTENT)[i]
        is_any |= line_at(s, i).is_free
    return is_near and is_any


@jitted
def _complete_model(s: State) -> None:
    """For `hess_inv`: add the variables on a bound, and test a Hessian that is in doubt.

    That must not cost the verdict. If a budget cuts it short, `hess_inv` is only an estimate.
    """
    exam, check = s.exam, s.progress.check
    if exam.rank < 0:
        return
    error = check.hessian_error
    if not exam.has_axes:  # the model is the last check's
        axes.aim_at(s, exam.figures.noise)
        error = max(error, accuracy.error_from_step(s, curvature.blur(s)))
    if s.vectors.rows.lower and not s.progress.precision.met_infinite_slope:
        error = curvature.add_held(s, error)
    if exam.rank and accuracy.TOLERATED_ERROR < error < math.inf:
        exam.answer = error
        probes.ask(s, errands.VERIFY)
        error = exam.answer
    if s.sampling.halt:
        budget.set_aside(s)
    if not sampling.is_cut_short(s):
        check.hessian_error = error


@jitted
def prepare_success(s: State) -> None:
    """Make the last measurements, and note whether they all left the objective at x."""
    s.exam.last_call = math.inf
    was_left_at_x, nfev = _was_left_at_x(s), s.progress.nfev
    _complete_model(s)
    s.exam.has_strayed = not was_left_at_x or s.progress.nfev > nfev


@jitted
def set_status(s: State) -> None:
    """A success leaves an objective with state at x, by a call that a resumed run makes again."""
    run, check = s.progress, s.progress.check
    s.status = CONVERGED if is_success(check.verdict) and s.settings.default_stop else STUCK
    has_room = run.nfev + s.closing_nfev < s.settings.maxfun and not s.out_of_time
    if s.status == CONVERGED and check.has_strayed and has_room:
        nfev, njev, single = run.nfev, run.njev, run.precision.single
        value_at(s, 0.0, VALUE if s.settings.scheme else BOTH)
        disown_calls(s, nfev, njev, single)
        s.exam.is_at_result = True


@jitted
def conclude(s: State, verdict: int) -> None:
    run, check, exam = s.progress, s.progress.check, s.exam
    check.verdict = verdict
    if is_success(verdict):
        check.has_strayed = not s.settings.default_stop or (exam.has_strayed and run.nfev > 1)
    elif exam.vectors and not exam.has_names and not is_negligible(exam.figures):
        handover.offer_lowest(s)
    if s.settings.default_stop:
        check.ended_at = run.nfev
    set_status(s)


@jitted
def measure_for_result(s: State) -> None:
    """The Hessian at the end of a run that has met its tolerance."""
    run, exam, status = s.progress, s.exam, s.exam.ending
    exam.is_dense, run.check.rank = True, -1
    if examiner.locate(s) and sampling.reserve(s, examiner.cost(s)):
        examiner.guess_intervals(s)
        level = noise.measure(s) if s.settings.scheme else 0.0
        if s.settings.has_hessian:
            probes.ask(s, errands.GIVEN)
        if axes.measure_axes(s, level, -1, -1) and curvature.measure_model(s):
            _complete_model(s)
            run.check.rank = exam.rank
    run.check.has_strayed |= run.nfev > exam.nfev
    disown_calls(s, exam.nfev, exam.njev, exam.single)
    s.status, s.sampling.halt, exam.ending = status, 0, 0
