"""What one check works with. Nothing here outlasts it, so none of it is stored."""

from ctypes import Structure

from .._numba.lapack import Eigen
from .._numba.records import record


@record
class BoxQP(Structure):
    """A quadratic to minimise in a box: see `_metric/programme.py`."""

    n: int
    matrix: int  # address, or 0
    folded: int  # how many of the metric's pairs are in the matrix


@record
class Figures(Structure):
    """What the decision is made by."""

    noise: float
    span: float  # the change of f over which it is probably far from a parabola
    stalls: int  # checks in a row that found the run no further on than the one before
    tail: float  # what may be left of f on an asymptote
    predicted: float  # the reduction of f by Newton's step
    step: float  # that step's length, relative to x
    trial: int  # of that step
    found_lower: bool  # a value that the model does not account for
    levels_off: bool  # far beyond the step, f is as the step's end promised
    has_kink: bool
    is_noise_dominated: bool  # noise hides a curvature, even over the widest intervals
    is_unproved: bool  # a weak curvature may hide more than the prediction
    gradient_disagrees: bool
    is_final: bool  # the stopping rule holds, or the run has no more calls to spend on doubt
    tolerance: float  # the predicted reduction that a final check accepts
    is_gtol_unmet: bool  # it is above the tolerance, which is still within reach


@record
class Aim(Structure):
    """What the second differences should be."""

    noise: float
    target: float
    least: float  # the target of a long interval
    floor: float
    slack: float  # a factor on the interval, either way
    span: float  # how far f may be expected to fall. A slope that would cross it limits the step


@record
class Reading(Structure):
    """Differences are over the whole interval, so they are in the units of f alone."""

    near: float  # the interval, or 0 if there is no such reading
    far: float  # its opposite or its double, or 0
    rise: float  # of f at each
    far_rise: float
    first: float
    second: float


@record
class Line(Structure):
    """A variable's axis, or a row of the model, and the search for its interval."""

    axis: int  # or -1
    slot: int  # its row in the matrices
    start: float  # the way from zero to x along it
    sign: float  # of the way outward
    outward: float  # the room, either way
    inward: float
    shortest: float
    modest: float
    reach: float
    step: float  # the next to try; 0 if the line is not measured
    signal: float  # the second difference, or what the slope says that it must soon be
    lowest: float  # the least value seen
    lowest_node: float
    flat_side: float  # a node
    latest: Reading
    reading: Reading  # the one that stands
    opening: Reading
    short: Reading  # the longest that was too short, and the reverse
    long: Reading
    jump: Reading  # one over which f may not be continuous
    is_searching: bool
    is_free: bool  # it is measured, and no bound holds it
    both_sides: bool
    has_answered: bool
    has_misfit: bool
    is_flat: bool
    is_held: bool  # by a gradient of exactly 0
    is_cramped: bool


@record
class Examination(Structure):
    # Addresses, or 0: see `layout.py`
    vectors: int
    lines: int
    matrices: int
    line: Line  # never used: it gives compiled code their type
    eigen: Eigen
    box: BoxQP
    # Between the check and Python
    errand: int
    answer: float
    logs: bool
    ending: int  # the status of a run that has ended, and wants only its Hessian
    is_at_result: bool  # the last call was made there
    # At its start
    nfev: int
    njev: int
    single: bool
    reduction: float  # of f since the run's start
    eps: float  # of x, as f sees it
    has_settled: bool  # the gradient or its trend called for it, and no trouble
    is_dense: bool
    last_call: float  # the count after which it refines no interval
    # What it has found
    is_modelled: bool  # the user's Hessian answers the probes
    has_strayed: bool  # beyond the intervals along the axes
    lowest_on_row: float
    aim: Aim
    weak_aim: Aim
    noise_at: float
    has_axes: bool
    has_intervals: bool  # in the row `x_best`, where they can become the metric's diagonal
    has_estimate: bool  # of the gradient, better than the loop's
    gradient_error: float  # the least gradient that can be told from zero
    has_names: bool
    rank: int
    bend: float  # the model's second-order term over Newton's step, which a bound may cut short
    running: bool  # some variable's step is long and outward
    all_running: bool
    figures: Figures
    outcome: int
    move: int
    move_f: float
    move_step: float  # along the loop's direction, or 0 if the move is in the check's vectors
    move_has_gradient: bool
    model_lasts: bool  # the Hessian can judge the move's end too
