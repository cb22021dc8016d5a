"""Whole solves of the cheap quartic, by every paper's method, `auto` and the peers."""

from .common import grid, meters, quartic
from .common.compiled import Compiled
from .common.solvers import TRACEABLE

# A smoke run forks a process for each case, and loading the solver in each would be most of it.
# Real runs do not load it here, since it would count in the peers' peak memory.
if grid.IS_SMOKE_RUN:
    quartic.load_our_solvers()


class Solve(Compiled):
    params = (grid.sizes(10, 1_000, 100_000, 1_000_000), grid.EVERY_SOLVER)
    param_names = ("n", "solver")
    repeat = (1, 10, 2.0)  # at least once, at most ten times or two seconds

    def setup(self, n: int, solver: str) -> None:
        grid.skip_unless_installed(solver)
        self.problem = quartic.Quartic(n)
        self.solve = self.problem.prepare(solver)
        self.result = None

    def time_solve(self, n: int, solver: str) -> None:
        self.result = self.solve()

    def teardown(self, n: int, solver: str) -> None:
        if getattr(self, "result", None) is not None:
            self.problem.require_solved(solver, self.result)


class Memory(Compiled):
    # At smaller sizes, the peak is that of Python and its libraries.
    params = (grid.sizes(1_000_000), grid.EVERY_SOLVER)
    param_names = ("n", "solver")

    def setup(self, n: int, solver: str) -> None:
        grid.skip_unless_installed(solver)
        self.solve = quartic.Quartic(n).prepare_part(solver, meters.ITERATIONS_TO_PEAK)

    def peakmem_process(self, n: int, solver: str) -> None:
        self.solve()


class Vectors(Compiled):
    """The solve's own share of the peak."""

    params = (
        grid.sizes(1_000_000, smoke=1_000),
        tuple(name for name in grid.EVERY_SOLVER if name in TRACEABLE),
    )
    param_names = ("n", "solver")
    unit = "vectors"

    def track_peak(self, n: int, solver: str) -> float:
        solve = quartic.Quartic(n).prepare_part(solver, meters.ITERATIONS_TO_PEAK)
        return meters.peak_vectors(solve, n)[0]
