"""The `list` command."""

import argparse

from .. import methods, problems
from ..bench import _cg_descent
from ..bench._entrants import SCIPY_METHODS
from ..problems._cutest import listed
from ..problems._suites import CUTEST
from .papers import PAPERS
from .text import say


def run(_: argparse.Namespace) -> None:
    print("Methods (help(scipy_cgx.NAME) tells more)")
    for name, method in methods.items():
        print(f"  {name:10}{(method.__doc__ or '').splitlines()[0]}")
    print("\nSciPy's methods")
    say(" ".join(SCIPY_METHODS), indent="  ")
    print(f"\nWith pycgdescent\n  {_cg_descent.NAME}")
    print("\nSuites, which are also the papers that reproduce takes")
    for name, paper in PAPERS.items():
        print(f"  {name:10}{len(problems.suite(name)):3} runs  {paper.CITATION}")
    print("\nSuites from CUTEst, with sif2jax (cutest/NAME is any one problem)")
    for name, kind in CUTEST.items():
        print(f"  {name:16}{len(listed(kind))} {kind} problems")
    print("\nFunctions")
    say(" ".join(problems.names()), indent="  ")
