"""One pass of the vector kernels with no solver around it.

It uses the package's private names. It imports them late, so that on a commit where they differ the
other benchmarks still run.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

HALF = 0.5  # for every coefficient, so that repeated passes neither overflow nor underflow


def _trial_point(vec: Any, v: Any) -> None:
    vec.place(v, v.rows.x_trial, HALF)


def _products(vec: Any, v: Any) -> None:
    rows = v.rows
    vec.measure_gradient(v, rows.g_trial, HALF)
    vec.measure_products(v, rows.g_trial, rows.g, rows.g_trial, rows.g)


def _advance(vec: Any, v: Any) -> None:
    """The usual step of `auto` with `memory=0`."""
    rows = v.rows
    vec.place(v, rows.x_best, HALF)
    vec.move(v, HALF)
    vec.interpolate(v, rows.g, rows.g, HALF, rows.g_trial)
    vec.measure_point(v, rows.g)
    vec.measure_gradient(v, rows.g, 0.0)
    vec.combine(v, rows.d, -HALF, rows.g, HALF)
    vec.measure_largest(v, rows.d)
    vec.place(v, rows.x_trial, HALF)


def _direction(vec: Any, v: Any) -> None:
    vec.combine(v, v.rows.d, -HALF, v.rows.g, HALF)
    vec.measure_direction(v)


# Each pass's operations, and how many vectors it reads plus how many it writes.
PASSES: dict[str, tuple[Callable[[Any, Any], None], int]] = {
    "trial-point": (_trial_point, 2 + 1),
    "products": (_products, 3 + 0),
    "advance": (_advance, 4 + 5),
    "direction": (_direction, 2 + 1),
}


class KernelPass:
    def __init__(self, enqueue: Callable[[Any, Any], None], n: int) -> None:
        from scipy_cgx._front.policy import Policy
        from scipy_cgx._front.running import workspace
        from scipy_cgx._numba.intrinsics import call_on_range
        from scipy_cgx._state import State
        from scipy_cgx._vectors import layout, operations
        from scipy_cgx._vectors.kernels.passes import KERNEL

        self.state = s = State.from_buffer_copy(Policy().initial_state)
        self._alive: list[Any] = []
        v, rows = s.vectors, s.vectors.rows
        v.n = n
        vectors = workspace.allocate_vectors(s, workspace.BASIC_ROWS, 0.0, None, self._alive)
        workspace.allocate_queue(s, self._alive)
        self.x, self.g, self.d, self.trial = (
            vectors[row] for row in (rows.x, rows.g, rows.d, rows.x_trial)
        )
        self.gradient = np.empty(n)  # as the objective would return it
        v.incoming, rows.g_trial = self.gradient.ctypes.data, layout.INCOMING
        # Pages that were never written all map to one page of zeros, which is always in cache.
        random = np.random.default_rng(0)
        for vector in self.x, self.g, self.d, self.trial, self.gradient:
            vector[:] = random.uniform(1, 2, n)
        v.kernel = KERNEL.address
        enqueue(operations, v)
        self._kernel, self._arguments = call_on_range, (v.kernel, v, 0, v.chunks)

    def run(self) -> None:
        self._kernel(*self._arguments)
