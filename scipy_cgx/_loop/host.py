"""The loop's two ways out: to Python, and to the vector kernels.

Python is called through its C API. An exception stays set while the loop winds down, and ctypes
raises it, untouched, when the loop returns. A ctypes callback would instead swallow a Ctrl-C
that arrived between two calls.
"""

from numba import types

from .._intrinsics import call_on_range, fields_of, floats_at
from .._jit import jitted
from .._kernels import operations as op
from .._kernels.passes import CHUNK, FIRST_MAXIMUM, SUMS_BYTES, SUMS_COUNT
from .._kernels.vectors import larger
from .._state import State

_take_gil = types.ExternalFunction("PyGILState_Ensure", types.intc())
_return_gil = types.ExternalFunction("PyGILState_Release", types.void(types.intc))
_call = types.ExternalFunction("PyObject_CallNoArgs", types.intp(types.intp))
_discard = types.ExternalFunction("Py_DecRef", types.void(types.intp))
release_gil = types.ExternalFunction("PyEval_SaveThread", types.intp())
restore_gil = types.ExternalFunction("PyEval_RestoreThread", types.void(types.intp))


@jitted
def call_python(s: State, hook: int) -> None:
    if s.raised:
        return
    held = _take_gil()
    returned = _call(hook)
    s.raised = returned == 0
    _discard(returned)
    _return_gil(held)


@jitted
def sweep(s: State, operations: int) -> None:
    """Make one pass with the arguments in `s.job`, leaving what it measures in `s.sums`."""
    s.job.operations = operations
    # Start where the last pass ended, which is still in cache. The objective will run forwards.
    beside_a_call = operations == op.PLACE or operations & (op.SLOPE | op.FORESEE) != 0
    s.job.backwards = beside_a_call or not s.job.backwards
    if operations & ~(op.NORM | op.DIFFERS):
        s.placed_step = 0.0
    chunks = (s.n + CHUNK - 1) // CHUNK
    if s.hooks.fan_out:
        call_python(s, s.hooks.fan_out)
    else:
        call_on_range(s.hooks.kernel, s, 0, chunks)
    if chunks > 1:  # a single chunk writes straight to s.sums
        total = fields_of(s.sums)
        for field in range(SUMS_COUNT):
            value = 0.0
            for chunk in range(chunks):
                part = floats_at(s.partial_sums + chunk * SUMS_BYTES)[field]
                value = value + part if field < FIRST_MAXIMUM else larger(value, part)
            total[field] = value
