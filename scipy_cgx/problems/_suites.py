"""Each paper's problems, in the order of its tables, and our choice of CUTEst's."""

import math
import numbers

from numpy.typing import ArrayLike

from . import _cutest
from ._catalogue import FORMULAS, get, names, takes
from ._problem import Problem


def _smr() -> list[Problem]:
    """Table 1 of Mohamed, Mamat, Mohamad and Rivaie (2016)."""
    starts: dict[str, list[ArrayLike]] = {
        "three_hump": [(1, -1), (-1, 1), (-2, 2), (2, -2)],
        "six_hump": [8, -8, 10, -10],
        "goldstein_price": [(2, -2), (5, -5), (10, -10), (13, -13)],
        "himmelblau": [10, 50, 100, 200],
        "rosenbrock": [13, 16, 20, 30],
        "denschnb": [5, 8, 13, 25],
        "beale": [2, 5, 8, 10],
        "tridiagonal_1": [10, 12, 17, 20],
        "generalized_quartic": [10, 50, 100, 200],
        "diagonal_4": [10, 50, 100, 200],
    }
    return [
        get(name, n, x0)
        for name in starts
        for n in (2, 4, 10, 100, 500, 1000)
        if takes(FORMULAS[name], n)
        for x0 in starts[name]
    ]


def _ras() -> list[Problem]:
    """Table 2 of Mohamed, Mahali, Izzati, Alov and Aizam (2024), then Table 1's last row."""
    return [
        get("three_hump", 2, 0.2),
        get("zettl", 2, 0),
        get("six_hump", 2, 2),
        get("leon", 2, 0.9),
        get("trecanni", 2, 1),
        get("booth", 2, 3),
        get("sum_squares", 4, 5),
        get("colville", 4, 6),
        get("sphere", 4, 100),
        get("beale", 2, 4),
        get("himmelblau", 2, 2),
        get("freudenstein_roth", 2, 7),
        get("rosenbrock", 2, 3),
        get("dixon_price", 2, 8),
        get("powell", 4, 0),  # as printed, it starts at its minimum
    ]


def _spdy() -> list[Problem]:
    """Tables 1 and 2 of Salem and Abbo (2011)."""
    rows = [
        "trigonometric",
        "rosenbrock",
        "white_holst",
        "perturbed_quadratic",
        "diagonal_2",
        "hager",
        "generalized_tridiagonal_2",
        "powell",
        "bd1",
        "maratos",
        "qp2",
        "partial_perturbed_quadratic",
        "almost_perturbed_quadratic",
        "tridiagonal_perturbed_quadratic",
        "engval1",
    ]
    return [get(name, n) for n in (100, 1000) for name in rows]


def _hybrid() -> list[Problem]:
    """Table 1 of Al-Bayati and Chilmerane (2005).

    The starts are the standard ones: the appendix differs from them for Powell and Beale.
    """
    rows = {
        4: ["powell", "oren_spedicato", "cubic", "shallow", "cantrell"],
        100: ["oren_spedicato", "beale", "cubic", "recip", "strait", "sum_quartics"],
        500: ["strait", "shallow", "recip", "sum_quartics"],
    }
    return [get(name, _whole_blocks(name, n)) for n in rows for name in rows[n]]


def _cgbb() -> list[Problem]:
    """Belloufi and Benzine (2013) give sizes but no list, so: the other papers' functions."""
    sizes = (2, 10, 30, 50, 70, 100, 300, 500, 700, 900, *range(1000, 10_001, 1000))
    problems = []
    for name in names():
        if name in ("cubic", "leon"):  # other names for white_holst
            continue
        if FORMULAS[name].is_scalable:
            fitted = [_whole_blocks(name, n) for n in sizes]
            problems += [get(name, n) for n in fitted if takes(FORMULAS[name], n)]
        else:
            problems.append(get(name))
    return problems


def _whole_blocks(name: str, n: int) -> int:
    return n - n % FORMULAS[name].block


_PAPERS = {"smr": _smr, "ras": _ras, "spdy": _spdy, "cgbb": _cgbb, "hybrid": _hybrid}
CUTEST = {"cutest": "unconstrained", "cutest-bounded": "bounded"}
SUITES = (*_PAPERS, *CUTEST)


def suite(name: str, *, max_n: float = math.inf) -> list[Problem]:
    """The problems of a suite that have at most `max_n` variables.

    "smr", "ras", "spdy", "cgbb" and "hybrid" are the runs of the papers. The CGBB paper does not
    list its problems. Its suite is every function of the other four, from the standard start, at
    the paper's twenty sizes. Sizes are rounded down to whole blocks.

    "cutest" and "cutest-bounded" need the `cutest` extra, and a few minutes on first use.
    """
    if not isinstance(name, str) or name not in SUITES:
        raise ValueError(f"unknown suite {name!r}; the choices are {', '.join(SUITES)}")
    if not (isinstance(max_n, numbers.Real) and float(max_n) >= 1):
        raise ValueError(f"'max_n' must be a number that is at least 1, not {max_n!r:.60}")
    if name in CUTEST:
        sizes = _cutest.listed(CUTEST[name])
        return _cutest.load([problem for problem, n in sizes.items() if n <= max_n])
    return [problem for problem in _PAPERS[name]() if problem.n <= max_n]
