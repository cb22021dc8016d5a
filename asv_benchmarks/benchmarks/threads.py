"""The option `threads`. The objective itself stays on one thread."""

from .common import grid, quartic
from .common.compiled import Compiled
from .common.solvers import AUTO


class Threads(Compiled):
    # Much below the smoke size, the solver starts no threads at all.
    params = (grid.sizes(1_000_000, 10_000_000, smoke=300_000), tuple(AUTO), (1, 2))
    param_names = ("n", "solver", "threads")
    number, repeat, warmup_time = 1, (2, 5, 5.0), 0

    def setup(self, n: int, solver: str, threads: int) -> None:
        self.solve = quartic.Quartic(n).prepare_part(solver, 10, threads=threads)

    def time_ten_iterations(self, n: int, solver: str, threads: int) -> None:
        self.solve()
