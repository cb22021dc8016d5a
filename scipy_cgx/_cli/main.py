"""Reading the arguments, and turning a user's mistake into one line."""

import argparse
import math
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from scipy.optimize import OptimizeWarning

from .._searches import SEARCHES
from . import compare, compile, listing, reproduce
from .outputs import PLOT_SUFFIXES
from .papers import PAPERS

_USER_ERROR, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141  # as argparse and the shells have them


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(message)


def _add_outputs(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help=f"save the performance profile ({', '.join(PLOT_SUFFIXES)})",
    )
    command.add_argument(
        "--output",
        type=Path,
        metavar="FILE",
        help="add each run to this CSV file as it ends, and skip the runs that it already holds",
    )


def _add_compare_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("methods", nargs="+", metavar="METHOD", help="ours, SciPy's or CG_DESCENT: see list")
    add(
        "--problems",
        nargs="+",
        required=True,
        metavar="NAME",
        help="suites, functions or CUTEst problems, as in: spdy rosenbrock:1000 cutest/BARD",
    )
    add("--max-n", type=int, default=math.inf, metavar="N", help="leave out a suite's larger ones")
    add(
        "--as-published",
        action="store_true",
        default=None,
        help="give each of our rules its paper's search and restarts; the stopping rule is shared",
    )
    add("--line-search", choices=SEARCHES, help="give each of our rules this search")
    add("--c1", type=float, help="and this constant of sufficient decrease")
    add("--c2", type=float, help="and this constant of curvature")
    add(
        "--restart",
        type=lambda word: int(word) if word.isdecimal() else word,
        help="and this restart: powell, never, or a period in iterations",
    )
    add("--gtol", type=float, help="a run is solved when the gradient's norm is this (1e-6)")
    add("--norm", type=float, help="the order of that norm, or inf (2)")
    add("--maxiter", type=int, metavar="N", help="iterations allowed to a run (20000)")
    add(
        "--cost",
        choices=("nfev", "njev", "nit", "seconds", "cpu_seconds"),
        default="nfev",
        help="what the summary and the profile measure (nfev)",
    )
    add("--workers", type=int, metavar="N", help="processes to use, or -1 for all cores (1)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="python -m scipy_cgx",
        description="Compare nonlinear conjugate-gradient methods, and rerun their papers.",
        allow_abbrev=False,  # or each new flag could break someone's script
    )
    commands = parser.add_subparsers(title="commands", required=True)

    def add_command(name: str, run: object, summary: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(run=run)
        return command

    add_command("list", listing.run, "name the methods, suites and functions")

    command = add_command("compare", compare.run, "run methods on problems under one stopping rule")
    _add_compare_arguments(command)
    _add_outputs(command)

    command = add_command("reproduce", reproduce.run, "rerun a paper's experiment as published")
    command.add_argument("paper", choices=PAPERS)
    command.add_argument(
        "--full",
        action="store_true",
        help="run the whole experiment where the default is a part of it (smr, cgbb)",
    )
    _add_outputs(command)

    add_command("compile", compile.run, "fill the cache of compiled code ahead of the first solve")
    return parser


def _complain(message: object) -> None:
    print("scipy_cgx:", *str(message).split(), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    arguments = argparse.Namespace()
    try:
        arguments = _parser().parse_args(argv)
        with warnings.catch_warnings(action="default", category=OptimizeWarning):
            warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
            arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader has had enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit
        return _PIPE_CLOSED
    except (ValueError, OSError, MemoryError, ModuleNotFoundError) as error:
        _complain(f"error: {error}")
        return _USER_ERROR
    except KeyboardInterrupt:
        advice = "With --output, the same command goes on from the finished runs."
        _complain(f"interrupted. {advice}" if "output" in arguments else "interrupted")
        return _INTERRUPTED
    return 0
