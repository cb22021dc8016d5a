"""The kernels alone: passes over vectors, beta, and the line search's interpolation."""

import time
import timeit

import numpy as np

from .common import grid, kernel_pass, meters, small_kernels
from .common.formulas import FORMULAS


class Kernels:
    """Beside a plain copy, which memory bandwidth limits."""

    params = (grid.sizes(1_000, 100_000, 10_000_000, smoke=1_000), tuple(kernel_pass.PASSES))
    param_names = ("n", "pass")
    repeat = (3, 10, 2.0)

    def setup(self, n: int, name: str) -> None:
        self.kernel = kernel_pass.KernelPass(kernel_pass.PASSES[name][0], n)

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
        vectors_moved = kernel_pass.PASSES[name][1]
        return (best["pass"] / vectors_moved) / (best["copy"] / 2)

    track_time_per_byte_over_copy.unit = "ratio"


class _Repeated:
    repeated: small_kernels.Repeated
    timer = time.process_time
    repeat = (3, 10, 1.0)

    def time_thousand(self, *case: object) -> None:
        self.repeated()


class Beta(_Repeated):
    params = (
        ("smr",) if grid.IS_SMOKE_RUN else tuple(FORMULAS),
        grid.sizes(10, 10_000),
        small_kernels.BETA_CODES,
    )
    param_names = ("rule", "n", "code")

    def setup(self, rule: str, n: int, code: str) -> None:
        self.repeated = small_kernels.betas(rule, n, code)
        self.repeated()  # this compiles


class Interpolation(_Repeated):
    params = (small_kernels.MODELS, small_kernels.INTERPOLATION_CODES)
    param_names = ("model", "code")

    def setup(self, model: str, code: str) -> None:
        self.repeated = small_kernels.interpolations(model, code)
        self.repeated()  # this compiles
