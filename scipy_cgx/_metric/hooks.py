"""Calling Python from compiled code, as the metric does for its memory and a preconditioner."""

from .._numba.intrinsics import call_object
from .._numba.jit import jitted
from .._state import INDEFINITE, State
from .._vectors import operations as vec


@jitted
def call_python(s: State, hook: int) -> None:
    vec.flush(s.vectors)
    s.raised = s.raised or s.vectors.raised or not call_object(hook)


@jitted
def precondition(s: State, target: int, source: int) -> float:
    """target = M source, for the preconditioner M. Returns `source . M source`."""
    s.call.source, s.call.target = source, target
    call_python(s, s.hooks.preconditioner)
    if not s.call.value >= 0:
        s.status = INDEFINITE
    return s.call.value
