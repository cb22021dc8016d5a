"""Right answers, and calls over those of SciPy's CG, on everyday problems at default options."""

import argparse
from collections.abc import Sequence

import scipy_cgx as cgx

from .benchmarks.common import everyday as problems
from .benchmarks.common.default_call import MOST_CALLS, RIGHT_X, Outcome, mean_ratio, solve_everyday
from .markdown import print_table

PEER = "SciPy-CG"
OURS = ["smr", "ras", "spdy", "cgbb", "hybrid", "auto"]
WAYS = {True: "gradient", False: "no gradient"}


def _summary(runs: Sequence[Outcome], peers: Sequence[Outcome]) -> list[object]:
    return [
        mean_ratio(runs, peers, "calls"),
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
    methods = [PEER, *given.methods]
    runs = {
        (name, way): [solve_everyday(name, problem, way) for problem in chosen]
        for name in methods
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
        f"{RIGHT_X:.1%}, in at most {MOST_CALLS[True]:,} calls, or {MOST_CALLS[False]:,} with no "
        "gradient.",
        ["Method", *(f"{figure}, {way}" for way in WAYS.values() for figure in figures)],
        (
            [name, *(cell for way in WAYS for cell in _summary(runs[name, way], runs[PEER, way]))]
            for name in methods
        ),
    )


if __name__ == "__main__":
    main()
