"""Ways to measure a solve: its time, its calls and its memory."""

import math
import tracemalloc
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any, TypeVar

from .solvers import Objective, Solve, Vector

_Key = TypeVar("_Key")

ITERATIONS_TO_PEAK = 30  # by then every solver has filled its stored pairs


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    start = perf_counter()
    result = run()
    return perf_counter() - start, result


def best_of(rounds: int, measures: Mapping[_Key, Callable[[], float]]) -> dict[_Key, float]:
    """The least of each measure. They take turns, so a busy spell slows them all alike."""
    best = dict.fromkeys(measures, math.inf)
    for _ in range(rounds):
        for name, measure in measures.items():
            best[name] = min(best[name], measure())
    return best


class MeteredObjective:
    """Counts the calls of an objective, and the time spent inside them."""

    def __init__(self, fun: Objective) -> None:
        self.fun = fun
        self.reset()

    def reset(self) -> None:
        self.calls, self.seconds = 0, 0.0

    def evaluate(self, *arguments: Any) -> tuple[float, Vector]:
        start = perf_counter()
        self.calls += 1
        returned = self.fun(*arguments)
        self.seconds += perf_counter() - start
        return returned


def peak_vectors(solve: Solve, n: int) -> tuple[float, Any]:
    """The most memory that the solve holds at once, in vectors of n doubles, and its result.

    This counts all that NumPy and numba allocate, touched or not, but nothing that existed before
    the solve. It cannot see a C library's own allocations.
    """
    tracemalloc.start()
    try:
        result = solve()
        return tracemalloc.get_traced_memory()[1] / (8 * n), result
    finally:
        tracemalloc.stop()
