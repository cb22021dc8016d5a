"""The default stop's weak spots: a very weak direction, a kink, and the cost of an easy problem."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import linprog, minimize

import scipy_cgx as cgx

from .benchmarks.common.solvers import Vector
from .markdown import print_table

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


def lennard_jones(x: Vector) -> tuple[float, Vector]:
    atoms = x.reshape(-1, 3)
    gaps, itself = atoms[:, None] - atoms, np.eye(len(atoms))
    squares = np.sum(gaps**2, axis=-1) + itself
    sixths = (1 - itself) / squares**3
    pulls = 24 * (sixths - 2 * sixths**2) / squares
    return 2 * np.sum(sixths**2 - sixths), np.sum(pulls[..., None] * gaps, axis=1).ravel()


def cost_of_relaxing(atoms: int, seed: int) -> float:
    """Our calls over L-BFGS-B's, to take a slightly shaken cluster back to its minimum."""
    random, lattice = np.random.default_rng(seed), 1.1 * np.indices((4, 4, 4)).reshape(3, -1).T
    x = lattice[np.argsort(np.sum((lattice - 1.6) ** 2, axis=1), kind="stable")[:atoms]].ravel()
    x = minimize(lennard_jones, random.normal(x, 0.1), jac=True, method="L-BFGS-B").x
    x0 = random.normal(x, 0.03)
    ours = minimize(lennard_jones, x0, jac=True, method=cgx.auto)
    return ours.nfev / minimize(lennard_jones, x0, jac=True, method="L-BFGS-B").nfev


def report_easy_problems(sizes: Sequence[int], draws: int) -> None:
    def row(atoms: int) -> list[object]:
        ratios = [cost_of_relaxing(atoms, seed) for seed in range(draws)]
        return [atoms, 3 * atoms, f"{np.median(ratios):.1f}", f"{max(ratios):.1f}"]

    print_table(
        f"auto's calls over L-BFGS-B's, in {draws} relaxations of a cluster of atoms",
        ["Atoms", "Variables", "Median", "Worst"],
        map(row, sizes),
    )


if __name__ == "__main__":
    report_weak_directions((100, 101, 300, 1000, 10_000), 20)
    report_kinks(30)
    report_easy_problems((13, 30, 38), 10)
