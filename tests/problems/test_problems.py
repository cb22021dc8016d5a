import math
import pickle
from collections import Counter
from math import atan, cos, exp, sin, sqrt

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares, minimize, rosen, rosen_der

from scipy_cgx import problems
from scipy_cgx.problems import Problem

# The textbook forms, one term at a time, as oracles for the vectorised and factored ones.
BLOCKS = {
    "three_hump": lambda a, b: 2 * a**2 - 1.05 * a**4 + a**6 / 6 + a * b + b**2,
    "six_hump": lambda a, b: (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2,
    "goldstein_price": lambda a, b: (
        (1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2))
        * (30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2))
    ),
    "zettl": lambda a, b: (a**2 + b**2 - 2 * a) ** 2 + 0.25 * a,
    "trecanni": lambda a, b: a**4 + 4 * a**3 + 4 * a**2 + b**2,
    "booth": lambda a, b: (a + 2 * b - 7) ** 2 + (2 * a + b - 5) ** 2,
    "colville": lambda a, b, c, d: (
        rosen([a, b])
        + 90 * (d - c**2) ** 2
        + (1 - c) ** 2
        + 10 * (b + d - 2) ** 2
        + (b - d) ** 2 / 10
    ),
    "rosenbrock": lambda a, b: rosen([a, b]),
    "shallow": lambda a, b: (a**2 - b) ** 2 + (1 - a) ** 2,
    "strait": lambda a, b: (a**2 - b) ** 2 + 100 * (1 - a) ** 2,
    **dict.fromkeys(
        ["white_holst", "cubic", "leon"], lambda a, b: 100 * (b - a**3) ** 2 + (1 - a) ** 2
    ),
    "himmelblau": lambda a, b: (a**2 + b - 11) ** 2 + (a + b**2 - 7) ** 2,
    "denschnb": lambda a, b: (a - 2) ** 2 + (a - 2) ** 2 * b**2 + (b + 1) ** 2,
    "beale": lambda a, b: sum(
        (y - a + a * b**k) ** 2 for k, y in enumerate([1.5, 2.25, 2.625], start=1)
    ),
    "tridiagonal_1": lambda a, b: (a + b - 3) ** 2 + (a - b + 1) ** 4,
    "diagonal_4": lambda a, b: 0.5 * a**2 + 50 * b**2,
    "freudenstein_roth": lambda a, b: (
        (-13 + a - b**3 + 5 * b**2 - 2 * b) ** 2 + (-29 + a + b**3 + b**2 - 14 * b) ** 2
    ),
    "bd1": lambda a, b: (a**2 + b**2 - 2) ** 2 + (exp(a - 1) - b) ** 2,
    "maratos": lambda a, b: a + 100 * (a**2 + b**2 - 1) ** 2,
    "recip": lambda a, b, c: (a - 5) ** 2 + b**2 + c**2 / (b - a) ** 2,
    "powell": lambda a, b, c, d: (
        (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4
    ),
    "cantrell": lambda a, b, c, d: (exp(a) - b) ** 4 + 100 * (b - c) ** 6 + atan(c - d) ** 4 + a**8,
}
# Term i of 1 to n, where x[0] and x[n + 1] are zero.
TERMS = {
    "sphere": lambda x, i, n: x[i] ** 2,
    "sum_squares": lambda x, i, n: i * x[i] ** 2,
    "oren_spedicato": lambda x, i, n: sum(i * j * (x[i] * x[j]) ** 2 for j in range(n + 1)),
    "sum_quartics": lambda x, i, n: (x[i] - i) ** 4,
    "perturbed_quadratic": lambda x, i, n: i * x[i] ** 2 + x[i] * sum(x) / 100,
    "almost_perturbed_quadratic": lambda x, i, n: i * x[i] ** 2 + (x[1] + x[n]) ** 2 / 100 / n,
    "partial_perturbed_quadratic": lambda x, i, n: (
        (i + (i == 1)) * x[i] ** 2 + sum(x[: i + 1]) ** 2 / 100
    ),
    "tridiagonal_perturbed_quadratic": lambda x, i, n: (
        (i < n) * i * x[i] ** 2 + (1 < i < n) * sum(x[i - 1 : i + 2]) ** 2
    ),
    "hager": lambda x, i, n: exp(x[i]) - sqrt(i) * x[i],
    "diagonal_2": lambda x, i, n: exp(x[i]) - x[i] / i,
    "trigonometric": lambda x, i, n: (
        (n - sum(map(cos, x[1:-1])) + i * (1 - cos(x[i])) - sin(x[i])) ** 2
    ),
    "generalized_quartic": lambda x, i, n: (i < n) * (x[i] ** 2 + (x[i + 1] + x[i] ** 2) ** 2),
    "generalized_tridiagonal_2": lambda x, i, n: (
        ((5 - 3 * x[i] - x[i] ** 2) * x[i] - x[i - 1] - 3 * x[i + 1] + 1) ** 2
    ),
    "qp2": lambda x, i, n: (x[i] ** 2 - sin(x[i]) if i < n else np.dot(x, x) - 100) ** 2,
    "engval1": lambda x, i, n: (i < n) * ((x[i] ** 2 + x[i + 1] ** 2) ** 2 - 4 * x[i] + 3),
    "dixon_price": lambda x, i, n: i * (2 * x[i] ** 2 - x[i - 1] if i > 1 else x[1] - 1) ** 2,
}
every_function = pytest.mark.parametrize("name", problems.names())


def at_each_small_size(name):
    found = []
    for n in range(1, 13):
        try:
            found.append(problems.get(name, n))
        except ValueError as error:
            assert f"not n = {n}" in str(error)
    assert found
    return found


def textbook_value(name, x):
    if name in BLOCKS:
        term = BLOCKS[name]
        return sum(term(*block) for block in x.reshape(-1, term.__code__.co_argcount))
    return sum(TERMS[name]([0, *x, 0], i, x.size) for i in range(1, x.size + 1))


@every_function
def test_value_and_gradient(name):
    rng = np.random.default_rng(0)
    for problem in at_each_small_size(name):
        for x in problem.x0, *rng.uniform(-2, 2, (3, problem.n)):
            assert problem.fun(x) == pytest.approx(textbook_value(name, x), rel=1e-11)
            slopes = [problem.fun(x + 1e-30j * e).imag / 1e-30 for e in np.eye(problem.n)]
            assert_allclose(problem.jac(x), slopes, atol=1e-13 * np.abs(slopes).max())


@every_function
def test_known_minimum_is_stationary_and_no_descent_goes_below_it(name):
    rng = np.random.default_rng(1)
    for problem in at_each_small_size(name)[:3]:
        if problem.x_min is not None:
            assert problem.fun(problem.x_min) == pytest.approx(problem.f_min, abs=1e-14)
            assert_allclose(problem.jac(problem.x_min), 0, atol=1e-12)
            assert problem.x_error(problem.x_min) == 0
        x0 = rng.uniform(-2, 2, problem.n)
        found = minimize(problem.fun, x0, jac=problem.jac, method="L-BFGS-B")
        assert found.fun >= (problem.f_min or 0) - 1e-12


@pytest.mark.parametrize("name", ["trigonometric", "generalized_tridiagonal_2", "qp2"])
def test_a_minimum_with_no_listed_minimiser_is_attained(name):
    problem = problems.get(name, 6)
    assert problem.x_min is None and math.isnan(problem.x_error(problem.x0))
    starts = np.random.default_rng(0).uniform(-1, 1, (20, 6))
    ends = [minimize(problem.fun, x0, jac=problem.jac, tol=1e-10).fun for x0 in starts]
    assert min(ends) == pytest.approx(problem.f_min)


@pytest.mark.parametrize(
    ("name", "f_min"), [("six_hump", -1.0316), ("zettl", -0.00379), ("goldstein_price", 3)]
)
def test_published_minima(name, f_min):
    assert problems.get(name).f_min == pytest.approx(f_min, rel=5e-4)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rosenbrock", 24.2),
        ("freudenstein_roth", 400.5),
        ("powell", 215),
        ("colville", 19192),
        ("white_holst", 749.0384),
    ],
)
def test_well_known_values_at_the_standard_start(name, value):
    problem = problems.get(name)
    assert problem.fun(problem.x0) == pytest.approx(value)


@pytest.mark.parametrize(
    ("name", "near"),
    [
        ("himmelblau", [3, 2, -2.8, 3.1, -3.8, -3.3, 3.6, -1.8]),
        ("six_hump", [-0.1, 0.7]),
        ("trecanni", [-2.1, 0]),
        ("bd1", [1, 1, -1.4, 0.1]),
        ("dixon_price", [1, 0.7, -0.6]),
    ],
)
def test_error_in_x_is_to_the_nearest_minimiser(name, near):
    problem = problems.get(name, x0=near)
    other = least_squares(problem.jac, near, xtol=1e-15, ftol=1e-15, gtol=1e-15).x
    assert np.linalg.norm(other - problem.x_min) > 1
    assert problem.x_error(other) < 1e-12
    assert problem.x_error(other + 0.01) == pytest.approx(0.01 * sqrt(problem.n))


@every_function
def test_far_points_overflow_in_silence(name):
    for problem in at_each_small_size(name):
        for far in 1e200, -1e200, np.inf, np.nan:
            x = np.full(problem.n, far)
            with np.errstate(all="raise"):
                value, gradient = problem.fun(x), problem.jac(x)
            assert not abs(value) < 1e150 or name == "trigonometric"
            assert gradient.shape == x.shape


@every_function
def test_pickles_and_takes_lists_of_integers(name):
    problem = problems.get(name)
    copy = pickle.loads(pickle.dumps(problem))
    x = list(range(1, problem.n + 1))
    assert copy.fun(x) == problem.fun(np.array(x, float))
    assert_array_equal(copy.jac(x), problem.jac(np.array(x, float)))
    assert repr(copy) == repr(problem)


def test_starts_are_tiled_and_cannot_be_moved():
    assert_array_equal(problems.get("rosenbrock", 4).x0, [-1.2, 1, -1.2, 1])
    assert_array_equal(problems.get("rosenbrock", 4, 13).x0, [13] * 4)
    assert_array_equal(problems.get("powell", x0=(1, 2)).x0, [1, 2, 1, 2])
    assert_array_equal(problems.get("diagonal_2", 4).x0, [1, 1 / 2, 1 / 3, 1 / 4])
    assert problems.get("sphere", x0=[1, 2, 3]).n == 3
    with pytest.raises(ValueError, match="read-only"):
        problems.get("sphere").x0[0] = 0


def test_the_text_of_a_start_tells_close_starts_apart():
    assert problems.get("rosenbrock", 100).start == "[-1.2 1]"
    x0 = np.arange(9.0)
    assert Problem("a", rosen, x0).start != Problem("a", rosen, x0 + (x0 == 8) * 1e-12).start


def test_suites():
    suites = {name: problems.suite(name) for name in ("smr", "ras", "spdy", "hybrid", "cgbb")}
    for suite in suites.values():
        assert len({(p.name, p.n, p.start) for p in suite}) == len(suite)
        assert all(np.isfinite(p.fun(p.x0)) for p in suite)
    assert Counter(p.n for p in suites["smr"]) == {2: 40} | dict.fromkeys(
        [4, 10, 100, 500, 1000], 28
    )
    assert [len(suites[name]) for name in ("smr", "ras", "spdy", "hybrid")] == [180, 15, 30, 15]
    assert [p.n for p in suites["hybrid"] if p.name == "recip"] == [99, 498]
    cgbb = suites.pop("cgbb")
    named = {p.name for suite in suites.values() for p in suite}
    assert named == set(problems.names())
    assert {p.name for p in cgbb} == named - {"cubic", "leon"}
    sizes = [p.n for p in cgbb if p.name == "rosenbrock"]
    assert (len(sizes), sizes[0], sizes[-1]) == (20, 2, 10_000)


def test_a_problem_of_ones_own():
    x0 = np.array([0.0, 1, 2])
    mine = Problem("mine", rosen, x0, jac=rosen_der, f_min=0, x_min=[1, 1, 1])
    x0[0] = 9
    assert (mine.n, mine.x0[0], mine.fun, mine.jac) == (3, 0, rosen, rosen_der)
    assert mine.x_error([1, 4, 5]) == 5
    bare = Problem("bare", rosen, [0, 0])
    assert (bare.jac, bare.bounds, bare.f_min, bare.x_min) == (None, None, None, None)


def test_a_joint_function_is_called_once_for_a_value_and_its_gradient():
    calls, buffer = [], np.empty(2)

    def both(x):
        calls.append(list(x))
        buffer[:] = rosen_der(x)
        return rosen(x), buffer

    problem, x = Problem("joint", both, [0, 0], jac=True), np.array([2.0, 3.0])
    assert problem.fun(x) == 101
    problem.jac(x)[:] = buffer[:] = 0
    assert list(problem.jac(x)) == [802, -200]
    x[0] = 0
    assert list(problem.jac(x)) == [-2, 600]
    assert calls == [[2, 3], [0, 3]]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: problems.get("rosenbrok"), "'rosenbrok'.*beale.*rosenbrock"),
        (lambda: problems.suite("SMR2"), "smr, ras, spdy, cgbb, hybrid"),
        (lambda: problems.get("rosenbrock", 3), "multiple of 2"),
        (lambda: problems.get("rosenbrock", 0), "positive"),
        (lambda: problems.get("booth", 4), "n = 2"),
        (lambda: problems.get("engval1", 1), "n >= 2"),
        (lambda: problems.get("sphere", 2.5), "integer"),
        (lambda: problems.get("sphere", 4, [1, 2, 3]), "x0 has 3"),
        (lambda: problems.get("sphere", 2, [1, 2, 3, 4]), "x0 has 4"),
        (lambda: problems.get("sphere", 2).fun([1, 2, 3]), r"shape \(2,\)"),
        (lambda: Problem(rosen, [0, 0], rosen_der), "name"),
        (lambda: Problem("a", [0, 0], rosen), "fun"),
        (lambda: Problem("a", rosen, [0, 0], jac="2-point"), "jac"),
        (lambda: Problem("a", rosen, [0, 0], jac=True).fun([0, 0]), r"\(value, gradient\)"),
        (lambda: Problem("a", rosen, [0, 0], bounds=[(0, 1), (1, 2)]), "outside.*variable 1"),
        (lambda: Problem("a", rosen, [0, 0], bounds=[(0, 1)] * 3), "number of bounds"),
        (lambda: problems.suite("ras", max_n="4"), "max_n"),
        (lambda: Problem("a", rosen, []), "x0"),
        (lambda: Problem("a", rosen, [[0, 0]]), "x0"),
        (lambda: Problem("a", rosen, [0, np.nan]), "x0 must be finite"),
        (lambda: Problem("a", rosen, np.array([0, 1j])), "x0 must be real"),
        (lambda: Problem("a", rosen, [0, 0], f_min="0"), "f_min"),
        (lambda: Problem("a", rosen, [0, 0], x_min=[1]), "x_min"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
