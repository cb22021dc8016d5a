"""Measure a figure of the performance page, and print it as Markdown."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..benchmarks.common.solvers import TRACEABLE
from ..benchmarks.common.springs import PAIRS
from . import reports

SIZES = [10, 1_000, 100_000, 1_000_000]
PLOT = Path(__file__).parents[2] / "docs" / "img" / "time.png"


def count(text: str) -> int:
    """A positive whole number, which may be written as 1e6."""
    number = float(text)
    if number < 1 or not number.is_integer():
        raise argparse.ArgumentTypeError(f"{text} is not a positive whole number")
    return int(number)


OPTIONS: dict[str, dict[str, Any]] = {
    "sizes": {"type": count, "nargs": "+", "metavar": "N", "help": "default: %(default)s"},
    "rounds": {"type": count, "help": "how often to repeat each timing"},
    "plot": {"type": Path, "help": "default: docs/img/time.png"},
    "solvers": {"choices": TRACEABLE, "nargs": "+", "metavar": "S", "help": "default: %(default)s"},
}

# Each command's report, and the options that it takes with their defaults.
COMMANDS: dict[str, tuple[Callable[..., None], dict[str, Any]]] = {
    "time": (reports.whole_solves, {"sizes": SIZES, "rounds": None, "plot": PLOT}),
    "small": (reports.small, {"rounds": 40}),
    "own-time": (reports.own_time, {"sizes": SIZES, "rounds": None}),
    "springs": (reports.default_time, {"sizes": list(PAIRS), "rounds": None}),
    "memory": (
        reports.memory,
        {"sizes": [10**7], "solvers": ["smr", "auto-0", "auto", "SciPy-CG"]},
    ),
    "kernels": (reports.kernels, {"rounds": 20}),
    "threads": (reports.threads, {"sizes": [10**6, 10**7], "rounds": None}),
    "warm-start": (reports.warm_start, {"rounds": 7}),
    "cold-start": (reports.cold_start, {"rounds": 3}),
    "scaling": (reports.scaling, {"sizes": [10**6, 10**7, 10**8], "solvers": ["auto-0"]}),
}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m asv_benchmarks.speed", description=__doc__)
    commands = parser.add_subparsers(required=True, title="figures")
    for name, (report, defaults) in COMMANDS.items():
        command = commands.add_parser(name, help=report.__doc__, description=report.__doc__)
        command.set_defaults(report=report)
        for option, default in defaults.items():
            command.add_argument(f"--{option}", default=default, **OPTIONS[option])
    options = vars(parser.parse_args(argv))
    options.pop("report")(**options)


if __name__ == "__main__":
    main()
