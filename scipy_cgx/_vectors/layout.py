"""What the operations and their implementations share: the rows, the queue and the sums."""

import ctypes
from ctypes import Structure

from .._numba.records import record

# In the place of a row: the user's own arrays, at `Vectors.incoming` and `Vectors.outgoing`
INCOMING, OUTGOING = -1, -2
LONGEST_PASS = 24  # operations

# The kinds of operation. The function of the same name in `operations.py` defines each.
(
    COPY,
    FILL,
    COMBINE,
    ADD_DIFFERENCE,
    MULTIPLY,
    INTERPOLATE,
    PLACE,
    MOVE,
    FORM_PAIR,
    FIT_DIAGONAL,
    REMOVE_PART,
    RESTORE_PART,
    FIND_FREE,
    KEEP_INSIDE,
    REPLACE_INFINITE,
    MEASURE_DOT,
    MEASURE_FREE_DOT,
    MEASURE_POINT,
    MEASURE_LARGEST,
    MEASURE_DIRECTION,
    MEASURE_SLOPE,
    MEASURE_GRADIENT,
    MEASURE_NORM,
    MEASURE_PRODUCTS,
    MEASURE_SEPARATION,
    MEASURE_RELATIVE_SPEED,
) = range(26)


@record
class Rows(Structure):
    """Which row holds each vector. Row 0 is x's, so 0 elsewhere means that the run lacks it."""

    x: int
    g: int
    d: int
    # These four are never needed at once, so they take turns in one spare row, unless the first
    # two have another place: the user's own arrays, or a row for differences.
    x_trial: int  # the point that the objective is about to get
    g_trial: int  # the gradient that it gave
    g_prev: int  # from a step until the next direction is formed
    scratch: int
    x_best: int
    g_best: int
    start: int  # x0, for the check
    x_prev: int  # for a user's rule that wants the step itself
    lower: int
    upper: int
    free: int  # 1 for a variable that may move, 0 for one on an active bound
    g_free: int  # g * free
    z: int  # the preconditioned gradient
    z_prev: int
    g_bar: int  # Sloboda's corrected gradient
    diagonal: int  # L-BFGS's first estimate of the inverse Hessian, up to a factor
    s_squares: int  # the decaying sums that it is fitted to
    y_squares: int
    pairs: int  # the first of 2 * memory rows: s, y, s, y, ...
    spacing: int  # the measured steps for central differences
    nodes: int  # the first of four rows for differences


@record
class Operation(Structure):
    """A call that is waiting in the queue: its rows, then its numbers, each in the call's order."""

    kind: int
    row0: int
    row1: int
    row2: int
    row3: int
    number0: float
    number1: float
    number2: float


@record
class Sums(Structure):
    """What one pass measures. Fields from `gmax` on combine by maximum, the others by sum."""

    gg: float
    gp: float
    pp: float
    gy: float
    yy: float
    dg: float
    dp: float
    dy: float
    dd: float
    slope: float
    dot: float
    free_dot: float
    sy: float
    ss: float
    pair_yy: float
    y_dy: float  # y.Dy, for the diagonal D
    s_bs: float  # s.s/D
    power_sum: float
    active: float  # the count of active bounds
    sensitivity: float  # the sum of |g x|, by which the rounding of x moves f
    gmax: float
    xmax: float
    largest: float
    dmax: float
    inverse_first_breakpoint: float
    last_breakpoint: float
    inverse_gmin: float
    separated: float
    relative_speed: float
    replaced: float


SUMS_COUNT = ctypes.sizeof(Sums) // 8
FIRST_MAXIMUM = vars(Sums)["gmax"].offset // 8


@record
class Vectors(Structure):
    n: int
    rows: Rows
    sums: Sums
    placed_step: float  # `x_trial` holds the point at this step, unless it is 0
    queue: int  # address of the operations that are waiting
    queued: int
    operation: Operation  # never used: it gives compiled code the type of the queue's items
    # Who runs a pass: a Python object if there is one, else the kernels
    runner: int
    raised: bool  # the runner did
    chains: bool  # it can use a sum in the pass that forms it, which the kernels cannot
    kernel: int
    # The kernels' own
    base: int  # address of row 0
    split: int  # rows from this one on are in a second block,
    second_base: int  # whose row 0 would be here
    stride: int  # bytes from one row to the next
    incoming: int
    outgoing: int
    chunks: int
    partial_sums: int  # address of one `Sums` for each chunk
    backwards: bool  # the order of the chunks, which changes no result
