"""SMR against six other rules, with exact searches."""

from ... import methods, problems
from ...bench._summary import mean_ratios
from .. import scores
from ..scores import Table
from ..text import show
from .paper import Experiment, as_published, beside

CITATION = "Mohamed, Mamat, Mohamad and Rivaie (2016)"
PLOTTED = ("nit", "seconds")
# Table 2, which we read as the percentage of runs solved.
PERCENTAGES = {
    "SMR": 99.75,
    "RMIL": 93.28,
    "PRP": 97.09,
    "FR": 78.29,
    "HS": 84.76,
    "DY": 71.52,
    "CD": 79.76,
}
_QUICK_N = 10


def experiment(full: bool) -> Experiment:
    suite = problems.suite("smr")
    notes = ["Exact searches, no restarts. The paper gives no limit on iterations, so it is ours."]
    if not full:
        notes.append(f"This is a subset: n up to {_QUICK_N}. --full runs all {len(suite)}.")
    return Experiment(
        {label: as_published(methods[label.lower()]) for label in PERCENTAGES},
        [problem for problem in suite if full or problem.n <= _QUICK_N],
        notes,
        maxiter=1000,
    )


def report(table: Table) -> None:
    nit, seconds = scores.by_problem(table, "nit"), scores.by_problem(table, "seconds")
    solved, wins = nit.count(), scores.wins(nit)
    ratios = mean_ratios(nit, "SMR"), mean_ratios(seconds, "SMR")
    show(
        "Ours (the paper's Table 2). Its profiles put SMR first in iterations and in time. "
        "Ratios are geometric means over the runs that both solved; ties count as fewest.",
        ["method", "solved", "% solved", "fewest iterations", "iterations / SMR", "time / SMR"],
        (
            [
                label,
                solved[label],
                beside(100 * solved[label] / len(nit), printed, ".2f"),
                wins[label],
                *(scores.ratio_text(ratio[label]) for ratio in ratios),
            ]
            for label, printed in PERCENTAGES.items()
        ),
    )
