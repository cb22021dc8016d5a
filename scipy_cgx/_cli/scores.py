"""Summing up a table of runs. Scores are by method, in the table's order."""

import sys
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..bench._table import PROBLEM_COLUMNS

if TYPE_CHECKING:
    import pandas

Table: TypeAlias = "pandas.DataFrame"


def by_problem(table: Table, column: str) -> Table:
    """Problems by methods, with NaN for a run that failed."""
    values = table[column].astype(float).where(table["success"])
    wide = table.assign(value=values).pivot(index=PROBLEM_COLUMNS, columns="method", values="value")
    order = table.set_index(PROBLEM_COLUMNS).index.unique()
    return wide.loc[order, table["method"].unique()]


def wins(costs: Table) -> "pandas.Series":
    """On how many problems each method was the cheapest, alone or not."""
    return costs.eq(costs.min(axis=1), axis=0).sum()


def ratio_text(ratio: float) -> str:
    return "-" if np.isnan(ratio) else f"{ratio:.2f}"


def warn_of_errors(table: Table) -> None:
    """A summary would pass off a run that raised as an ordinary failure."""
    for method, runs in table[table["outcome"] == "error"].groupby("method", sort=False):
        first = runs.iloc[0]
        print(
            f"scipy_cgx: warning: {len(runs)} of {method}'s runs raised. "
            f"The first, on {first['problem']}: {first['message']}",
            file=sys.stderr,
        )
