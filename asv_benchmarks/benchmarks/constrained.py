"""Problems with constraints at default options, beside SLSQP and trust-constr."""

import warnings
from typing import Any

from scipy.optimize import minimize

import scipy_cgx as cgx

from .common import constrained_problems, grid
from .common.compiled import Compiled

ACCURACY = 1e-3  # of the largest variable
PEERS = ("SLSQP", "trust-constr")
PEERS_UP_TO = 100  # variables: at 1,000 a solve of theirs can take over 20 seconds


class Constrained(Compiled):
    params = (
        ("portfolio",) if grid.IS_SMOKE_RUN else ("portfolio", "entropy", "chain", "control"),
        grid.sizes(100, 1000),
        ("auto", *PEERS),
    )
    param_names = ("problem", "n", "solver")
    number = repeat = rounds = 1
    warmup_time = 0

    def setup(self, name: str, n: int, solver: str) -> None:
        if solver in PEERS and n > PEERS_UP_TO:
            raise NotImplementedError(f"{solver} is too slow here")  # asv's signal for a skip
        self.keywords, self.best = getattr(constrained_problems, name)(n)
        if solver not in PEERS:
            self._solve(solver, getattr(constrained_problems, name)(30)[0])  # to load the code
            return
        try:
            self._solve(solver, self.keywords)
        except ValueError as error:  # trust-constr leaves the bounds, where an entropy is NaN
            raise NotImplementedError(f"{solver} cannot run here") from error

    def _solve(self, solver: str, keywords: dict[str, Any]) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return minimize(method=cgx.methods.get(solver, solver), **keywords)

    def _error(self, result: Any) -> float:
        return float(abs(result.x - self.best).max() / abs(self.best).max())

    def _solved(self, solver: str) -> Any:
        """A peer is timed wherever it stops, so read its time together with its error."""
        result = self._solve(solver, self.keywords)
        if solver not in PEERS and not (result.success and self._error(result) <= ACCURACY):
            raise RuntimeError(f"{solver} stopped short, after {result.nfev} calls")
        return result

    def time_solve(self, name: str, n: int, solver: str) -> None:
        self._solved(solver)

    def track_calls(self, name: str, n: int, solver: str) -> int:
        return self._solved(solver).nfev

    def track_error(self, name: str, n: int, solver: str) -> float:
        return self._error(self._solved(solver))

    track_calls.unit, track_error.unit = "calls", "relative error"
