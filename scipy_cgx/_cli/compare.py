"""The `compare` command."""

import argparse
import sys
from typing import Any

from .. import bench, methods, problems
from ..bench._entrants import read_entrants
from ..bench._summary import mean_ratios
from ..problems._suites import SUITES
from . import outputs, scores
from .scores import Table
from .text import say, show


def _named_problems(word: str, max_n: float) -> list[problems.Problem]:
    name, colon, size = word.partition(":")
    if word.startswith("cutest/"):
        return [problems.cutest(word.removeprefix("cutest/"))]
    if name in SUITES:
        if colon:
            raise ValueError(f"{name} is a suite, which has its own sizes: drop {colon + size!r}")
        return problems.suite(name, max_n=max_n)
    if name not in problems.names():
        raise ValueError(
            f"unknown problem {name!r}; the choices are the suites {', '.join(SUITES)}, "
            f"cutest/NAME, and the functions {', '.join(problems.names())}"
        )
    if colon and not size.isdecimal():
        raise ValueError(f"the size in {word!r} must be a whole number, as in {name}:100")
    return [problems.get(name, int(size) if colon else None)]


def _read_problems(words: list[str], max_n: float) -> list[problems.Problem]:
    # Suites overlap, and a problem should count once.
    distinct = {(p.name, p.n, p.start): p for word in words for p in _named_problems(word, max_n)}
    return list(distinct.values())


def _read_method(name: str, options: dict[str, Any]) -> Any:
    """The options are for our CG rules. `auto` and the peers keep their own settings."""
    method = methods.get(name.lower())
    return (method, options) if method and method._definition.published else name


def _summarise(table: Table, cost: str) -> None:
    costs = scores.by_problem(table, cost)
    first = costs.columns[0]
    solved = table.groupby("method")["success"].sum()
    wins, ratios = scores.wins(costs), mean_ratios(costs, first)
    show(
        f"Problems: {len(costs)}. Cost: {cost}. Settings: {table.attrs['settings']}",
        ["method", "solved", "cheapest", "ratio"],
        ([m, solved[m], wins[m], scores.ratio_text(ratios[m])] for m in costs),
    )
    print()
    say(
        "cheapest: problems on which no method cost less. "
        f"ratio: cost over that of {first}, as a geometric mean over the problems that both solved."
    )


def _given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def run(arguments: argparse.Namespace) -> None:
    outputs.check(arguments.output, arguments.plot)
    names = {name.lower(): name for name in arguments.methods}.values()
    options = _given(arguments, "as_published", "line_search", "c1", "c2", "restart")
    chosen = [_read_method(name, options) for name in names]
    read_entrants(chosen)  # a misspelt one should not wait for CUTEst to load
    table = bench.compare(
        chosen,
        _read_problems(arguments.problems, arguments.max_n),
        output=arguments.output,
        progress=sys.stderr.isatty(),
        **_given(arguments, "gtol", "norm", "maxiter", "workers"),
    )
    scores.warn_of_errors(table)
    _summarise(table, arguments.cost)
    if arguments.plot:
        outputs.save_profiles(table, [arguments.cost], arguments.plot)
