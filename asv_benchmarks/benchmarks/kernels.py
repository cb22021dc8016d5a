"""The vector kernels alone, beside a plain copy, which memory bandwidth limits."""

import timeit

import numpy as np

from .common import grid, kernel_pass, meters


class Kernels:
    params = (grid.sizes(1_000, 100_000, 10_000_000, smoke=1_000), tuple(kernel_pass.PASSES))
    param_names = ("n", "pass")
    repeat = (3, 10, 2.0)

    def setup(self, n: int, name: str) -> None:
        self.kernel = kernel_pass.KernelPass(name, n)

    def time_pass(self, n: int, name: str) -> None:
        self.kernel.run()

    def track_time_per_byte_over_copy(self, n: int, name: str) -> float:
        """About 1 where bandwidth is the limit. Lower is better, as asv assumes."""
        source, target = self.kernel.x, self.kernel.trial
        number = max(1, 1_000_000 // n)
        best = meters.best_of(
            7,
            {
                "pass": lambda: timeit.timeit(self.kernel.run, number=number),
                "copy": lambda: timeit.timeit(lambda: np.copyto(target, source), number=number),
            },
        )
        return (best["pass"] / self.kernel.bytes_moved) / (best["copy"] / (2 * source.nbytes))

    track_time_per_byte_over_copy.unit = "ratio"
