"""What a run of ours is really set up to do, and warnings of comparisons that would mislead."""

import warnings
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from scipy.optimize import OptimizeWarning

from .._front.arguments.options import policy_of
from .._front.arguments.reading import read
from .._front.running.plan import Plan
from .._front.users_rule import UsersRule
from .._searches import SEARCHES
from ..problems._problem import Problem
from ._entrants import Entrant
from ._table import one_line

if TYPE_CHECKING:
    import pandas

# The share of iterations. Powell's test alone restarts a sound rule on about half of them.
NEARLY_ALL = 0.9
FEWEST_ITERATIONS = 20  # in a shorter table, a sound rule may restart every time by chance


class Setup(NamedTuple):
    """A method's defaults with its options laid over them. Each is a column of the table."""

    line_search: str
    c1: float | None  # None if the search does not use it
    c2: float | None
    restart: str


def setup_of(entrant: Entrant, problem: Problem, gradient: bool) -> Setup:
    """It is read from the plan that the solver itself makes, so that the two cannot disagree."""
    method = entrant.method._definition
    given, jac = {"gtol": 0} | entrant.options, problem.jac if gradient else None
    arguments = read(method, problem.fun, problem.x0, (), jac, None, None, None, None, given)
    settings, policy = Plan(arguments).state.settings, policy_of(method, arguments.options)
    search = arguments.options.get("line_search", policy.line_search)
    restarts = ["powell"] if settings.powell else []
    if settings.period:
        restarts.append(f"every {settings.period if 'restart' in arguments.options else 'n'}")
    c1 = None if search == "exact" else settings.c1
    c2 = settings.c2 if c1 and SEARCHES[search].uses_slopes else None
    return Setup(search, c1, c2, " and ".join(restarts) or "never")


def _warn(message: str) -> None:
    warnings.warn(message, OptimizeWarning, stacklevel=4)  # at the line that called `compare`


def warn_of_unequal_setups(setups: dict[Entrant, Setup]) -> None:
    """Each rule should be run in the same ways as the others. `auto` is a peer, and not a rule."""
    described: dict[Entrant, dict[str, Any]] = {
        entrant: setup._asdict()
        | {name: bool(entrant.options.get(name)) for name in ("as_published", "rescale")}
        for entrant, setup in setups.items()
        if entrant.is_cg_rule
    }
    ways = defaultdict(set)
    for entrant, way in described.items():
        ways[entrant.method].add(tuple(way.values()))
    if len(set(map(frozenset, ways.values()))) < 2:
        return
    first = next(iter(described.values()))
    names = [name for name in first if any(way[name] != first[name] for way in described.values())]
    labels = defaultdict(list)
    for entrant, way in described.items():
        labels[", ".join(f"{name}={way[name]!r}" for name in names)].append(entrant.label)
    groups = "; ".join(f"{text} for {', '.join(them)}" for text, them in labels.items())
    _warn(
        f"These rules differ in more than their formulas: {groups}. "
        "To compare the formulas alone, give every rule the same options."
    )


def warn_of_unused_rules(entrants: Iterable[Entrant], table: "pandas.DataFrame") -> None:
    """A restart goes down the gradient, so a broken rule can still solve most problems."""
    for entrant in entrants:
        if entrant.is_ours and isinstance(entrant.method._definition.rule, UsersRule):
            runs = table[table["method"] == one_line(entrant.label)]
            restarts, iterations = runs["nrestart"].sum(), runs["nit"].sum()
            if iterations >= FEWEST_ITERATIONS and restarts >= NEARLY_ALL * iterations:
                _warn(
                    f"{entrant.label} restarted in {restarts:,} of its {iterations:,} iterations, "
                    "so its rows measure steepest descent and not its formula. Check that the "
                    "formula is finite and that its direction leads downhill."
                )
