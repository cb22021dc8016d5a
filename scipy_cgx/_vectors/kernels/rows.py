"""Finding a vector's elements in memory."""

from ..._numba.intrinsics import Floats, floats_at
from ..._numba.jit import jitted
from ..layout import INCOMING, Vectors


@jitted
def row_address(v: Vectors, index: int) -> int:
    if index < 0:
        return v.incoming if index == INCOMING else v.outgoing
    return (v.base if index < v.split else v.second_base) + index * v.stride


@jitted
def row(v: Vectors, index: int, start: int) -> Floats:
    """A vector's elements from `start` on."""
    return floats_at(row_address(v, index) + 8 * start, v.n - start)
