"""One function for each table of the performance page."""

import functools
import sys
import timeit
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import scipy_cgx as cgx

from ..benchmarks.common import meters, new_process, small_fits, small_kernels, springs
from ..benchmarks.common.default_call import PAPERS as FIVE_PAPERS
from ..benchmarks.common.quartic import Quartic, value_and_gradient
from ..benchmarks.common.solvers import AUTO, PAPERS, PEERS, Solve, installed
from ..markdown import duration, print_table

OWN_TIME_ITERATIONS = 100
SMALL_SOLVES = 10  # in one timing


def _rounds(n: int, asked: int | None) -> int:
    return asked or (50 if n <= 10_000 else 3)


def _solve_timer(problem: Quartic, solver: str, **options: Any) -> Callable[[], float]:
    solve = problem.prepare(solver, **options)

    def seconds_to_solve() -> float:
        seconds, result = meters.timed(solve)
        problem.require_solved(solver, result)
        return seconds

    return seconds_to_solve


def whole_solves(sizes: Sequence[int], rounds: int | None, plot: Path) -> None:
    """Whole-solve time of auto and the papers' methods beside the peers, and its plot."""
    from .plot import save_times  # the other reports do without matplotlib

    peers = installed(PEERS)
    solvers, times = [*AUTO, *FIVE_PAPERS, *peers], {}
    for n in sizes:
        problem = Quartic(n)
        measures = {solver: _solve_timer(problem, solver) for solver in solvers}
        times[n] = meters.best_of(_rounds(n, rounds), measures)

    columns = [f"n = {n:,}" for n in sizes]
    print_table(
        "Best whole-solve time",
        ["Solver", *columns],
        ([solver, *(duration(times[n][solver]) for n in sizes)] for solver in solvers),
    )
    print_table(
        "The peer's time over ours: above 1, ours is faster",
        ["Ours", "Peer", *columns],
        (
            [ours, peer, *(times[n][peer] / times[n][ours] for n in sizes)]
            for ours in (*AUTO, *FIVE_PAPERS)
            for peer in peers
        ),
    )
    save_times(times, plot)


def _small_row(ours: Solve, theirs: Solve, rounds: int) -> list[object]:
    results = ours(), theirs()  # this compiles
    if failures := [result.message for result in results if not result.success]:
        raise RuntimeError(f"A small fit failed: {failures[0]}")
    timers = {s: functools.partial(timeit.timeit, s, number=SMALL_SOLVES) for s in (ours, theirs)}
    best = meters.best_of(rounds, timers)
    calls = (result.nfev for result in results)
    return [*calls, duration(best[ours] / SMALL_SOLVES), best[theirs] / best[ours]]


def small(rounds: int) -> None:
    """Whole solves of small fits beside L-BFGS-B, at default options and with a tolerance."""
    print_table(
        "Best whole-solve time of auto, and L-BFGS-B's time over it",
        ["Fit", "Stop", "Objective", "Calls", "L-BFGS-B's calls", "Time", "Times as fast"],
        (
            [name, *way, *_small_row(ours, theirs, rounds)]
            for name, fit in small_fits.every_fit().items()
            for (way, ours), (_, theirs) in zip(
                fit.ways(cgx.auto), fit.ways("L-BFGS-B"), strict=True
            )
        ),
    )


def _own_timer(problem: Quartic, solver: str) -> Callable[[], float]:
    objective = meters.MeteredObjective(value_and_gradient)
    solve = problem.prepare(solver, objective.evaluate, OWN_TIME_ITERATIONS)

    def own_seconds_per_iteration() -> float:
        objective.reset()
        seconds, result = meters.timed(solve)
        return (seconds - objective.seconds) / result.nit

    return own_seconds_per_iteration


def own_time(sizes: Sequence[int], rounds: int | None) -> None:
    """Each paper's method's own time per iteration, over that of SciPy's CG."""
    solvers, times = ["SciPy-CG", *PAPERS], []
    for n in sizes:
        problem = Quartic(n)
        measures = {solver: _own_timer(problem, solver) for solver in solvers}
        times.append(meters.best_of(_rounds(n, rounds), measures))
    print_table(
        f"Time per iteration outside the objective, in at most {OWN_TIME_ITERATIONS} iterations "
        "(in brackets, over that of SciPy's CG)",
        ["Solver", *(f"n = {n:,}" for n in sizes)],
        (
            [solver, *(f"{duration(t[solver])} ({t[solver] / t['SciPy-CG']:.3f})" for t in times)]
            for solver in solvers
        ),
    )


def default_time(sizes: Sequence[int], rounds: int | None) -> None:
    """The default auto's own time per call on a chain of springs, beside libLBFGS and L-BFGS-B."""
    solvers = list(filter(springs.is_installed, springs.SOLVERS))
    if "libLBFGS" not in solvers:
        print("Not installed, so left out: libLBFGS (pip install pylbfgs)", file=sys.stderr)
    times = [
        meters.best_of(
            rounds or springs.rounds(n),
            {name: functools.partial(springs.own_seconds_per_call, name, n) for name in solvers},
        )
        for n in sizes
    ]
    print_table(
        f"Time per call outside the objective, in {springs.CALLS} calls (in brackets, over auto's)",
        ["Solver", *(f"n = {n:,}" for n in sizes)],
        (
            [solver, *(f"{duration(t[solver])} ({t[solver] / t['auto']:.2f})" for t in times)]
            for solver in solvers
        ),
    )


def memory(sizes: Sequence[int], solvers: Sequence[str]) -> None:
    """Peak memory, in vectors of n doubles."""

    def peak(solver: str, n: int) -> float:
        solve = Quartic(n).prepare(solver, maxiter=meters.ITERATIONS_TO_PEAK)
        return meters.peak_vectors(solve, n)[0]

    print_table(
        f"Peak vectors in at most {meters.ITERATIONS_TO_PEAK} iterations, with the returned "
        "gradient, without x0 and the objective's data",
        ["Solver", *(f"n = {n:,}" for n in sizes)],
        ([solver, *(peak(solver, n) for n in sizes)] for solver in solvers),
    )


def threads(sizes: Sequence[int], rounds: int | None) -> None:
    """The gain from threads=2."""

    def row(solver: str, n: int) -> list[object]:
        problem = Quartic(n)
        measures = {count: _solve_timer(problem, solver, threads=count) for count in (1, 2)}
        best = meters.best_of(_rounds(n, rounds), measures)
        return [solver, n, duration(best[1]), duration(best[2]), best[1] / best[2]]

    print_table(
        "Best whole-solve time; the objective stays on one thread",
        ["Solver", "n", "threads=1", "threads=2", "Gain"],
        (row(solver, n) for solver in AUTO for n in sizes),
    )


def kernels(rounds: int) -> None:
    """Beta and the line search's interpolation alone, beside NumPy, Python and SciPy."""
    cases = {
        f"`smr`'s beta, n = {n:,}": {
            code: small_kernels.betas("smr", n, code) for code in small_kernels.BETA_CODES
        }
        for n in (10, 10_000)
    } | {
        f"The minimiser of a {model}": {
            code: small_kernels.interpolations(model, code)
            for code in small_kernels.INTERPOLATION_CODES
        }
        for model in small_kernels.MODELS
    }

    def rows(name: str) -> list[list[object]]:
        timers = {
            code: functools.partial(timeit.timeit, repeated, number=1)
            for code, repeated in cases[name].items()
        }
        best = meters.best_of(rounds + 1, timers)  # the first round compiles
        return [
            [name, code, duration(seconds / small_kernels.REPEATS), seconds / best["numba"]]
            for code, seconds in best.items()
        ]

    print_table(
        "Best time of one call",
        ["Kernel", "Code", "Time", "Over numba's"],
        (row for name in cases for row in rows(name)),
    )


def _process_seconds(code: str) -> float:
    return meters.timed(lambda: new_process.run(code))[0]


def warm_start(rounds: int) -> None:
    """A new process that imports and solves Rosenbrock, with a warm cache, beside SciPy's."""
    programs = new_process.FIRST_SOLVE
    new_process.run(programs["auto"])  # fills the cache
    measures = {name: functools.partial(_process_seconds, code) for name, code in programs.items()}
    best = meters.best_of(rounds, measures)
    print_table(
        "A new process imports and solves Rosenbrock, with a warm cache",
        ["Solver", "Best time", "Over SciPy's"],
        ([name, duration(seconds), seconds / best["SciPy-CG"]] for name, seconds in best.items()),
    )


def cold_start(rounds: int) -> None:
    """A new process that imports and solves Rosenbrock with an empty cache, and so compiles."""
    run = functools.partial(new_process.run_with_cold_cache, new_process.FIRST_SOLVE["auto"])
    print_table(
        "A new process imports, compiles and solves Rosenbrock",
        ["Run", "Time"],
        ([i + 1, duration(meters.timed(run)[0])] for i in range(rounds)),
    )


def scaling(sizes: Sequence[int], solvers: Sequence[str]) -> None:
    """One whole solve at each size, to show that time and memory are linear in n."""

    def row(solver: str, n: int) -> list[object]:
        problem = Quartic(n)
        solve = problem.prepare(solver)
        # Tracing costs microseconds an iteration, which is nothing at the sizes this is for.
        vectors, (seconds, result) = meters.peak_vectors(lambda: meters.timed(solve), n)
        problem.require_solved(solver, result)
        each = seconds / result.nit
        times = duration(seconds), duration(each), each / n * 1e9
        return [solver, n, result.nit, *times, vectors, vectors * 8 * n / 1e9]

    times = "Time", "Per iteration", "Per iteration and variable, ns"
    print_table(
        "One whole solve, the objective's time included",
        ["Solver", "n", "Iterations", *times, "Peak vectors", "Peak, GB"],
        (row(solver, n) for solver in solvers for n in sizes),
    )
