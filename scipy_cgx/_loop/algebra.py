"""The formula of every CG direction: d = -gamma z + beta d + theta (z - z_prev).

Here z is the gradient, or the preconditioned one. One function forms d, and the others give g.d and
d.d from inner products alone. An interpreted run checks the three against one another.
"""

from .._numba.jit import jitted
from .._state import Direction, Products
from .._vectors import operations as vec
from .._vectors.layout import Vectors


@jitted
def form(new: Direction, v: Vectors, z: int, z_prev: int) -> None:
    vec.combine(v, v.rows.d, -new.gamma, z, new.beta)
    if new.theta != 0:
        vec.add_difference(v, v.rows.d, new.theta, z, z_prev)


@jitted
def slope(new: Direction, p: Products) -> float:
    """g.d for the new d."""
    two_terms = new.beta * p.dg - new.gamma * p.gg
    return two_terms + new.theta * p.gy if new.theta != 0 else two_terms


@jitted
def squared_length(new: Direction, p: Products) -> float:
    """d.d for the new d, in the preconditioner's variables. A term that is absent may be NaN."""
    gamma, beta, theta = new.gamma, new.beta, new.theta
    total = gamma * gamma * p.gg
    if beta != 0:
        total += beta * (beta * p.dd - 2 * gamma * p.dg)
    if theta != 0:
        total += theta * (theta * p.yy - 2 * gamma * p.gy + 2 * beta * p.dy)
    return total
