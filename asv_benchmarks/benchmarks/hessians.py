"""Ill-conditioned problems, at n and at 10 n, with a Hessian given and with none.

The peers take minutes on these, or fail, so they are left to `python -m asv_benchmarks.hessians`.
"""

from .common import grid, stiff
from .common.compiled import Compiled


class Stiff(Compiled):
    params = (
        ("spline",) if grid.IS_SMOKE_RUN else tuple(stiff.PROBLEMS),
        grid.sizes(1, 10, smoke=1),
        ("auto", "auto+hess"),
    )
    param_names = ("problem", "multiple", "solver")
    timeout = 300
    repeat = (1, 5, 2.0)

    def setup(self, name: str, multiple: int, solver: str) -> None:
        make, n = stiff.PROBLEMS[name]
        self.problem = make(multiple * n)

    def _solved(self, solver: str) -> stiff.Outcome:
        outcome = stiff.attempt(solver, self.problem)
        if not outcome.solved:
            raise RuntimeError(f"{solver} stopped short, after {outcome.calls} calls")
        return outcome

    def time_solve(self, name: str, multiple: int, solver: str) -> None:
        self._solved(solver)

    def peakmem_process(self, name: str, multiple: int, solver: str) -> None:
        self._solved(solver)

    def track_calls(self, name: str, multiple: int, solver: str) -> int:
        return self._solved(solver).calls

    track_calls.unit = "calls"
