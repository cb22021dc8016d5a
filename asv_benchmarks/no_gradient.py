"""Calls that a solve takes with no gradient, beside SciPy's CG, on the papers' problems."""

import statistics
from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

import scipy_cgx as cgx
from scipy_cgx import problems

from .markdown import print_table


def report(chosen: Sequence[problems.Problem]) -> None:
    methods = {"SciPy-CG": "CG", "spdy": cgx.spdy, "auto": cgx.auto}
    with np.errstate(all="ignore"):
        runs = {
            name: [minimize(problem.fun, problem.x0, method=method) for problem in chosen]
            for name, method in methods.items()
        }

    def row(name: str) -> list[object]:
        pairs = zip(runs[name], runs["SciPy-CG"], strict=True)
        ratios = [ours.nfev / peer.nfev for ours, peer in pairs if ours.success and peer.success]
        return [name, sum(run.success for run in runs[name]), statistics.geometric_mean(ratios)]

    print_table(
        f"{len(chosen)} problems (calls: geometric mean over those that both solve)",
        ["Solver", "Reports success", "Calls / SciPy CG's"],
        map(row, methods),
    )


if __name__ == "__main__":
    suites = map(problems.suite, ("smr", "spdy", "hybrid"))
    report([problem for suite in suites for problem in suite if 10 <= problem.n <= 100])
