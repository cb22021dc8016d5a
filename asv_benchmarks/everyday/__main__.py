"""Right answers, and calls over those of SciPy's CG, on everyday problems at default options."""

import argparse
import statistics
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

import scipy_cgx as cgx
from scipy_cgx.problems import Problem

from ..benchmarks.common.solvers import Vector
from ..markdown import print_table
from . import problems

PEER = "SciPy's CG"
OURS = ["smr", "ras", "spdy", "cgbb", "hybrid", "auto"]
RIGHT = 1e-3  # the largest relative error in any variable
MOST_CALLS = {True: 10_000, False: 50_000}  # with a gradient, and without
WAYS = {True: "gradient", False: "no gradient"}


class _OutOfCalls(Exception):
    pass


class Outcome(NamedTuple):
    calls: int  # of f
    is_right: bool
    success: bool


def attempt(method: Any, problem: Problem, has_gradient: bool) -> Outcome:
    calls = 0

    def rationed(x: Vector) -> float:
        nonlocal calls
        if calls >= MOST_CALLS[has_gradient]:
            raise _OutOfCalls
        calls += 1
        return problem.fun(x)

    jac = problem.jac if has_gradient else None
    try:
        with warnings.catch_warnings(action="ignore"):
            result = minimize(rationed, problem.x0.copy(), method=method, jac=jac)
    except _OutOfCalls:
        return Outcome(calls, False, False)
    is_right = np.allclose(result.x, problem.x_min, rtol=RIGHT, atol=0)
    return Outcome(calls, is_right, bool(result.success))


def _summary(runs: Sequence[Outcome], peers: Sequence[Outcome]) -> list[object]:
    ratios = (ours.calls / peer.calls for ours, peer in zip(runs, peers, strict=True))
    return [
        statistics.geometric_mean(ratios),
        sum(run.is_right for run in runs),
        sum(run.success != run.is_right for run in runs),
    ]


def _detail(run: Outcome) -> str:
    verdict = "" if run.success == run.is_right else " (false verdict)"
    return f"{run.calls:,}{'' if run.is_right else ' wrong'}{verdict}"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m asv_benchmarks.everyday", description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=cgx.methods, default=OURS)
    parser.add_argument("--seed", type=int, default=0, help="another draws other data")
    parser.add_argument("--each", action="store_true", help="also print the calls of every run")
    given = parser.parse_args(arguments)
    chosen = problems.every_problem(given.seed)
    methods = {PEER: "CG"} | {name: cgx.methods[name] for name in given.methods}
    runs = {
        (name, way): [attempt(method, problem, way) for problem in chosen]
        for name, method in methods.items()
        for way in WAYS
    }
    for way in WAYS if given.each else ():
        rows = (
            [problem.name, problem.n, *(_detail(runs[name, way][i]) for name in methods)]
            for i, problem in enumerate(chosen)
        )
        print_table(f"Calls, {WAYS[way]}", ["Problem", "n", *methods], rows)
    figures = "Calls over CG's", "Right", "False verdicts"
    print_table(
        f"{len(chosen)} problems. Calls: a geometric mean. Right: every variable is within "
        f"{RIGHT:.1%}, in at most {MOST_CALLS[True]:,} calls, or {MOST_CALLS[False]:,} with no "
        "gradient.",
        ["Method", *(f"{figure}, {way}" for way in WAYS.values() for figure in figures)],
        (
            [name, *(cell for way in WAYS for cell in _summary(runs[name, way], runs[PEER, way]))]
            for name in methods
        ),
    )


if __name__ == "__main__":
    main()
