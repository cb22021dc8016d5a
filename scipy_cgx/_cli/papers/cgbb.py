"""CGBB against CG_DESCENT, PRP, FR and steepest descent."""

import importlib.util
from typing import Any

from ... import cgbb, fr, hz, problems, prp, steepest
from ...bench._summary import mean_ratios
from .. import scores
from ..scores import Table
from ..text import show
from .paper import Experiment, as_published, rival

CITATION = "Belloufi and Benzine (2013)"
PLOTTED = ("nit", "njev", "seconds")
# The paper draws profiles and prints no figures. It ranks steepest descent against CGBB alone.
_PRINTED_PLACES = ["1", "2", "3", "4", "below CGBB"]
_SAME_MINIMUM = 1e-3  # the paper compares two runs only if their values of f are this close
_MAXITER, _QUICK_MAXITER, _QUICK_N = 100_000, 1000, 50


def _hager_zhang() -> tuple[dict[str, Any], str]:
    if importlib.util.find_spec("pycgdescent"):
        return {"CG_DESCENT": ("CG_DESCENT", {"theta": 2})}, (
            "CG_DESCENT is pycgdescent's, with memory=0 and with theta=2, as in the method of 2005 "
            "that the paper cites."
        )
    return {"HZ": hz}, (
        "Our hz rule stands in for CG_DESCENT, since pycgdescent is not installed. "
        "For the real one, run `pip install pycgdescent`."
    )


def experiment(full: bool) -> Experiment:
    suite = problems.suite("cgbb")
    hager_zhang, which = _hager_zhang()
    notes = [
        "The paper does not list its problems: these are the other four papers' functions, at its "
        "sizes. Strong Wolfe searches (c2 = 0.1 is our choice) and no restarts, so a direction "
        "that is not downhill ends a run.",
        which,
    ]
    if not full:
        notes.append(
            f"This is a subset: n up to {_QUICK_N}, and fewer iterations. --full runs all "
            f"{len(suite)} with the paper's {_MAXITER:,}, which can take hours: add --output."
        )
    return Experiment(
        {
            "CGBB": as_published(cgbb),
            **hager_zhang,
            "PRP": rival(prp, of=cgbb),
            "FR": rival(fr, of=cgbb),
            "steepest": rival(steepest, of=cgbb),
        },
        [problem for problem in suite if full or problem.n <= _QUICK_N],
        notes,
        maxiter=_MAXITER if full else _QUICK_MAXITER,
    )


def report(table: Table) -> None:
    costs = [scores.by_problem(table, name) for name in ("nit", "njev", "seconds")]
    nit, values = costs[0], scores.by_problem(table, "fun")
    ratios = [mean_ratios(cost, "CGBB") for cost in costs]
    show(
        "Ours, beside the paper's ranking (it prints no figures). "
        "Ratios to CGBB are geometric means over the runs that both solved.",
        ["method", "paper's place", "solved", "iterations", "gradients", "time"],
        (
            [label, place, nit[label].count(), *(scores.ratio_text(r[label]) for r in ratios)]
            for label, place in zip(nit, _PRINTED_PLACES, strict=True)
        ),
    )
    is_comparable = values.sub(values["CGBB"], axis=0).abs() < _SAME_MINIMUM
    excess = nit.rsub(nit["CGBB"], axis=0).where(is_comparable).drop(columns="CGBB")
    show(
        f"The paper's test: runs that both solved, with values of f within {_SAME_MINIMUM:g}.",
        ["against", "CGBB took fewer iterations", "as many", "more"],
        zip(excess, (excess < 0).sum(), (excess == 0).sum(), (excess > 0).sum(), strict=True),
    )
