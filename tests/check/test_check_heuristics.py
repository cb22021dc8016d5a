"""Cases that a check gets wrong, or finds dear, without one of its rules of thumb."""

import families
import numpy as np
import pytest
from landscapes import MANY, Landscape, analytic, chain, either_way, error, saddle
from support import main_methods, over

import scipy_cgx as cgx

two_methods = over([cgx.auto, cgx.spdy])


@pytest.mark.parametrize(
    ("family", "method", "has_jac", "mean_calls"),
    [
        (families.decays, cgx.auto, True, 60),
        (families.activation, cgx.auto, False, 550),
        (families.idle_rate, cgx.auto, False, 250),
        (families.noisy_valley, cgx.auto, True, 100),
        (families.noisy_chain, cgx.auto, True, 70),
        (families.noisy_chain, cgx.spdy, True, 75),
        (families.rare_jumps, cgx.spdy, False, 300),
        (families.lopsided_saddle, cgx.auto, False, 200),
        (families.saddle_on_a_bound, cgx.auto, False, 170),
        (families.hinges, cgx.auto, False, 160),
        (families.entropies, cgx.auto, False, 700),
        (families.boxed, cgx.auto, True, 30),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_a_family_is_solved(family, method, has_jac, mean_calls):
    calls = []
    for seed in range(6):
        problem, is_solved = family(np.random.default_rng(seed))
        result = problem.solve(method, has_jac)
        assert is_solved(result), seed
        calls.append(result.nfev)
    assert np.mean(calls) <= mean_calls


def test_a_rate_that_is_idle_at_first_does_not_cross_its_pole():
    draws = [families.idle_rate(np.random.default_rng(seed)) for seed in range(30)]
    results = [(problem.solve(cgx.auto), is_solved) for problem, is_solved in draws]
    assert all(is_solved(result) for result, is_solved in results)
    assert np.mean([result.nfev for result, _ in results]) <= 60


@main_methods
def test_a_saddle_is_no_success_for_want_of_an_iteration_to_leave_it(method):
    assert saddle(2).but(x0=[0.5, 0.5]).solve(method, maxiter=0).reason == "maxiter"


@two_methods
@either_way
def test_a_minimiser_that_lies_between_two_floats(method, has_jac):
    """f falls to 0 there, so its own rounding is no guide to what is left."""
    rest = 1 / np.arange(3, 6) / 7
    problem = Landscape(
        lambda x: 1e9 * np.sum((x - 1e9 - rest) ** 2),
        lambda x: 2e9 * (x - 1e9 - rest),
        1e9 + rest + 1e-5,
        1e9 + rest,
    )
    result = problem.solve(method, has_jac)
    assert result.success and error(result, problem) < 1e-6


@two_methods
@either_way
@pytest.mark.parametrize("side", [1, -1])
def test_a_start_at_a_minimiser_on_the_edge_of_the_domain(method, has_jac, side):
    problem = Landscape(
        lambda x: 1 + (x[0] - 1) ** 2 if side * (x[0] - 1) >= 0 else np.nan,
        lambda x: 2 * (x - 1),
        [1.0],
        1,
    )
    result = problem.solve(method, has_jac)
    assert result.success and error(result, problem) < 1e-7


@two_methods
@either_way
@pytest.mark.parametrize("n", [3, MANY])
def test_a_variable_all_but_on_its_bound_predicts_no_more_than_the_box_allows(method, has_jac, n):
    problem = Landscape(
        lambda x: np.sum(np.cosh(x)), np.sinh, np.full(n, 3 + 1e-15), 3, [(3, 9)] * n
    )
    result = problem.solve(method, has_jac)
    assert result.success and error(result, problem) < 1e-12
    assert result.nit <= 1


@two_methods
@pytest.mark.parametrize("cubic", [-0.3, 0.3])
@pytest.mark.parametrize("level", [0, 100])
def test_a_noise_dominated_slope_makes_no_bound_active(method, cubic, level):
    problem = analytic(
        lambda x: level + (x[0] - 1) ** 2 - x[1] ** 2 + cubic * x[1] ** 3,
        [1, 0],
        [1, 1],
        [(-9, 9), (0, 1)],
    )
    result = problem.solve(method, False)
    assert result.success and error(result, problem) < 1e-4


@two_methods
def test_an_inflection_in_one_variable_of_many_is_left(method):
    def fun(x):
        return 2 + 4 * x[0] ** 3 + 3 * x[0] ** 4 + np.sum((x[1:] - 1) ** 2)

    result = method(fun, np.append(0.0, np.ones(MANY - 1)))
    assert result.success and result.fun == pytest.approx(1, abs=1e-8)


def test_the_hessian_is_not_measured_far_from_the_minimiser():
    n = 40
    problem = chain(n).restated(1e-12)  # its gradient is small from the start
    result = problem.solve(cgx.spdy, False, history=True)
    assert result.success and result.history["nfev"][1] < n * n / 2


@either_way
def test_scales_that_the_first_gradient_hides_are_measured_later(has_jac):
    curvatures = np.geomspace(1, 1e14, 12)
    problem = Landscape(
        lambda x: 1 + curvatures @ x**2 / 2, lambda x: curvatures * x, 1 / curvatures, 0
    )
    result = problem.solve(cgx.auto, has_jac)
    assert result.success and result.fun < 1 + 1e-10 and result.nfev < (600 if has_jac else 6000)
