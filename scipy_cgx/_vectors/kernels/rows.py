"""Finding a vector's elements in memory."""

from ..._numba.intrinsics import Floats, floats_at
from ..._numba.jit import jitted
from ..layout import INCOMING, Vectors


@jitted
def row(v: Vectors, index: int, start: int) -> Floats:
    """A vector's elements from `start` on."""
    address = (v.base if index < v.split else v.second_base) + index * v.stride
    if index < 0:
        address = v.incoming if index == INCOMING else v.outgoing
    return floats_at(address + 8 * start, v.n - start)
