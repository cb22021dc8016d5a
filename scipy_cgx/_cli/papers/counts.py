"""Our counts beside a paper's, for the papers that print several counts for every run."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...bench._summary import mean_ratios
from .. import scores
from ..scores import Table
from ..text import show
from .paper import beside

# From a problem's name and size to one tuple of counts for each method.
Printed = Mapping[tuple[str, int], Sequence[Sequence[int]]]
_HEADINGS = {"nit": "iter", "nfev": "calls", "njev": "calls", "nrestart": "restarts"}


def show_counts(title: str, table: Table, columns: Sequence[str], printed: Printed) -> None:
    """Print each run, then totals over the problems that every method solved."""
    labels = list(table["method"].unique())
    wide = [scores.by_problem(table, name).droplevel("start") for name in columns]
    # Both are problems by methods by counts.
    ours = np.stack([counts.loc[list(printed)].to_numpy() for counts in wide], axis=-1)
    theirs = np.array(list(printed.values()))
    solved = ~np.isnan(ours).any(axis=(1, 2))
    names = [*(f"{name}:{n}" for name, n in printed), f"total of {solved.sum()}"]
    ours, theirs = (np.concatenate([a, [a[solved].sum(axis=0)]]) for a in (ours, theirs))
    show(
        title,
        ["problem", *(f"{label} {_HEADINGS[name]}" for label in labels for name in columns)],
        (
            [name, *map(beside, our_row.flat, their_row.flat)]
            for name, our_row, their_row in zip(names, ours, theirs, strict=True)
        ),
    )


def show_ratios(table: Table, printed: Printed, reference: str, calls: str = "nfev") -> None:
    """Print geometric means, which one long run cannot sway as it can a total."""
    columns = []
    for position, name in enumerate(("nit", calls)):
        ours = scores.by_problem(table, name).droplevel("start").loc[list(printed)]
        theirs = ours.copy()
        theirs[:] = np.array(list(printed.values()), dtype=float)[..., position]
        both = mean_ratios(ours, reference), mean_ratios(theirs, reference)
        columns.append([beside(*pair, ".2f") for pair in zip(*both, strict=True)])
    show(
        f"Ratio to {reference}, as a geometric mean over the runs: ours (from the paper's counts).",
        ["method", "iter", "calls"],
        zip(table["method"].unique(), *columns, strict=True),
    )
