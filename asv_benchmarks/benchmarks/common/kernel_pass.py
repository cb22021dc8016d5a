"""One pass of the vector kernels with no solver around it.

This is the only benchmark code that uses the package's private names. It imports them late, so
that on a commit where they differ the other benchmarks still run.
"""

import ctypes
from typing import Any

import numpy as np

# Each pass's operations, and how many vectors it reads plus how many it writes.
PASSES = {
    "trial-point": (("PLACE",), 2 + 1),
    "products": (("FORESEE", "GMAX"), 3 + 0),
    "advance": (("ADVANCE",), 4 + 5),
    "direction": (("COMBINE", "AIM"), 2 + 1),
}


class KernelPass:
    def __init__(self, name: str, n: int) -> None:
        from scipy_cgx._front import workspace
        from scipy_cgx._front.policy import Policy
        from scipy_cgx._kernels import operations, passes
        from scipy_cgx._state import State

        operation_names, vectors_moved = PASSES[name]
        self.bytes_moved = 8 * n * vectors_moved
        self._state = s = State.from_buffer_copy(Policy().initial_state)
        self._alive: list[Any] = []
        s.n = n
        vectors, _ = workspace.allocate(s, np.zeros(n), None, False, self._alive)
        rows, job = s.progress.rows, s.job
        self.x, self.g, self.d, self.trial = (
            vectors[row] for row in (rows.x, rows.g, rows.d, rows.trial)
        )
        self.gradient = np.empty(n)  # as the objective would return it
        s.incoming = self.gradient.ctypes.data
        # Pages that were never written all map to one page of zeros, which is always in cache.
        random = np.random.default_rng(0)
        for vector in self.x, self.g, self.d, self.trial, self.gradient:
            vector[:] = random.uniform(1, 2, n)

        job.operations = sum(getattr(operations, operation) for operation in operation_names)
        job.source, job.target = operations.INCOMING, rows.trial
        # Repeated passes neither overflow nor underflow.
        job.step = job.other_step = job.trial_step = job.fraction = job.beta = job.gamma = 0.5
        signature = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_ssize_t)
        self._kernel = signature(passes.KERNEL.address)
        self._arguments = ctypes.addressof(s), 0, passes.chunk_count(n)

    def run(self) -> None:
        self._kernel(*self._arguments)
