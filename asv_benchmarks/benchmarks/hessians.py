"""Ill-conditioned problems, at n and at 10 n, with a Hessian given and with none.

SciPy's methods that take a Hessian run at n only. At 10 n they take minutes, and the peers that
take none often fail. `python -m asv_benchmarks.hessians` runs them all.
"""

from .common import grid, stiff
from .common.compiled import Compiled


class Stiff(Compiled):
    params = (
        ("spline",) if grid.IS_SMOKE_RUN else tuple(stiff.PROBLEMS),
        grid.sizes(1, 10, smoke=1),
        ("auto", "auto+hess") if grid.IS_SMOKE_RUN else ("auto", *stiff.WITH_HESS),
    )
    param_names = ("problem", "multiple", "solver")
    timeout = 300
    repeat = (1, 5, 2.0)

    def setup(self, name: str, multiple: int, solver: str) -> None:
        if not stiff.applies(solver, name) or (multiple > 1 and not solver.startswith("auto")):
            raise NotImplementedError(f"{solver} is not run here")  # asv's signal for a skip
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
