"""What every change should be checked against, in minutes: `--bench ^core`.

Times are the processor's, which other work on the machine disturbs less than the clock's.
"""

import time

from . import counts, defaults, kernels, solves
from .common import grid, kernel_pass, paths, solvers
from .common.compiled import Compiled
from .common.formulas import FORMULAS


class DefaultCall(defaults.DefaultCall):
    params = (defaults.GROUPS, defaults.OURS)


class Path(Compiled):
    """Whether each paper's method, with `as_published=True`, still takes its paper's steps."""

    params = (("smr",) if grid.IS_SMOKE_RUN else tuple(FORMULAS), tuple(paths.SEARCHES))
    param_names = ("method", "search")
    unit = "first steps"

    def track_distance(self, method: str, search: str) -> float:
        return paths.distance(method, search)


class Calls(counts.Quartic):
    params = (grid.sizes(1_000), ("auto",) if grid.IS_SMOKE_RUN else ("auto", *solvers.PAPERS))


class Solve(solves.Solve):
    params = (grid.sizes(10, 100_000), ("auto",) if grid.IS_SMOKE_RUN else ("auto", "auto-0-jit"))
    timer = time.process_time


class Kernels(kernels.Kernels):
    params = (grid.sizes(100_000, smoke=1_000), tuple(kernel_pass.PASSES))
    timer = time.process_time
    track_time_per_byte_over_copy = None  # it reads the clock


class Beta(kernels.Beta):
    params = (("smr",), grid.sizes(10, 10_000), ("numba",))


class Interpolation(kernels.Interpolation):
    params = (("cubic",), ("numba",))
