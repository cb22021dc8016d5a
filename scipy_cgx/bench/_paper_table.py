"""The table that papers print: problems by methods."""

import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._extras import require
from ._costs import by_cost, check_choice

if TYPE_CHECKING:
    import pandas

_FAILED = "F"
_HEADINGS = {"nit": "Iter", "nfev": "f", "njev": "g", "cpu_seconds": "CPU", "seconds": "Time"}
_LATEX = str.maketrans(
    {character: "\\" + character for character in "#$%&_{}"}
    # At the start of a row, these two would be read as part of the line break before it.
    | {"[": "{[}", "*": "{*}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|~&$]")
_ESCAPES: dict[str, Callable[[str], str]] = {
    "text": str,
    "latex": lambda text: text.translate(_LATEX),
    "markdown": lambda text: _MARKDOWN.sub(r"\\\g<0>", text),
}


def _cell(value: float, is_count: bool) -> str:
    if value == np.inf:
        return _FAILED
    if np.isnan(value):
        return ""
    if is_count:
        return f"{value:.0f}"
    return np.format_float_positional(value, 3, fractional=False, trim="-")


def _column(costs: "pandas.Series", all_solved: "pandas.Series", is_first: bool) -> list[str]:
    is_count = costs.equals(costs.round())
    cells = [_cell(value, is_count) for value in (*costs, costs[all_solved].sum(skipna=False))]
    return [*cells, str((costs != np.inf).sum()) if is_first else ""]


def paper_table(
    table: "pandas.DataFrame",
    costs: str | Sequence[str] = ("nit", "nfev", "njev", "cpu_seconds"),
    *,
    markup: str = "text",
) -> "pandas.DataFrame":
    """Lay out a table from `compare` as papers do: a row a problem, and each method's `costs`.

    The cells are text. F marks a run that failed, and a count that a method does not report is an
    empty cell. The last two rows hold the totals over the problems that every method solved, and
    how many each solved. With `markup="latex"` or `"markdown"`, names are escaped for the result's
    `to_latex()` or `to_markdown()`.
    """
    pd = require("pandas", "bench")
    check_choice("markup", markup, _ESCAPES)
    escape, wide = _ESCAPES[markup], by_cost(table, costs)
    names = list(wide)
    first = wide[names[0]]
    all_solved = (first != np.inf).all(axis=1)
    rows = [(escape(str(name)), str(n), escape(str(start))) for name, n, start in first.index]
    rows += [(f"Total of the {all_solved.sum()} that all solved", "", ""), ("Solved", "", "")]
    result = pd.DataFrame(
        {
            (escape(str(method)), escape(_HEADINGS.get(name, name))): _column(
                wide[name][method], all_solved, name == names[0]
            )
            for method in first
            for name in names
        },
        pd.MultiIndex.from_tuples(rows, names=["Problem", "n", "Start"]),
    )
    if result.index.droplevel("Start").is_unique:
        result = result.droplevel("Start")
    if markup == "markdown":  # it has one row of headings, and pandas prints levels as tuples
        result = result.set_axis(map(" ".join, result.columns), axis=1)
        result = result.reset_index(result.index.names[1:])
    return result
