"""What a check is told and what it finds. None of it outlasts the check, so none is stored."""

from ctypes import Structure

from .._differences.point import Point
from .._hessian.model import Model
from .._numba.intrinsics import reader_of
from .._numba.records import record

# The ratio test compares the reduction over Newton's step with the one that was predicted.
TRIALS = "untried", "passed", "failed"
UNTRIED, PASSED, FAILED = range(3)
# What a check may find that a quadratic model does not account for
FINDINGS = "nothing", "lower value", "levels off", "kink"
NOTHING, LOWER_VALUE, LEVELS_OFF, SLOPE_JUMPS = range(4)
# Whether intervals that were measured by products may become the metric's diagonal
NEVER, IF_IT_HELPS, FREELY = range(3)


@record
class Previous(Structure):
    """What the checks before this one have found."""

    rank: int  # of a Hessian that is still good here, after its own Newton step; or else -1
    hessian_error: float
    gradient_error: float
    predicted: float
    noise: float  # 0 if it was not measured near x
    landmark_f: float  # f at the vector LANDMARK
    polish_gnorm: float  # the gradient's norm when the run was last asked to reduce it, or inf


@record
class Pause(Structure):
    """Why the loop has paused, and what the check may do."""

    cause: int
    nit: int
    stalls: int  # checks in a row that found the run no further on than the one before
    remaining: float  # the fall of f that the run's own trend still predicts
    x_start_max: float
    rule_holds: bool  # the default stopping rule
    is_over: bool  # the loop has no more to offer, if the gradient is small
    is_calm: bool  # the run converged to here, with no trouble on the way
    forms_hessian: bool
    may_step: bool  # by Newton's step
    may_return: bool  # along a flat set, towards x0
    scaling: int
    gtol: float  # the user's, or NaN under the default stop
    max_step: float
    previous: Previous


@record
class Figures(Structure):
    """The measurements that the decision is made by. Changes of f are in its own units."""

    noise: float  # in f
    span: float  # the change of f over which it is probably far from a parabola
    tail: float  # the fall that may be left on an asymptote
    tolerance: float  # the predicted reduction that a final check accepts
    predicted: float  # the reduction of f by Newton's step
    step: float  # that step's length, relative to x
    trial: int
    finding: int
    gnorm: float
    gradient_error: float  # the least gradient that can be told from zero
    is_estimated: bool  # the gradient is, by differences
    is_unresolved: bool  # a weak curvature may hide more than the predicted reduction
    is_noise_dominated: bool  # noise hides a curvature, even over the widest intervals
    gradient_disagrees: bool  # with the values of f


@record
class Move(Structure):
    """Where the run should go: along the row d, or else to the vector MOVE_X."""

    f: float  # there; NaN if it should stay
    step: float  # along d, or 0


@record
class Verdict(Structure):
    outcome: int
    figures: Figures
    model: Model
    move: Move
    noise_at: float  # f where the noise was measured, or NaN if it is only assumed
    target: float  # the second difference over intervals that should become the diagonal, or 0
    is_running_off: bool  # some variable's Newton step is long and outward
    model_lasts: bool  # the Hessian will still be good at the end of the move
    has_names: bool  # of variables that f ignores or that run off, for the message


@record
class Counts(Structure):
    """The run's counts when the check began, which are restored if it is cut short."""

    nfev: int
    njev: int
    single: bool


@record
class Records(Structure):
    point: Point
    pause: Pause
    verdict: Verdict
    before: Counts
    ending: int  # the status of a run that has ended and wants only its Hessian, or 0


records_at = reader_of(Records)
