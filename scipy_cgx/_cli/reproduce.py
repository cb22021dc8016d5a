"""The `reproduce` command."""

import argparse
import math
import sys
import warnings

from .. import bench
from . import outputs, scores
from .papers import PAPERS
from .text import say

_NO_LIMIT = 2**31 - 1  # no paper limits the calls


def run(arguments: argparse.Namespace) -> None:
    outputs.check(arguments.output, arguments.plot)
    paper = PAPERS[arguments.paper]
    experiment = paper.experiment(arguments.full)
    say(paper.CITATION)
    for note in experiment.notes:
        say(note)
    norm = "max" if experiment.norm == math.inf else f"{experiment.norm:g}"
    say(
        f"Problems: {len(experiment.problems)}. A run is solved when the gradient's "
        f"{norm}-norm is at most {experiment.gtol:g}, within {experiment.maxiter:,} iterations."
    )
    # Each method runs as its paper had it, and the notes above have said how.
    warnings.filterwarnings("ignore", "These rules differ")
    table = bench.compare(
        experiment.methods,
        experiment.problems,
        gtol=experiment.gtol,
        norm=experiment.norm,
        maxiter=experiment.maxiter,
        maxfun=_NO_LIMIT,
        output=arguments.output,
        progress=sys.stderr.isatty(),
    )
    scores.warn_of_errors(table)
    paper.report(table)
    if arguments.plot:
        outputs.save_profiles(table, paper.PLOTTED, arguments.plot)
