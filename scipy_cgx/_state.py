"""The solver's whole state: records of scalars, which Python and compiled code both see.

There are no globals: runs can nest and run in threads. `Progress` and the records inside it are
stored in results, by the names of their fields. A field may be added if its value in a fresh state
suits a run under way; to rename or reinterpret one, see `_front/resuming/state.py`.
"""

from ctypes import Structure

from ._numba.records import record
from ._qp.active_set import BoxQP
from ._vectors.layout import Vectors

EPS = 2.0**-52
SINGLE_EPS = 2.0**-23
SCIPY_GTOL = 1e-5  # the default of SciPy's methods, for the largest element of the gradient

# The phases: what the loop does next. These numbers and the next five sets are stored.
(
    START,  # evaluate x0
    EVALUATE,  # evaluate the iterate: it is interpolated, or its gradient is missing or too rough
    CONFIRM,  # the same, but keep the direction if it is still downhill
    FRESH_DIRECTION,  # form a direction without using the last one
    NEXT_DIRECTION,  # form one by the rule
    NEW_LINE,  # choose a line search's first trial
    TRIAL,  # evaluate one trial, and judge it
    STEP,  # move to the trial that was accepted
    RECOVER,  # the search failed
) = range(9)
# Where gradients come from
ANALYTIC, FORWARD, CENTRAL, COMPLEX_STEP = range(4)
# Where the best point lies: at the iterate, along the direction from it, or in its own row
AT_ITERATE, ON_LINE, SET_ASIDE = range(3)
# A line search's verdicts. All but the first two say why it failed.
(
    CONTINUE,
    ACCEPT,
    TOO_MANY_TRIALS,
    ENDLESS,  # f fell at every trial, however long
    BELOW_RESOLUTION,  # the steps that are left cannot be told apart in x
    NO_ROOM,  # a longer step is needed, and none is allowed
    TOO_HIGH,  # a step that had to be taken raised f
    NO_GRADIENT,  # the gradient at the accepted step is not finite
    NOISE_DOMINATED,  # the errors of f hide its changes, and there is no gradient to go by
) = range(9)
# Why the loop pauses for a check: see `_check`
(
    NO_CAUSE,
    SCALES,  # the first gradient is known, and may show variables in odd units
    SETTLED,  # with no tolerance given, the run seems to have arrived
    STALLED,  # it is getting nowhere
    OVERDUE,  # it has made many calls since the last check
    SLOW,  # it has made many calls since it last tried to get a factored Hessian
    LEARNED,  # the learned diagonal predicts well, and the run may not use one yet
    UNSCALED,  # or it is slow without one
) = range(8)
# What a check decides. The first four go on.
OUTCOMES = (
    *("", "leave", "go_on", "polish", "return"),
    *("minimum", "asymptote", "unchecked", "wrong_gradient", "kink", "noisy", "short"),
)
(
    NO_VERDICT,
    LEAVE,  # move to the lower value
    GO_ON,  # by Newton's step if that passed the ratio test, and with the measured metric
    POLISH,  # x seems a minimiser, but the gradient must and can be made smaller
    RETURN,  # along a flat set of minimisers, towards x0
    MINIMUM,
    ASYMPTOTE,
    UNCHECKED,  # for want of calls
    WRONG_GRADIENT,
    KINK,
    NOISY,
    SHORT_OF_IT,
) = range(len(OUTCOMES))

# When to take Sloboda's step
NEVER, IF_INEXACT, ALWAYS = range(3)
# What a call of the objective is for. Only a `jac` that is apart from `fun` makes use of it.
VALUE, GRADIENT, BOTH = range(3)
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
    IN_CHECK,  # it has only paused
) = range(14)


@record
class Products(Structure):
    """What a rule sees: g is the gradient, p the one before, d the last direction, y = g - p.

    With a preconditioner these are the products in the variables that it implies. The rule returns
    beta and may set the last two fields: the new direction is -gamma g + beta d + theta y.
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
    gamma: float  # 1, unless the rule sets it
    theta: float  # 0, unless the rule sets it


@record
class Iterate(Structure):
    f: float
    gnorm: float
    xmax: float
    sensitivity: float  # the sum of |g x|, by which the rounding of x moves f
    interpolated: bool  # f and g come from a model of the line, not from the objective
    unshown: bool  # it was interpolated, and has been evaluated since the observer was last called


@record
class Direction(Structure):
    gamma: float
    beta: float  # NaN if the direction was not formed from one
    theta: float
    slope: float  # g.d
    dd: float
    dd_metric: float  # d.d in the preconditioner's variables
    dmax: float
    first_breakpoint: float  # the step at which a variable first meets its bound
    last_breakpoint: float
    age: int  # steps since the last restart
    bar_norm2: float  # g_bar.g_bar
    some_active: bool  # some bound is active


@record
class Evaluation(Structure):
    """A point on the path, as the objective gave it."""

    step: float
    f: float
    slope: float  # NaN where it was not measured
    gnorm: float  # inf where it was not measured
    is_best: bool


@record
class Step(Structure):
    """The latest step: x moved by `alpha` times d."""

    fraction: float  # of the accepted trial: 1, unless the step is interpolated
    alpha: float
    length: float
    decrease: float  # as the slope predicted it
    beta: float  # of its direction
    misfit: float  # the factor by which its length was off the metric's; inf if it was cut short
    restarts: int  # `nrestart` when it was taken
    restarted: bool  # since the step before


@record
class Point(Structure):
    step: float
    value: float
    slope: float  # NaN where it was not measured


@record
class Search(Structure):
    """One line search, between two trials."""

    c1: float
    c2: float
    first_c2: float  # the default search's c2 for a first trial or a guess, unless it is 0
    noise: float  # values that differ by less count as equal
    max_noise: float  # the search may raise `noise` this far, on evidence
    max_step: float
    breakpoint: float  # the first
    step: float  # the next trial
    trials: int
    verdict: int
    start: Point
    low: Point  # still downhill
    high: Point  # past a minimiser; its step is inf until there is one
    last: Point
    before: Point  # the point that `last` took over from
    width: float  # of the bracket, one trial ago
    old_width: float  # and two trials ago
    growth: float  # the next search's first trial is at least this many times as long as the step
    forced: bool  # the next trial is accepted unless it is too high
    ends_at_radius: bool  # `max_step` is the trust radius, short of the path's true end
    aims_at_bounds: bool  # the direction is the box QP's step, which may leave an active bound
    shuns_plateaus: bool
    guessing: bool  # the next trial is not a model's minimiser
    found_noise: bool
    met_minus_infinity: bool
    average: float  # of the values at which the nonmonotone searches so far have started
    weight: float  # the sum of its weights: 0 for any other search


@record
class Best(Structure):
    """The best point evaluated so far."""

    f: float
    gnorm: float
    lowest_f: float  # f may exceed this by rounding, where the gradient is smaller
    place: int
    step: float
    has_gradient: bool  # in `Rows.g` if the point is the iterate, else in `Rows.g_best`


@record
class Precision(Structure):
    """What the run has learnt of the errors in f."""

    eps: float  # of the type that holds x and g
    single: bool  # every value so far fits in float32
    relative_noise: float  # as the line searches have met it
    quantum: float  # the least change that f can show, where that is more than its rounding
    met_infinite_slope: bool  # on a bound, so a stored gradient may hold a stand-in


@record
class Differences(Structure):
    scheme: int
    refinements: int  # of the central step
    crawls: int  # steps in a row that were far shorter than the difference step
    misfits: int  # short steps over which values and slopes disagreed, since the last check
    relative_step: float  # of the latest gradient
    smallest_step: float
    agreed: bool  # the estimate before this one, at the same point, also met the tolerance
    bias: float  # of the latest estimate, judged by how far its refinement moved it
    blind: bool  # in the latest gradient, some variable's step left f exactly as it was
    curvature: float  # the largest along the last few steps
    spacing_noise: float  # the error in f that `Rows.spacing` was measured for; 0 until then


@record
class Pair(Structure):
    """The scalars that go with one stored pair (s, y)."""

    sy: float
    end_curvature: float  # over the mean curvature along s
    free_sy: float  # this and the next are working space of the two-loop recursion
    alpha: float


@record
class Pairs(Structure):
    """The metric's scalars."""

    room: int  # in the ring; 0 while a CG rule keeps no pairs
    count: int
    newest: int
    waiting: int  # the newest so many are left out, until a CG rule's cycle ends
    has_overflowed: bool
    scale: float  # of the base
    flattest: float  # the largest inverse curvature along a step, in the base's variables
    has_large_scaling: bool  # the scale is a multiple of `flattest`
    novelty: float  # the least share of a recent gradient's square that the pairs left to the base
    evidence: float  # that the learned diagonal predicts new pairs better than a scalar does
    rejections: int  # pairs in a row after which that was not positive
    may_scale: bool  # by a diagonal, which takes the run out of the span of its gradients
    has_scaled: bool
    seems_diagonal: bool  # the Hessian, by the diagonality probe
    holds_hessian: bool  # its pairs came from one, and there was room for all
    measured: bool  # the diagonal was measured, so it outlasts the pairs
    rescaled_at: int  # the iteration at which a CG rule went into the metric, or -1


@record
class Gain(Structure):
    """When f or the gradient last clearly fell, and to what."""

    nit: int
    f: float
    gnorm: float


@record
class Trend(Structure):
    """How f has fallen with the gradient, since that was about 100 and 10 times as large."""

    old_gnorm: float
    old_fall: float
    new_gnorm: float
    new_fall: float
    marked_at: int  # the iteration of the newer mark
    remaining: float  # of the fall, if it goes on so; inf until the gradient has fallen tenfold


@record
class Mark(Structure):
    """An earlier iterate, from which a fall of f is measured."""

    nit: int
    f: float


@record
class Stop(Structure):
    """What the default stopping rule remembers: see `_loop/convergence.py`."""

    first_gnorm: float
    level: Mark  # where f last fell by more than the rule's tolerance
    progress: Mark  # and where it last fell significantly
    holds: bool  # at the iterate
    most_calls: int  # the count at which to stop waiting for the rule; 0 while f makes progress
    checked_f: float  # |f| when a check last sent the run on


@record
class Check(Structure):
    """What the loop and its checks tell each other."""

    cause: int  # of the check that is due, if any
    # What calls for the next one
    trigger_fall: float  # the fall that the run's trend still predicts; NaN until a check has said
    gtol: float  # the gradient's norm, under the default stop
    due: float  # the count of calls
    slow_at: float  # the count of calls at which the run is slow, and tries a factored Hessian
    size: float  # the largest variable at the last check, which x may outgrow
    diagonal_probes: int  # the first is of the learned diagonal, and the second of a measured one
    # What the loop is to do
    is_polishing: bool  # go on for the gradient's sake, though f can show no more
    polish_gnorm: float  # the gradient's norm when that began, or inf
    moved: bool  # count a step that a check has taken
    first_step: float  # try this multiple of the metric's step next, unless it is 0
    # What the latest check found
    f: float
    predicted: float
    noise: float
    noise_at: float  # f where that was measured, rather than assumed
    landmark_f: float
    gradient_error: float
    stalls: int
    least_fall: float  # the next check counts a stall unless f has fallen by more than this
    gnorm_goal: float  # or the gradient below this
    returns: int  # along a flat set, so far
    has_intervals: bool
    has_names: bool  # of variables that are ignored or run off, for the message
    rank: int  # the rows of its Hessian, or -1
    hessian_error: float  # the relative error that its curvatures may have
    model_lasts_to: int  # the count of iterations after its own step
    # How the run ended
    verdict: int
    ended_at: int  # the count of calls, under the default stop
    needs_last_call: bool  # at the result, since a probe may have left the objective elsewhere


@record
class Progress(Structure):
    """All that a run carries from one evaluation to the next."""

    phase: int
    nit: int
    nfev: int
    njev: int
    nrestart: int
    f_start: float
    x_start_max: float
    f_shown: float  # the value reported for the latest iteration
    fall: float  # of f in that iteration, as ftol measures it
    last_fall: float  # the same, even if it may not meet ftol
    perturbations: int
    interpolation_failed: bool  # at the latest step, so the next is evaluated
    iterate: Iterate
    products: Products
    direction: Direction
    search: Search
    trial: Evaluation
    step: Step
    best: Best
    gain: Gain
    trend: Trend
    stop: Stop
    check: Check
    precision: Precision
    differences: Differences
    pairs: Pairs


@record
class Settings(Structure):
    gtol: float
    norm: float
    ftol: float
    maxiter: float
    maxfun: float
    checks: bool  # and recovers from a failed search; false for a run as published
    default_stop: bool  # no tolerance was given, so a check has the last word
    may_rescale: bool  # a check may set the metric
    may_step: bool  # and take Newton's step
    dense_up_to: int  # variables, for which it always forms the Hessian
    most_dense: int  # and for which it ever does
    # The line search: `_searches.py` explains the first three
    uses_slopes: bool
    trusts_slopes: bool
    starts_short: bool
    c1: float
    c2: float
    first_c2: float
    maxls: float
    initial_step: float  # 0: choose it
    max_step: float
    keeps_length: bool  # each first trial is as long as the step before
    interpolates: bool
    # The direction
    powell: bool
    shortest_cycle: int  # steps from a restart before Powell's test applies
    period: int  # 0: none
    repairs: bool  # a direction that is not downhill
    midpoint: int
    anticipates: bool  # each trial also measures what the next direction needs
    rule_gives_direction: bool  # the user's does, not beta
    memory: int  # 0 for a CG rule
    least_pairs: int  # the ring's first size; 0 if the run has no metric
    most_pairs: int
    may_scale_large: bool
    rescales: bool
    # Gradients
    scheme: int
    separate_jac: bool
    adapts_scheme: bool
    steps: int  # address of the user's difference steps, or 0
    steps_are_relative: bool


@record
class Hooks(Structure):
    """Addresses of what the loop calls, or 0."""

    # Compiled functions, each of one record
    rule: int  # of `Products`
    judge_trial: int  # of `Search`
    settle: int  # of `Search`
    native_objective: int  # of `State`
    native_args: int
    box_step: int  # of `State`
    check: int  # of `State`
    box_qp: int  # of `BoxQP`
    # Python objects, called with no arguments
    objective: int
    far_objective: int  # for a probe at which f need not be defined
    callbacks: int  # those of the check
    batch: int
    complex_gradient: int
    complex_slope: int
    users_rule: int
    preconditioner: int
    grow: int
    observer: int
    poll: int
    excused: int  # not called: the types of exception which mean that f is not defined


@record
class Call(Structure):
    """The arguments of a hook, and what it returns."""

    wanted: int  # of the objective
    source: int  # the row that a preconditioner reads
    target: int  # and the row that it writes
    value: float
    is_far: bool  # of the probes that Python asks for
    native_gradient: int  # numba's reference to the array at `Vectors.incoming`
    native_point: int  # and to that at `Vectors.outgoing`
    finished: bool  # a native objective is called once more, only to drop those references


@record
class Sampling(Structure):
    """The probes for differences that are under way."""

    halt: int  # the status of a budget that has run out
    lowest: float  # of the probes that were not far
    lowest_point: int  # address of the vector that keeps it, or 0
    batch: int  # address of the probes that wait for `workers`, or 0
    waiting: int
    filled: int  # the doubles that they take


@record
class Polling(Structure):
    """When the hook `poll` is due: after every call, unless there is a clock."""

    clock: int  # this and the next are as `clock.find_clock` gives them
    clock_id: int
    last: float
    wait: float  # seconds


@record
class State(Structure):
    status: int
    raised: bool  # a Python exception is on its way out
    has_state_in_python: bool  # as more memory, or what a check has kept
    halted: bool
    out_of_time: bool
    releases_gil: bool
    polling: Polling
    # Spent on the result alone, or on work that was cut short: a resumed run does not inherit them
    closing_nfev: int
    closing_njev: int
    pair_scalars: int  # address of one `Pair` for each
    pair: Pair  # never used: it gives compiled code their type
    aside: Evaluation  # of a point that is not a line search's trial
    call: Call
    sampling: Sampling
    check_records: int  # address: see `_check/records.py`
    box: BoxQP
    dual_box: BoxQP  # of the same step: see `_metric/box.py`
    settings: Settings
    hooks: Hooks
    vectors: Vectors
    progress: Progress
