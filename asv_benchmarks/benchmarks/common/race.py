"""A method at its default options, against the best of SciPy's methods on each convex fit."""

import contextlib
import statistics
import warnings
from collections.abc import Sequence
from time import process_time
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize, rosen, rosen_der

from .convex import Fit
from .solvers import Vector

ACCURACY = 1e-6  # of the least value
MOST_CALLS = 5_000
FAILURE_CALLS = 2 * MOST_CALLS  # what a run is charged if it never gets there
LARGEST_DENSE = 500  # above this n, an iteration of BFGS or SLSQP takes too long to wait for


class _Halt(Exception):
    pass


class Run(NamedTuple):
    calls: int  # until the first accurate point
    seconds: float  # of the processor, likewise; or of the whole run if there was none
    all_calls: int
    all_seconds: float
    claimed: bool  # it ended by itself, with a success
    solved: bool  # and at an accurate point


def _run(fit: Fit, method: Any, options: dict[str, Any], most_calls: int, halts: bool) -> Run:
    """If it `halts`, the run ends at the first accurate point."""
    calls, arrival, target = 0, None, fit.least * (1 + ACCURACY)

    def watched(x: Vector) -> tuple[float, Vector]:
        nonlocal calls, arrival
        if calls >= most_calls or (halts and arrival):
            raise _Halt
        f, g = fit.value_and_gradient(x)
        calls += 1
        if not arrival and f <= target:
            arrival = calls, process_time() - began
        return f, g

    result, x0, began = None, np.zeros(fit.n), process_time()
    with contextlib.suppress(_Halt), warnings.catch_warnings(action="ignore"):
        result = minimize(watched, x0, method=method, jac=True, bounds=fit.bounds, options=options)
    seconds = process_time() - began
    claimed = result is not None and bool(result.success)
    solved = claimed and bool(fit.value_and_gradient(result.x)[0] <= target)
    return Run(*(arrival or (FAILURE_CALLS, seconds)), calls, seconds, claimed, solved)


def _best_peer(fit: Fit) -> tuple[str, Run]:
    """With their tolerances off, so that each is judged by its path alone."""
    dense = ["SLSQP" if fit.bounds else "BFGS"] if fit.n <= LARGEST_DENSE else []
    runs: dict[str, Run] = {}
    for name in *dense, "L-BFGS-B", *([] if fit.bounds else ["CG"]):
        to_beat = min([MOST_CALLS, *(run.calls for run in runs.values())])
        runs[name] = _run(fit, name, {"gtol": 0, "ftol": 0, "maxiter": MOST_CALLS}, to_beat, True)
    return min(runs.items(), key=lambda entry: entry[1].calls)


class Race(NamedTuple):
    fit: Fit
    ours: Run
    peer_name: str
    peer: Run

    @property
    def regret(self) -> float:
        return self.ours.calls / min(self.peer.calls, MOST_CALLS)


def race(fit: Fit, method: Any, options: dict[str, Any] | None = None) -> Race:
    box = [(-1, 0.5)] * 2 if fit.bounds else None
    minimize(rosen, [0, 0], method=method, jac=rosen_der, bounds=box)  # loading code is not timed
    return Race(fit, _run(fit, method, options or {}, MOST_CALLS, False), *_best_peer(fit))


class Score(NamedTuple):
    """Lower is better in each."""

    unsolved: int
    false_successes: int
    mean_regret: float  # geometric
    worst_regret: float
    time_ratio: float  # the total processor time of our whole runs, over that of the peers


def _charged_seconds(run: Run) -> float:
    """A run that never gets there is charged as if it had gone on to `FAILURE_CALLS`."""
    return run.all_seconds * max(run.calls / max(run.all_calls, 1), 1)


def score(races: Sequence[Race]) -> Score:
    regrets = [each.regret for each in races]
    return Score(
        sum(not each.ours.solved for each in races),
        sum(each.ours.claimed and not each.ours.solved for each in races),
        statistics.geometric_mean(regrets),
        max(regrets),
        sum(_charged_seconds(each.ours) for each in races)
        / sum(each.peer.seconds for each in races),
    )
