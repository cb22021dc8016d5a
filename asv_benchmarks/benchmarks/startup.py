"""Import and first call, timed from the start of a new process to its end."""

from .common import new_process
from .common.compiled import Compiled


class _WholeProcess:
    number, rounds, warmup_time = 1, 1, 0


class WarmCache(_WholeProcess, Compiled):
    params = (tuple(new_process.FIRST_SOLVE),)
    param_names = ("solver",)
    repeat = 5

    def time_import(self, solver: str) -> None:
        new_process.run(new_process.IMPORT[solver])

    def time_first_solve(self, solver: str) -> None:
        new_process.run(new_process.FIRST_SOLVE[solver])


class ColdCache(_WholeProcess):
    repeat = 1
    timeout = 1800  # compiling is what it measures

    def time_first_solve(self) -> None:
        new_process.run_with_cold_cache(new_process.FIRST_SOLVE["auto"])
