"""`minimize_many` beside a loop of L-BFGS-B and optimistix under `jax.vmap`, and its memory.

JAX uses every core that it may, so on Linux take its rows from a run under `taskset -c 0`.
"""

import argparse
import importlib.util
import tracemalloc
from collections.abc import Iterator, Sequence

import numpy as np

import scipy_cgx as cgx

from .benchmarks.common import decays, meters
from .markdown import duration, print_table

PEER = "A loop of L-BFGS-B, `gtol=1e-6`"
SLOW_SHARE = 10  # the slower ways get a tenth of the problems


def _times(count: int, rounds: int) -> Iterator[list[object]]:
    data, gtol = decays.readings(count), decays.GTOL
    few = data[: max(1, count // SLOW_SHARE)]
    ways = {
        PEER: decays.in_a_loop(few, "L-BFGS-B", gtol=gtol, ftol=0),
        "A loop of `auto`, `gtol=1e-6`": decays.in_a_loop(few, cgx.auto, gtol=gtol),
        "`minimize_many`, `gtol=1e-6`": decays.in_one_call(data, gtol=gtol),
        "`minimize_many`, default stop": decays.in_one_call(data),
        "`minimize_many`, default stop, `threads=2`": decays.in_one_call(data, threads=2),
    }
    if importlib.util.find_spec("optimistix"):
        for tolerance in "1e-6", "1e-8":
            name = f"optimistix's BFGS under `jax.vmap`, `rtol=atol={tolerance}`"
            ways[name] = decays.under_vmap(data, float(tolerance))
    found = {name: fit() for name, fit in ways.items()}  # this compiles
    timers = {name: lambda fit=fit: meters.timed(fit)[0] for name, fit in ways.items()}
    each = {name: t / len(found[name]) for name, t in meters.best_of(rounds, timers).items()}
    for name, x in found.items():
        met = np.mean(decays.gradient_norms(x, data[: len(x)]) <= gtol)
        yield [name, duration(each[name]), each[PEER] / each[name], f"{met:.1%}"]


def _memory(count: int) -> list[object]:
    data = decays.readings(count)
    tracemalloc.start()
    try:
        result = cgx.minimize_many(
            decays.misfit, decays.START, (decays.TIMES,), each=(data,), jac=True, gtol=decays.GTOL
        )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    held = sum(column.nbytes for column in result.values())
    return [count, data.nbytes / 1e6, held / 1e6, peak / 1e6, int(result.success.sum())]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m asv_benchmarks.many", description=__doc__)
    parser.add_argument("--problems", type=int, default=20_000)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--memory", type=int, nargs="*", default=[100_000, 1_000_000])
    options = parser.parse_args(arguments)
    print_table(
        f"{options.problems:,} fits",
        ["", "Time a fit", "Times as fast", "Gradient at most 1e-6"],
        _times(options.problems, options.rounds),
    )
    if options.memory:
        header = ["Problems", "Data, MB", "Results, MB", "Peak of the call, MB", "Solved"]
        print_table("Memory", header, map(_memory, options.memory))


if __name__ == "__main__":
    main()
