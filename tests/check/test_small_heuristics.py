"""Each of these cases goes wrong, or takes far more calls, without the heuristic that it names."""

import ctypes

from scipy_cgx._state import State


def flags_in(record):
    kinds = [kind for _, kind in record._fields_]
    nested = [kind for kind in kinds if issubclass(kind, ctypes.Structure)]
    return kinds.count(ctypes.c_bool) + sum(map(flags_in, nested))


def test_the_state_has_at_most_60_flags():
    """A flag can couple any two parts of the solver, so a new one must replace an old one."""
    assert 0 < flags_in(State) <= 60
