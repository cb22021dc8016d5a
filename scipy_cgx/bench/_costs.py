"""One column of a table of runs, checked and laid out for comparing the methods."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._table import PROBLEM_COLUMNS

if TYPE_CHECKING:
    import pandas


def check_choice(name: str, value: Any, choices: Any) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"'{name}' must be one of {', '.join(map(str, choices))}, not {value!r}")


def by_problem(table: "pandas.DataFrame", cost: str, may_lack: bool = False) -> "pandas.DataFrame":
    """Problems by methods, in the table's order, with inf for a failure.

    If runs `may_lack` the cost, as a peer's lack `nrestart`, it is NaN for them.
    """
    run = ["method", *PROBLEM_COLUMNS]
    if missing := [name for name in (*run, "success") if name not in getattr(table, "columns", ())]:
        raise ValueError(f"'table' must come from compare, but it lacks {', '.join(missing)}")
    if table.empty:
        raise ValueError("'table' has no runs")
    check_choice("cost", cost, [name for name in table.select_dtypes("number") if name != "n"])
    if table["success"].dtype.kind != "b":
        raise ValueError("the column 'success' must hold True or False")
    values = table[cost].to_numpy(float, na_value=np.nan)
    values = np.where(table["success"].to_numpy(bool, na_value=False), values, np.inf)
    for faulty, fault in [
        (table.duplicated(run).to_numpy(), "has two runs"),
        (values < 0 if may_lack else ~(values >= 0), f"has no {cost}, or a negative one,"),
    ]:
        if faulty.any():
            first = table[faulty].iloc[0]
            raise ValueError(f"{first['method']} {fault} on {first['problem']} (n={first['n']})")
    costs = table[run].assign(cost=values).pivot(index=PROBLEM_COLUMNS, columns="method")["cost"]
    runs = table["method"].value_counts()
    if unfinished := [method for method in costs if runs[method] < len(costs)]:
        raise ValueError(
            f"{unfinished[0]} has no run on some of the problems. Finish the comparison, or keep "
            "only problems that every method ran; keep failed runs in the table."
        )
    return costs.loc[table.set_index(PROBLEM_COLUMNS).index.unique(), table["method"].unique()]


def by_cost(table: "pandas.DataFrame", costs: str | Sequence[str]) -> "dict[str, pandas.DataFrame]":
    """`by_problem` for each of several columns, which runs may lack."""
    names = [costs] if isinstance(costs, str) else list(costs)
    if not names:
        raise ValueError("'costs' is empty")
    return {name: by_problem(table, name, may_lack=True) for name in names}
