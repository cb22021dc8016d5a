"""The columns that describe a run, in the table and in the file."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from .._extras import require
from ..problems._problem import Problem
from ._entrants import Entrant

if TYPE_CHECKING:
    import pandas

Row = dict[str, Any]
Key = tuple[str, str, int, str]

COLUMNS: dict[str, type] = {
    "method": str,
    "problem": str,
    "n": int,
    "start": str,
    "outcome": str,
    "nit": int,
    "nfev": int,
    "njev": int,
    "nrestart": int,
    "seconds": float,
    "cpu_seconds": float,
    "fun": float,
    "gnorm": float,
    "f_error": float,
    "x_error": float,
    "message": str,
    "solver": str,
    "line_search": str,
    "c1": float,
    "c2": float,
    "restart": str,
}
OUTCOMES = ("solved", "budget", "stopped", "error")
PROBLEM_COLUMNS = ["problem", "n", "start"]


def one_line(text: str) -> str:
    return " ".join(text.split())


def identify(entrant: Entrant, problem: Problem) -> Row:
    return {
        "method": one_line(entrant.label),
        "problem": one_line(problem.name),
        "n": problem.n,
        "start": problem.start,
        "solver": one_line(entrant.solver),
    }


def key(row: Row) -> Key:
    return row["method"], row["problem"], row["n"], row["start"]


def to_table(rows: Iterable[Row], settings: str | None) -> "pandas.DataFrame":
    pd = require("pandas", "bench")
    # Not every method reports iterations and restarts, so those two may be missing.
    types = COLUMNS | {"nit": "Int64", "nrestart": "Int64"}
    blank = {"line_search": "", "restart": ""}  # only our methods have them
    table = pd.DataFrame([blank | row for row in rows], columns=list(COLUMNS)).astype(types)
    table.insert(list(COLUMNS).index("outcome"), "success", table["outcome"] == "solved")
    table.attrs["settings"] = settings
    return table
