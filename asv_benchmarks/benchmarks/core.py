"""A few cases of the other benchmarks, to compare two commits in minutes: `--bench ^core`.

Times are the processor's, which other work on the machine disturbs less than the clock's.
"""

import time

from . import counts, defaults, kernels, published, solves
from .common import grid, kernel_pass, solvers


class DefaultCall(defaults.DefaultCall):
    params = (defaults.GROUPS, defaults.OURS)
    repeat = (2, 3, 1.0)


class Path(published.Path):
    pass


class Calls(counts.Quartic):
    params = (grid.sizes(1_000), ("auto",) if grid.IS_SMOKE_RUN else ("auto", *solvers.PAPERS))
    track_unsolved = None  # `track_calls` charges for a failure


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
