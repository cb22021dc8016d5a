"""What the check may ask of Python. `_errands/runner.py` has a method of each name."""

(
    JUMP,  # the height of any jump in f, on the way from x to POINT
    FLAT,  # tell variables that f ignores from those that have run off
    BLAME,  # whether the user's gradient is wrong
    LOWER,  # look for a lower value than the model accounts for
    BEYOND,  # look past Newton's step, for an inflection or an asymptote
    BACK,  # look at the way from the landmark, for a curved asymptote
    VERIFY,  # test the measured Hessian, and measure it again if it fails
    LOG,
    # Those above leave Python nothing but names for the message. The rest may leave it more.
    ALLOCATE,  # the vectors, and the matrices if the check is dense
    GIVEN,  # let the user's Hessian answer for f, if it can be trusted to
    ANSWER,  # a probe, by that Hessian
    MATRIX_FREE,  # measure by products
    REBASE,  # make the metric's diagonal from what those found
    PRECONDITION,  # look for a better base for the metric
    GIVE_UP_FACTOR,
    SET_ASIDE,  # keep the state: the run is to part from the one that a larger budget would make
) = range(16)
