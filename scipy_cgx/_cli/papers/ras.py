"""RAS against four other rules, in iterations, time and accuracy."""

import functools

import numpy as np

from ... import bench, methods, problems
from ...bench._summary import mean_ratios
from .. import scores
from ..scores import Table
from ..text import show
from .paper import Experiment, as_published, beside

CITATION = "Mohamed, Mahali, Izzati, Alov and Aizam (2024)"
PLOTTED = ("nit", "seconds")
LABELS = ["RAS", "RMIL", "FR", "PRP", "WYL"]
# Table 2. None is a failure.
ITERATIONS: dict[str, list[int | None]] = {
    "three_hump": [8, 10, None, 12, 17],
    "zettl": [1, 1, 1, 1, 1],
    "six_hump": [4, 4, 4, 4, 4],
    "leon": [13, 13, 20, 8, 24],
    "trecanni": [4, 4, 4, 4, 4],
    "booth": [3, 3, 3, 3, 3],
    "sum_squares": [15, 15, 4, 5, 4],
    "colville": [148, 223, 32, 47, 216],
    "sphere": [1, 1, 1, 1, 1],
    "beale": [11, 22, 16, 7, 10],
    "himmelblau": [7, 7, 9, 6, 10],
    "freudenstein_roth": [7, 6, 7, 9, 7],
    "rosenbrock": [20, 24, 148, 21, 20],
    "dixon_price": [11, 20, 25, 10, 11],
}
# The paper's times, in the same layout.
SECONDS: dict[str, list[float | None]] = {
    "three_hump": [0.0784, 0.1663, None, 0.1167, 0.1965],
    "zettl": [0.011, 0.011, 0.016, 0.0111, 0.0116],
    "six_hump": [0.0409, 0.0449, 0.0961, 0.0416, 0.0454],
    "leon": [0.1074, 0.1205, 0.2174, 0.088, 0.2566],
    "trecanni": [0.0334, 0.054, 0.0349, 0.0351, 0.0342],
    "booth": [0.0716, 0.1066, 0.0948, 0.0895, 0.0921],
    "sum_squares": [0.1752, 0.1987, 0.0564, 0.0604, 0.1235],
    "colville": [1.2026, 1.8112, 0.2624, 0.3875, 1.8017],
    "sphere": [0.0134, 0.0139, 0.0737, 0.0715, 0.0136],
    "beale": [0.0892, 0.172, 0.1351, 0.0608, 0.1075],
    "himmelblau": [0.0609, 0.062, 0.0727, 0.0543, 0.0861],
    "freudenstein_roth": [0.0558, 0.0473, 0.0792, 0.0746, 0.0538],
    "rosenbrock": [0.1351, 0.1576, 0.9931, 0.1453, 0.1482],
    "dixon_price": [0.1378, 0.2459, 0.3009, 0.1725, 0.1391],
}
# Table 1, which has Powell's function in place of Freudenstein and Roth's.
FINAL_VALUES: dict[str, list[float | None]] = {
    "three_hump": [1.14e-13, 3.63e-14, None, 1.17e-15, 3.47e-14],
    "zettl": [-3.80e-3] * 5,
    "six_hump": [-2.16e-1] * 5,
    "leon": [0] * 5,
    "trecanni": [0] * 5,
    "booth": [0] * 5,
    "sum_squares": [1.35e-14, 3.97e-15, 4.46e-14, 1.43e-15, 2.06e-14],
    "colville": [0] * 5,
    "sphere": [0] * 5,
    "beale": [0] * 5,
    "himmelblau": [0] * 5,
    "rosenbrock": [0] * 5,
    "dixon_price": [7.36e-10] * 5,
    "powell": [0] * 5,
}
_ROUNDS = 15  # a run takes about a millisecond, so one timing of it says little
_ACCURATE = 1e-9  # the paper's largest error at a global minimum is 7.36e-10


def experiment(full: bool) -> Experiment:
    return Experiment(
        {label: as_published(methods[label.lower()]) for label in LABELS},
        problems.suite("ras"),
        ["Exact searches, no restarts. The paper gives no limit on iterations, so it is ours."],
    )


def _by_name(table: Table, column: str) -> Table:
    return scores.by_problem(table, column).droplevel(["n", "start"])


def _show_times() -> None:
    rerun = experiment(full=True)
    rounds = (bench.compare(rerun.methods, rerun.problems, progress=False) for _ in range(_ROUNDS))
    least = functools.reduce(np.fmin, (_by_name(each, "seconds") for each in rounds))
    ours = least.loc[list(SECONDS)]
    printed = ours.from_dict(SECONDS, orient="index", columns=LABELS).astype(float)
    ratios = mean_ratios(ours, "RAS"), mean_ratios(printed, "RAS")
    show(
        f"Milliseconds: the least of {_ROUNDS} new runs (the paper's Table 2). Where the methods "
        "take the same steps, chance decides which is fastest.",
        ["problem", *LABELS],
        [
            *(
                [name, *map(beside, 1e3 * row, 1e3 * printed.loc[name], [".4g"] * len(row))]
                for name, row in ours.round(5).iterrows()
            ),
            ["fastest, or tied", *map(beside, scores.wins(ours), scores.wins(printed))],
            ["time / RAS's", *map(beside, *ratios, [".2f"] * len(LABELS))],
        ],
    )


def report(table: Table) -> None:
    nit = _by_name(table, "nit").loc[list(ITERATIONS)]
    printed = nit.from_dict(ITERATIONS, orient="index", columns=LABELS).astype(float)
    show(
        "Iterations: ours (the paper's Table 2).",
        ["problem", *LABELS],
        [
            *([name, *map(beside, nit.loc[name], row)] for name, row in ITERATIONS.items()),
            ["solved", *map(beside, nit.count(), printed.count())],
            ["fewest, or tied", *map(beside, scores.wins(nit), scores.wins(printed))],
            ["same as printed", *nit.eq(printed).sum()],
        ],
    )
    _show_times()
    values, errors = _by_name(table, "fun"), _by_name(table, "f_error").loc[list(FINAL_VALUES)]
    show(
        "f at the end: ours (the paper's Table 1). "
        f"An accurate run is within {_ACCURATE:g} of the global minimum.",
        ["problem", *LABELS],
        [
            *(
                [name, *map(beside, values.loc[name], row, [".2g"] * len(row))]
                for name, row in FINAL_VALUES.items()
            ),
            ["accurate", *(errors <= _ACCURATE).sum()],
        ],
    )
