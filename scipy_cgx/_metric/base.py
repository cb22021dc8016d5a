"""What the rest of the package may ask of the metric's base, and how that is changed."""

from .._numba.jit import jitted
from .._state import State
from .pairs import discard_matrices


@jitted
def is_operator(s: State) -> bool:
    """Whether it is the user's preconditioner or a factored Hessian, and so has its own scale."""
    return s.hooks.preconditioner != 0


@jitted
def is_factor(s: State) -> bool:
    return is_operator(s) and s.settings.may_rescale


@jitted
def may_be_measured(s: State) -> bool:
    """Whether a diagonal may take its place."""
    return s.settings.may_rescale and not is_operator(s)


def set_base(s: State, hook: int, scale: float, evidence: float, first_step: float) -> None:
    """Make it the operator at `hook`, or the diagonal again if that is 0. `evidence` is that for
    the diagonal, and `first_step` the multiple of the new direction to try first, or 0."""
    run, s.hooks.preconditioner = s.progress, hook
    run.pairs.scale, run.pairs.evidence, run.pairs.has_large_scaling = scale, evidence, False
    run.step.length, run.check.first_step = 0.0, first_step
    discard_matrices(s)
