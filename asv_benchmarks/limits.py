"""Where the default stop can be wrong: along a very weak direction, and at a kink."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog, minimize

import scipy_cgx as cgx

from .markdown import print_table

Vector = NDArray[np.float64]
CURVATURES = 1e-10, 1e-12, 1e-14


def weak_direction(n: int, curvature: float, seed: int) -> Callable[[Vector], tuple[float, Vector]]:
    """A quadratic whose least value is 1. From x = 0 it falls by 1 along one random direction of
    this curvature, and the other curvatures are from 0.01 to 1."""
    random = np.random.default_rng([n, seed])
    weak, centre = random.normal(size=(2, n))
    weak /= np.linalg.norm(weak)
    others = 10 ** random.uniform(-2, 0, n)

    def both(x: Vector) -> tuple[float, Vector]:
        gap, rest = weak @ x - curvature**-0.5, x - centre - weak * (weak @ (x - centre))
        pull = others * rest
        along = curvature * gap - weak @ pull
        return 1 + rest @ pull + curvature * gap**2, 2 * (pull + along * weak)

    return both


def report_weak_directions(sizes: Sequence[int], draws: int) -> None:
    def found(n: int, curvature: float) -> int:
        objectives = (weak_direction(n, curvature, seed) for seed in range(draws))
        runs = (minimize(both, np.zeros(n), jac=True, method=cgx.auto) for both in objectives)
        return sum(bool(run.fun < 1.001) for run in runs)

    print_table(
        f"Runs of auto that find the weak direction, of {draws}",
        ["Variables", *(f"Curvature {curvature:g}" for curvature in CURVATURES)],
        ([n, *(found(n, curvature) for curvature in CURVATURES)] for n in sizes),
    )


def excess_at_a_kink(seed: int, has_gradient: bool) -> float | None:
    """Of a fit by least absolute deviations, relative to its minimum, if it is called a success."""
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 12))
    design, identity = random.normal(size=(5 * n, n)), np.eye(5 * n)
    y = design @ random.normal(size=n) + random.normal(size=5 * n)
    costs, signs = np.r_[np.zeros(n), np.ones(10 * n)], [(None, None)] * n + [(0, None)] * 10 * n
    least = linprog(costs, A_eq=np.c_[design, identity, -identity], b_eq=y, bounds=signs).fun
    jac = (lambda x: np.sign(design @ x - y) @ design) if has_gradient else None
    run = minimize(lambda x: abs(design @ x - y).sum(), np.zeros(n), jac=jac, method=cgx.auto)
    return run.fun / least - 1 if run.success else None


def report_kinks(draws: int) -> None:
    def row(has_gradient: bool) -> list[object]:
        found = (excess_at_a_kink(seed, has_gradient) for seed in range(draws))
        excesses = [excess for excess in found if excess is not None]
        worst = f"{max(excesses):.0e}" if excesses else ""
        return ["With" if has_gradient else "Without", len(excesses), worst]

    print_table(
        f"{draws} fits by least absolute deviations",
        ["A gradient", "Successes", "Worst relative excess of f"],
        map(row, (True, False)),
    )


if __name__ == "__main__":
    report_weak_directions((100, 101, 300, 1000, 10_000), 20)
    report_kinks(30)
