"""Calls at default options over those of the best of SciPy's methods, on ordinary convex fits."""

import argparse
import json
from collections.abc import Sequence

import scipy_cgx as cgx

from .benchmarks.common import convex, race
from .markdown import duration, print_table

TITLE = (
    f"Calls and processor time until f is within {race.ACCURACY:g} of its least value. A run gets "
    f"{race.MOST_CALLS:,} calls, and counts as {race.FAILURE_CALLS:,} if it never gets there."
)
COLUMNS = ["Fit", "n", "Best of SciPy", "Its calls", "Its time", "Calls", "Time", "Regret"]
TOTALS = ["Unsolved", "False successes", "Mean regret", "Worst regret", "Time over SciPy's"]


def _row(outcome: race.Race) -> list[object]:
    fit, ours, peer_name, peer = outcome
    verdict = "solved" if ours.solved else "FALSE SUCCESS" if ours.claimed else "unsolved"
    return [
        fit.family + (", bounded" if fit.bounds else ""),
        fit.n,
        peer_name,
        *(cell for run in (peer, ours) for cell in (run.calls, duration(run.seconds))),
        outcome.regret,
        f"{verdict}: {ours.all_calls:,} calls, {duration(ours.all_seconds)}",
    ]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m asv_benchmarks.regret", description=__doc__)
    parser.add_argument("--method", choices=cgx.methods, default="auto")
    parser.add_argument("--options", type=json.loads, help="the method's, as JSON")
    parser.add_argument("--families", nargs="+", choices=convex.FAMILIES, default=convex.FAMILIES)
    parser.add_argument("--seed", type=int, default=0, help="another draws other data")
    given = parser.parse_args(arguments)
    races = []

    def run(fit: convex.Fit) -> list[object]:
        races.append(race.race(fit, cgx.methods[given.method], given.options))
        return _row(races[-1])

    fits = (fit for family in given.families for fit in convex.fits_of(family, given.seed))
    print_table(TITLE, [*COLUMNS, "Whole run"], map(run, fits))
    print_table(
        f"{len(races)} fits (mean: geometric; time: the total of our whole runs)",
        ["Method", *TOTALS],
        [[given.method, *race.score(races)]],
    )


if __name__ == "__main__":
    main()
