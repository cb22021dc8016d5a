"""What must hold whenever a line search begins. Only interpreted runs check it."""

import numpy as np

from .._numba.intrinsics import interpreted_only
from .._state import EPS, State
from .._vectors.kernels.rows import row

TOLERANCE = 1e-6  # relative: far above rounding, far below a missing term
SAFE_RANGE = 1e-120, 1e120  # of norms whose products neither overflow nor underflow


@interpreted_only
def check_line(s: State) -> None:
    v, along = s.vectors, s.progress.direction
    if not v.base:  # the vectors are another library's
        return
    assert not v.queued, "operations are waiting"
    x, g, d = (row(v, index, 0) for index in (v.rows.x, v.rows.g, v.rows.d))
    if v.rows.lower:
        inside = (row(v, v.rows.lower, 0) <= x) & (x <= row(v, v.rows.upper, 0))
        assert inside.all(), "x has left the box"
    assert along.slope < 0, "the direction is not downhill"
    assert along.dmax == abs(d).max(), "dmax is not the max-norm of d"
    g_norm, d_norm = np.linalg.norm(g), np.linalg.norm(d)
    if SAFE_RANGE[0] < min(g_norm, d_norm) and max(g_norm, d_norm) < SAFE_RANGE[1]:
        # An interpolated gradient carries the rounding of the one before.
        slack = TOLERANCE + 100 * EPS * np.sqrt(abs(s.progress.products.pp)) / g_norm
        assert not abs(along.slope - g @ d) > slack * g_norm * d_norm, "the slope is not g.d"
        assert not abs(along.dd - d @ d) > 100 * slack * (d @ d), "dd is not d.d"
