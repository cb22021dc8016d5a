"""The solver's whole state: one record of scalars, which Python and compiled code both see.

Vectors are the rows of one array, and `Rows` says which row plays which part, so the loop
exchanges vectors by exchanging indices. There are no globals: runs can nest and run in threads.

`Progress` and the records inside it are stored in results. To change their fields, raise the
format version in `_front/resume.py` and migrate the old one there.
"""

import ctypes
from ctypes import Structure
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import models, register_model

_Record = TypeVar("_Record", bound=type)
_C_TYPES: dict[type, Any] = {float: ctypes.c_double, int: ctypes.c_int64, bool: ctypes.c_bool}

EPS = 2.0**-52
SINGLE_EPS = 2.0**-23

# Line searches
APPROXIMATE_WOLFE, WOLFE, STRONG_WOLFE, EXACT = range(4)
# Where gradients come from
ANALYTIC, FORWARD, CENTRAL, COMPLEX_STEP = range(4)
# When to take Sloboda's step
NEVER, IF_INEXACT, ALWAYS = range(3)
# Where the best point lies: at the iterate, along the direction from it, or in its own row
AT_ITERATE, ON_LINE, SET_ASIDE = range(3)
# Why a run ended
(
    RUNNING,
    CONVERGED,
    FLAT,
    MAXITER,
    MAXFUN,
    MAXTIME,
    HALTED,
    STUCK,
    UNRESOLVED,
    UNBOUNDED,
    NOT_DOWNHILL,
    INDEFINITE,
    NOT_FINITE,
) = range(13)


def _record(cls: _Record) -> _Record:
    """Lay out a ctypes structure from its annotations."""
    fields = [(name, _C_TYPES.get(kind, kind)) for name, kind in cls.__annotations__.items()]
    setattr(cls, "_fields_", fields)  # noqa: B010
    return cls


class _TerseRecord(numba.types.Record):
    """numba formats its arguments' types thousands of times, which for these takes a second."""

    def __repr__(self) -> str:
        return f"Record({', '.join(self.fields)})"


register_model(_TerseRecord)(models.RecordModel)


def numba_type(record: type[Structure]) -> Any:
    plain = numba.from_dtype(np.dtype(record))
    fields = [(name, field._asdict()) for name, field in plain.fields.items()]
    return _TerseRecord(fields, plain.size, plain.aligned)


@_record
class Products(Structure):
    """What a rule sees: g is the gradient, p the one before, d the last direction, y = g - p.

    With a preconditioner these are the products in the variables that it implies.
    """

    gg: float
    gp: float
    pp: float
    gy: float
    yy: float
    dg: float
    dp: float
    dy: float
    dd: float
    f: float
    f_prev: float
    gamma: float  # 1, unless the rule sets it: the direction is -gamma g + beta d


@_record
class Point(Structure):
    step: float
    value: float
    slope: float  # NaN where it was not measured


@_record
class Search(Structure):
    """One line search, between two trials."""

    kind: int
    c1: float
    c2: float
    first_c2: float  # in the place of c2, in the strong condition, for a first trial or a guess
    noise: float  # values that differ by less count as equal
    max_noise: float  # the search may raise `noise` this far, on evidence
    max_step: float
    kink: float  # the step at which the first variable meets its bound
    step: float  # the next trial
    trials: int
    start: Point
    low: Point  # still downhill
    high: Point  # past a minimiser; its step is inf until there is one
    last: Point
    before: Point  # the point that `last` took over from
    width: float  # of the bracket, one trial ago
    old_width: float  # and two trials ago
    settling: bool  # the next trial is accepted unless it is too high
    guessing: bool  # the next trial is not a model's minimiser
    found_noise: bool
    met_minus_infinity: bool


@_record
class Best(Structure):
    """The best point evaluated so far."""

    f: float
    gnorm: float
    lowest_f: float  # f may exceed this by rounding, where the gradient is smaller
    place: int
    step: float
    has_gradient: bool  # in `Rows.g` if the point is the iterate, else in `Rows.g_best`


@_record
class Differences(Structure):
    scheme: int
    refinements: int  # of the central step
    crawls: int  # steps in a row that were far shorter than the difference step
    relative_step: float  # of the latest gradient
    smallest_step: float
    agreed: bool  # the estimate before this one, at the same point, also met the tolerance
    bias: float  # of the latest estimate, judged by how far its refinement moved it
    blind: bool  # in the latest gradient, some variable's step left f exactly as it was
    quantum: float  # the least change that f can show, where that is more than its rounding
    curvature: float  # the largest along the last few steps


@_record
class Rows(Structure):
    """Row 0 is always x or its spare, so 0 in an optional part means that the run lacks it."""

    x: int
    g: int
    d: int
    trial: int  # a trial point, then its gradient; after a step, the previous gradient
    x_best: int
    g_best: int
    lower: int
    upper: int
    free: int  # 1 for a variable that may move, 0 for one held by its bound
    g_free: int
    z: int  # the preconditioned gradient
    z_prev: int
    g_bar: int
    diagonal: int  # then the running sums of s^2 and y^2 that it is learned from
    pairs: int  # the first of 2 * memory rows: s, y, s, y, ...
    probe: int  # the first of five rows for differences


@_record
class Progress(Structure):
    """All that a run carries from one evaluation to the next."""

    nit: int
    nfev: int
    njev: int
    nrestart: int
    f: float
    gnorm: float
    xmax: float
    leverage: float
    f_start: float
    x_start_max: float
    f_shown: float  # the value reported for the latest iteration
    fall: float  # of f in that iteration, as ftol measures it
    started: bool
    stale: bool  # the iterate must be evaluated before going on
    modelled: bool  # f and g at the iterate are interpolated
    misled: bool  # the latest interpolated point was no good, so the next step is evaluated
    aimed: bool  # d is a downhill direction from the iterate
    steepest: bool  # and owes nothing to earlier steps
    searching: bool
    single: bool  # every value so far fits in float32
    slope: float
    dd: float
    dd_metric: float  # d.d in the preconditioner's variables
    dmax: float
    kink: float
    last_kink: float
    since_restart: int
    last_step: float
    last_length: float
    last_decrease: float  # as the slope predicted it
    bar_norm2: float
    noise_level: float  # relative to f
    marked_nit: int  # when f or the gradient last clearly fell, and to what
    marked_f: float
    nudges: int
    marked_gnorm: float
    pair_count: int
    newest_pair: int
    pair_scale: float
    evidence: float  # that the learned diagonal predicts new pairs better than a scalar does
    search: Search
    best: Best
    differences: Differences
    rows: Rows


@_record
class Settings(Structure):
    gtol: float
    norm: float
    ftol: float
    maxiter: float
    maxfun: float
    line_search: int
    c1: float
    c2: float
    first_c2: float
    initial_step: float  # 0: choose it
    max_step: float
    keeps_length: bool  # each first trial is as long as the step before
    powell: bool
    shortest_cycle: int  # steps from a restart before Powell's test applies
    period: int  # 0: none
    repairs: bool  # a direction that is not downhill
    recovers: bool  # from a failed search
    midpoint: int
    interpolates: bool
    foresees: bool  # each trial also measures what the next direction needs
    memory: int
    scheme: int
    adapts_scheme: bool
    steps: int  # address of the user's difference steps, or 0
    steps_are_relative: bool


@_record
class Hooks(Structure):
    """Addresses of what the loop calls, or 0. The Python objects are called with no arguments."""

    kernel: int  # native: runs `State.job`
    rule: int  # native: beta from `Products`
    native_objective: int
    native_args: int
    objective: int
    batch: int
    complex_slope: int
    beta: int
    preconditioner: int
    observer: int
    poll: int
    fan_out: int  # runs `State.job` on several threads


@_record
class Job(Structure):
    """One pass over the vectors: which operations, and their arguments."""

    operations: int
    backwards: bool  # the order of the chunks, which changes no result
    source: int
    target: int
    step: float
    other_step: float
    trial_step: float
    fraction: float
    gamma: float
    beta: float


@_record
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
    sy: float
    ss: float
    pair_yy: float
    y_dy: float  # y.Dy, for the diagonal scaling D
    s_bs: float  # s.s/D
    power_sum: float
    held: float
    leverage: float  # the sum of |g x|, by which the rounding of x moves f
    gmax: float
    xmax: float
    dmax: float
    inverse_kink: float
    last_kink: float
    inverse_gmin: float
    differs: float


@_record
class State(Structure):
    n: int
    vectors: int  # address of row 0
    stride: int  # bytes from one row to the next
    pair_scalars: int  # address of the stored pairs' scalars
    partial_sums: int  # address of one `Sums` for each chunk
    releases_gil: bool
    status: int
    raised: bool  # a Python exception is on its way out
    halted: bool
    out_of_time: bool
    calls_to_poll: int
    outgoing: int  # address of an array for the next trial point, or 0 to use the trial row
    incoming: int  # address of the latest call's gradient, or 0 if that is in the trial row
    placed_step: float  # the trial point at this step is ready, unless it is 0
    native_loan: int  # numba's reference to the array at `incoming`
    finished: bool  # a native objective is called once more, only to drop that reference
    value: float  # what the latest call returned
    slope: float
    gnorm: float
    any_held: bool
    gradient_only: bool  # a function that is apart from its gradient need not be called
    closing_nfev: int  # spent on the result alone, which a resumed run must not inherit
    closing_njev: int
    settings: Settings
    hooks: Hooks
    progress: Progress
    products: Products
    job: Job
    sums: Sums
