"""Run our methods and their peers on CUTEst problems, and print the tables as Markdown."""

import argparse
import csv
import dataclasses
import sys
from collections.abc import Sequence
from pathlib import Path

import scipy_cgx as cgx
from scipy_cgx import problems

from ..benchmarks.common import solvers
from ..markdown import print_table
from . import referee
from .referee import Outcome

PEERS = {"unconstrained": solvers.PEERS, "bounded": ["L-BFGS-B", "TNC"]}
Outcomes = dict[str, list[Outcome]]  # by solver


def run(chosen: Sequence[problems.Problem], entrants: Sequence[str]) -> Outcomes:
    outcomes: Outcomes = {solver: [] for solver in entrants}
    for number, problem in enumerate(chosen, 1):
        print(f"{number}/{len(chosen)} {problem.name}", file=sys.stderr)
        for solver, done in outcomes.items():
            done.append(referee.attempt(solver, problem))
    return outcomes


def report(title: str, outcomes: Outcomes, ours: Sequence[str], peers: Sequence[str]) -> None:
    print_table(
        title,
        ["Solver", "Solved", "False successes"],
        (
            [solver, sum(r.solved for r in runs), sum(r.claimed and not r.solved for r in runs)]
            for solver, runs in outcomes.items()
        ),
    )
    print_table(
        "On the problems that both solve (calls: geometric mean of ours over the peer's)",
        ["Ours", "Peer", "Both solve", "Calls", "Ours ends higher", "Peer ends higher"],
        (
            [method, peer, *dataclasses.astuple(referee.compare(outcomes[method], outcomes[peer]))]
            for method in ours
            for peer in peers
        ),
    )
    print_table(
        "Left unsolved",
        ["Ours", "Problems"],
        (
            [method, ", ".join(r.problem for r in outcomes[method] if not r.solved) or "none"]
            for method in ours
        ),
    )


def save(outcomes: Outcomes, path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(field.name for field in dataclasses.fields(Outcome))
        writer.writerows(dataclasses.astuple(run) for runs in outcomes.values() for run in runs)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m asv_benchmarks.cutest", description=__doc__)
    parser.add_argument("--bounded", action="store_true", help="run the problems with bounds")
    parser.add_argument(
        "--methods",
        nargs="+",
        choices=[*cgx.methods, "auto-0"],
        default=["auto", "auto-0"],
        metavar="METHOD",
        help="default: auto, and auto-0, which is auto with memory=0",
    )
    parser.add_argument("--problems", nargs="+", metavar="NAME", help="only these of the list")
    parser.add_argument("--csv", type=Path, help="also save a row for each run")
    options = parser.parse_args(argv)

    kind = "bounded" if options.bounded else "unconstrained"
    listed = {p.name: p for p in problems.suite("cutest-bounded" if options.bounded else "cutest")}
    names = options.problems or listed
    if unlisted := [name for name in names if name not in listed]:
        parser.error(f"not in the {kind} suite: {', '.join(unlisted)}")
    peers = solvers.installed(PEERS[kind])
    outcomes = run([listed[name] for name in names], options.methods + peers)
    report(f"{len(names)} {kind} problems", outcomes, options.methods, peers)
    if options.csv:
        save(outcomes, options.csv)


if __name__ == "__main__":
    main()
