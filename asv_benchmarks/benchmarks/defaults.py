"""Whole runs of `minimize(f, x0, method=m)` with no options, beside SciPy's CG and L-BFGS-B.

A run that quits early takes little time, so read each time beside its `track_unsolved`.
"""

import functools
import statistics
import time
from collections.abc import Callable

from .common import default_call, everyday, grid, large
from .common.compiled import Compiled
from .common.default_call import Outcome

OURS = ("auto",) if grid.IS_SMOKE_RUN else ("auto", *default_call.PAPERS)
PEERS = ("SciPy-CG", "L-BFGS-B")
GROUPS = ("small",) if grid.IS_SMOKE_RUN else ("small", "small-no-gradient", "large")
Run = Callable[[], Outcome]


def _large_run(name: str, method: str) -> Run:
    problem = large.problem(name)
    if problem.bounds and method == "SciPy-CG":
        raise NotImplementedError("it takes no bounds")  # asv's signal for a skip
    default_call.load(method, bounded=problem.bounds is not None)
    return functools.partial(default_call.solve_large, method, problem, large.least_value(name))


class _WholeRuns(Compiled):
    runs: list[Run]
    timer = time.process_time
    number, repeat, warmup_time = 1, (2, 3, 1.0), 0

    def time_runs(self, *case: object) -> None:
        for run in self.runs:
            run()

    def track_calls(self, *case: object) -> float:
        return statistics.geometric_mean(run().charged_calls for run in self.runs)

    def track_unsolved(self, *case: object) -> int:
        outcomes = (run() for run in self.runs)
        return sum(not (outcome.is_right and outcome.success) for outcome in outcomes)

    track_calls.unit = "calls"
    track_unsolved.unit = "runs"


class DefaultCall(_WholeRuns):
    """The 16 everyday problems, or the six large ones, taken together. `core` runs ours on them."""

    params = (GROUPS, PEERS)
    param_names = ("problems", "method")

    def setup(self, group: str, method: str) -> None:
        if group == "large":
            self.runs = [_large_run(name, method) for name in large.WITHOUT_BOUNDS]
        else:
            default_call.load(method)
            self.runs = [
                functools.partial(default_call.solve_everyday, method, problem, group == "small")
                for problem in everyday.every_problem()
            ]


class Large(_WholeRuns):
    """Each large problem on its own, with the one that has bounds."""

    params = (
        ("sensor_network",) if grid.IS_SMOKE_RUN else tuple(large.MAKERS),
        ("smr",) if grid.IS_SMOKE_RUN else ("auto", "smr", *PEERS),
    )
    param_names = ("problem", "method")

    def setup(self, name: str, method: str) -> None:
        self.runs = [_large_run(name, method)]
