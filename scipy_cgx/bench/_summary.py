"""A comparison in a few numbers: the problems solved, and mean ratios of cost."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._extras import require
from ._costs import by_cost, check_choice

if TYPE_CHECKING:
    import pandas


def mean_ratios(costs: "pandas.DataFrame", reference: str) -> "pandas.Series":
    """The geometric mean of cost over the reference's, where both are finite and above zero."""
    logs = np.log(costs.where((costs > 0) & (costs < np.inf)))
    return np.exp(logs.sub(logs[reference], axis=0).mean())


def summary(
    table: "pandas.DataFrame",
    reference: str | None = None,
    costs: str | Sequence[str] = ("nit", "nfev", "njev"),
) -> "pandas.DataFrame":
    """Sum up a table from `compare`, in one row a method.

    `reference` is the label of the method to measure against, by default the table's first. The
    columns are `problems`, `solved`, `both_solved` (by this method and the reference), and one such
    as `nfev_ratio` for each of `costs`. That is the geometric mean of the method's cost over the
    reference's, on the problems that both solved, so below 1 is cheaper. A cost that is zero or
    missing is left out of the mean, which is NaN if none remains.
    """
    pd = require("pandas", "bench")
    wide = by_cost(table, costs)
    solved = next(iter(wide.values())) != np.inf
    reference = solved.columns[0] if reference is None else reference
    check_choice("reference", reference, list(solved.columns))
    return pd.DataFrame(
        {
            "problems": len(solved),
            "solved": solved.sum(),
            "both_solved": solved[solved[reference]].sum(),
            **{f"{name}_ratio": mean_ratios(each, reference) for name, each in wide.items()},
        }
    )
