"""Calls, time and right answers of whole runs at default options, on small and large problems."""

import argparse
from collections.abc import Sequence

from .benchmarks.common import default_call, everyday, large
from .benchmarks.common.default_call import Outcome, mean_ratio
from .markdown import duration, print_table

LABELS = {
    "SciPy-CG": "SciPy's CG",
    "L-BFGS-B": "SciPy's L-BFGS-B",
    **{name: f"`{name}`" for name in ("auto", *default_call.PAPERS)},
    "smr-plain": "`smr` with `rescale=False`",
    "steepest": "`steepest`",
}
ROUNDS = 3  # of the large runs. The least time counts, since other work can only add to it.
Runs = dict[str, list[Outcome]]  # for each method, a run on each problem


def _small_runs(seed: int, has_gradient: bool) -> Runs:
    chosen = everyday.every_problem(seed)
    return {
        method: [default_call.solve_everyday(method, each, has_gradient) for each in chosen]
        for method in LABELS
    }


def _large_runs(seed: int) -> Runs:
    runs: Runs = {method: [] for method in LABELS}
    for name in large.WITHOUT_BOUNDS:
        case = large.problem(name, seed), large.least_value(name, seed)
        # The methods take turns, so that a busy spell slows them all alike.
        rounds = [{m: default_call.solve_large(m, *case) for m in LABELS} for _ in range(ROUNDS)]
        for method in LABELS:
            runs[method].append(min((each[method] for each in rounds), key=lambda run: run.seconds))
    return runs


def _detail(run: Outcome) -> str:
    fault = ", wrong" if not run.is_right else "" if run.success else ", reports a failure"
    return f"{run.calls:,} in {duration(run.seconds)}{fault}"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m asv_benchmarks.whole_runs", description=__doc__
    )
    parser.add_argument(
        "--peer", choices=["SciPy-CG", "L-BFGS-B"], default="SciPy-CG", help="whose cost is 1"
    )
    parser.add_argument("--seed", type=int, default=0, help="another draws other data")
    parser.add_argument("--each", action="store_true", help="also print every run with a gradient")
    given = parser.parse_args(arguments)
    for method in LABELS:
        default_call.load(method)
    groups = {
        "Small": (_small_runs(given.seed, True), ["calls"]),
        "Small, no gradient": (_small_runs(given.seed, False), ["calls"]),
        "Large": (_large_runs(given.seed), ["calls", "seconds"]),
    }
    if given.each:
        names = [f"{each.name}, n = {len(each.x0)}" for each in everyday.every_problem(given.seed)]
        small = groups["Small"][0]
        print_table(
            "Calls and processor time of each small run",
            ["Problem", *LABELS.values()],
            ([name, *(_detail(small[m][k]) for m in LABELS)] for k, name in enumerate(names)),
        )
        print_table(
            "Calls and processor time of each large run",
            ["Method", *large.WITHOUT_BOUNDS],
            ([LABELS[m], *map(_detail, runs)] for m, runs in groups["Large"][0].items()),
        )

    columns: dict[str, Sequence[object]] = {"Method": list(LABELS.values())}
    for group, (runs, figures) in groups.items():
        peers = runs[given.peer]
        for figure in figures:
            heading = f"{group}: {'time' if figure == 'seconds' else figure}"
            columns[heading] = [mean_ratio(runs[m], peers, figure) for m in LABELS]
        right = [sum(run.is_right for run in runs[m]) for m in LABELS]
        columns[f"{group}: right, of {len(peers)}"] = right
    print_table(
        f"Whole runs at default options. Calls and processor time are geometric means of ratios "
        f"({LABELS[given.peer]} = 1). A small problem is right if every variable is within "
        f"{default_call.RIGHT_X:.1%}, and a large one if f is within {default_call.RIGHT_F:g} of "
        f"its least value, relatively. A run is cut off, and is wrong, after "
        f"{default_call.MOST_CALLS[True]:,} calls on a small problem, "
        f"{default_call.MOST_CALLS[False]:,} with no gradient, and "
        f"{default_call.MOST_LARGE_CALLS:,} on a large one.",
        list(columns),
        zip(*columns.values(), strict=True),
    )


if __name__ == "__main__":
    main()
