"""With no tolerance given, success means a local minimiser as far as f can show, in any units."""

import numpy as np
import pytest
from landscapes import (
    MANY,
    Landscape,
    analytic,
    chain,
    cooling,
    either_way,
    error,
    fitted,
    saddle,
    valley,
)
from support import PAPERS, main_methods, over, random_quadratic

import scipy_cgx as cgx

some_methods = over([cgx.auto, cgx.spdy, cgx.smr])


def named(cases):
    return pytest.mark.parametrize("case", cases.values(), ids=list(cases))


def spread(n, decades):
    return 10 ** np.random.default_rng(n).uniform(-decades, decades, n)


# Units and origins


@main_methods
@either_way
@named(
    {
        "small f": {"factor": 1e-14},
        "large f": {"factor": 1e14},
        "small x": {"units": 1e-9},
        "large x": {"units": 1e9},
        "offset f": {"level": 1e5},
        "offset x": {"origin": np.array([3e4, -700, 2e5])},
    }
)
def test_units_and_origins_do_not_change_the_answer(method, has_jac, case):
    fit = cooling().restated(**case)
    result = fit.solve(method, has_jac)
    assert result.success and error(result, fit, case.get("units", 1)) < 1e-4


@either_way
@pytest.mark.parametrize("factor", [1e-11, 1, 1e11])
@pytest.mark.parametrize("n", [4, 20, MANY])
@pytest.mark.parametrize("start", [0, 1e-10, 1])
def test_auto_finds_each_variables_scale(has_jac, factor, n, start):
    units = spread(n, 7)
    problem = chain(n, start).restated(factor, units=units)
    result = problem.solve(cgx.auto, has_jac)
    assert result.success and error(result, problem, units) < 1e-3
    assert result.nfev < (100 + 10 * n if has_jac else 200 * n)


@pytest.mark.parametrize("n", [1000, 70_000])
def test_a_few_variables_in_other_units_are_found_among_very_many(n):
    units = np.where(np.arange(n) % 400 == 7, 1e8, 1.0)
    problem = chain(n, 1.0).restated(1e-8, units=units)
    result = problem.solve(cgx.auto)
    assert result.success and error(result, problem, units) < 1e-2 and result.nfev < 200


@over(PAPERS)
@either_way
@pytest.mark.parametrize("n", [3, MANY])
def test_in_extreme_units_a_papers_method_is_right_or_says_that_it_is_not(method, has_jac, n):
    units = np.where(np.arange(n) == 1, 1e9, 1.0)
    problem = chain(n, 1.0).restated(units=units)
    result = problem.solve(method, has_jac, maxfun=600 if has_jac else 50 * n)
    assert error(result, problem, units) < 1e-3 if result.success else result.status in (1, 2)


@some_methods
@either_way
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_units_of_f_do_not_matter_to_many_variables(method, has_jac, factor):
    problem = chain(MANY).restated(factor)
    result = problem.solve(method, has_jac)
    assert result.success and error(result, problem) < 1e-3


@main_methods
@either_way
@pytest.mark.parametrize("n", [3, MANY])
def test_a_start_at_the_minimiser_is_a_prompt_success(method, has_jac, n):
    problem = chain(n).but(x0=chain(n).best + 1e-11).restated(1e9, units=1e-3)
    result = problem.solve(method, has_jac)
    assert result.success and error(result, problem, 1e-3) < 1e-6
    assert result.nfev < (60 if has_jac else 55 * n)


@some_methods
@either_way
def test_a_far_start_does_not_make_a_rough_answer_seem_good(method, has_jac):
    problem = analytic(lambda x: 1e-10 * np.sum(np.exp(x) - 3 * x), [50.0, 2.0], np.log(3))
    result = problem.solve(method, has_jac)
    assert result.success and error(result, problem) < 2e-4


T = np.linspace(0, 1, 30)


@either_way
@pytest.mark.parametrize("scatter", [1e-3, 1e-10])
@named(
    {
        "two decays": (
            lambda p: p[0] * np.exp(-400 * p[1] * T) + p[2] * np.exp(-400 * p[3] * T),
            [3, 0.004, 2, 0.015],
        ),
        "slow uptake": (lambda p: p[0] * (1 - np.exp(-800 * p[1] * T)), [240, 5e-4]),
        "activation": (lambda p: p[0] * np.exp(-p[1] / (290 + 50 * T)), [4e8, 6000]),
        "trend in years": (lambda p: np.polyval(p, 1990 + 30 * T), [0.01, -39, 38_000]),
        "dose": (lambda p: p[0] / (1 + (p[1] / 10 ** (4 * T - 9)) ** p[2]), [900, 3e-7, 1.2]),
    }
)
def test_ill_conditioned_regressions_are_solved_to_several_digits(has_jac, scatter, case):
    model, truth = case
    fit = fitted(model, truth, truth * np.array([1.2, 0.9, 0.8, 1.1])[: len(truth)], scatter)
    result = fit.solve(cgx.auto, has_jac)
    assert result.success and result.x == pytest.approx(truth, rel=1e-4)
    assert result.nfev < (1000 if has_jac else 5000)


@pytest.mark.parametrize("n", [MANY, 400])
def test_many_variables_that_predict_little_alone_are_followed_down_together(n):
    def pull(u):
        return -np.diff(u, 2, prepend=0, append=0)

    load, grid = 1 / (n + 1) ** 2, np.arange(1, n + 1) / (n + 1)
    string = Landscape(
        lambda u: u @ (pull(u) / 2 - load), lambda u: pull(u) - load, grid, grid * (1 - grid) / 2
    ).restated(1e-8)
    result = string.solve(cgx.auto)
    assert result.success and error(result, string) < 1e-4


@some_methods
@either_way
@pytest.mark.parametrize("n", [5, MANY])
def test_only_the_free_variables_are_judged(method, has_jac, n):
    centre = np.cos(np.arange(n)) * 2
    problem = Landscape(
        lambda x: np.sum(np.cosh(x - centre)),
        lambda x: np.sinh(x - centre),
        np.full(n, 0.5),
        centre.clip(0, 1.5),
        [(0, 1.5)] * n,
    ).restated(1e-9, units=1e4)
    result = problem.solve(method, has_jac)
    assert result.success and error(result, problem, 1e4) < 1e-3


# SciPy's 1e-5


@main_methods
@either_way
@pytest.mark.parametrize("factor", [1, 1e4])
def test_the_gradient_is_below_1e_5_too_where_f_can_resolve_that(method, has_jac, factor):
    fit = cooling().restated(factor)
    result = fit.solve(method, has_jac)
    assert result.reason == "gtol" and abs(fit.jac(result.x)).max() <= 1e-5


@main_methods
@either_way
def test_where_f_cannot_resolve_1e_5_the_success_has_its_own_reason_and_costs_little_more(
    method, has_jac
):
    fit = cooling().restated(1e16)
    result = fit.solve(method, has_jac)
    assert (result.status, result.reason) == (0, "minimum") and "not precise" in result.message
    assert result.nfev < 3 * cooling().solve(method, has_jac).nfev


@main_methods
@pytest.mark.parametrize("n", [3, MANY])
@pytest.mark.parametrize("option", ["gtol", "tol"])
def test_a_tolerance_costs_no_calls_for_checking(method, n, option):
    result = saddle(n).solve(method, history=True, **{option: 1e-5})
    assert result.reason == "gtol" and result.fun == pytest.approx(1)  # it is the saddle
    assert (result.history["gnorm"][:-1] > 1e-5).all()
    at_rest = saddle(n).but(x0=result.x).solve(method, **{option: 1e-5})
    assert (at_rest.success, at_rest.nfev) == (True, 1)


@main_methods
def test_ftol_and_as_published_are_not_checked_either(method):
    at_rest = saddle(2).but(x0=[0.5, 0.5])
    options = {"ftol": 1e-9} if method is cgx.auto else {"as_published": True}
    result = at_rest.solve(method, **options)
    assert (result.success, result.nfev, result.fun) == (True, 1, 1)


@main_methods
@pytest.mark.parametrize("n", [3, MANY])
def test_a_small_gradient_will_do_if_the_budget_leaves_no_room_to_check(method, n):
    problem = chain(n).but(x0=chain(n).best + 1e-9)
    result = problem.solve(method, maxfun=2)
    assert result.success and "not checked" in result.message and result.nfev <= 2
    assert "not checked" not in problem.solve(method).message
    assert problem.restated(1e9).solve(method, maxfun=2).reason == "maxfun"


@main_methods
def test_a_small_gradient_will_not_do_once_a_check_has_found_that_x_is_no_minimiser(method):
    problem = valley().restated(1e-12)
    for maxfun in range(12, problem.solve(method).nfev - 1, 2):
        assert problem.solve(method, maxfun=maxfun).reason == "maxfun"


@main_methods
def test_differences_that_are_lost_in_rounding_are_no_small_gradient(method):
    problem = chain(3).restated(level=1e13)
    for maxfun in range(1, 40):
        assert problem.solve(method, False, maxfun=maxfun).reason == "maxfun"


@main_methods
@either_way
def test_running_out_of_iterations_is_no_success_for_a_small_gradient(method, has_jac):
    result = valley().restated(1e-12).solve(method, has_jac, maxiter=3)
    assert (result.reason, result.nit) == ("maxiter", 3)


# Stationary points that are no minimisers


@main_methods
@either_way
@pytest.mark.parametrize("n", [2, 8, MANY])
def test_a_saddle_is_left(method, has_jac, n):
    result = saddle(n).solve(method, has_jac)
    assert result.success and result.fun < 1e-8


@pytest.mark.parametrize("n", [8, MANY, 2000])
@pytest.mark.parametrize("bounded", [False, True])
def test_a_saddle_is_left_in_any_units(n, bounded):
    problem = saddle(n).but(bounds=[(-5, 5)] * n if bounded else None)
    result = problem.restated(1e-9, units=1e5).solve(cgx.auto)
    assert result.success and result.fun < 1e-9 * 1e-8


@some_methods
@either_way
@named(
    {
        "maximum": (analytic(lambda x: np.sum(np.cos(x)), [0, 0]), -2),
        "product of two": (analytic(lambda x: (x[0] * x[1] - 3) ** 2, [0, 0]), 0),
        "product of three": (analytic(lambda x: (np.prod(x) + 1) ** 2, [0, 0, 0]), 0),
        "inflection on the way": (analytic(lambda x: 4 * x[0] ** 3 + 3 * x[0] ** 4, [0.7]), -1),
        "inflection at the start": (
            Landscape(
                lambda x: 2 + 4 * x[0] ** 3 + 3 * x[0] ** 4 + x[1] ** 2,
                lambda x: [12 * x[0] ** 2 * (1 + x[0]), 2 * x[1]],
                [0, 1],
            ),
            1,
        ),
        "quartic saddle": (
            analytic(lambda x: x[0] ** 2 - 3 * x[1] ** 4 + 2 * x[1] ** 6, [1, 0]),
            -1,
        ),
        "on a bound": (
            analytic(lambda x: (x[0] - 1) ** 2 - x[1] ** 2, [0, 0], bounds=[(-9, 9), (-2, 0)]),
            -4,
        ),
        "tail of a well": (analytic(lambda x: -np.exp(-x @ x), [3.5, -3]), -1),
        "plateau": (analytic(lambda x: 1 - np.exp(-x @ x), [3.5, -3]), 0),
    }
)
def test_a_point_without_slope_is_left_if_f_falls_beyond_it(method, has_jac, case):
    problem, lowest = case
    result = problem.solve(method, has_jac)
    assert result.success and result.fun == pytest.approx(lowest, abs=1e-8)


@some_methods
@either_way
def test_leaving_a_saddle_keeps_to_max_step(method, has_jac):
    result = saddle(2).solve(method, has_jac, max_step=0.05, return_all=True)
    assert result.success and result.fun < 1e-8
    assert np.linalg.norm(np.diff(result.allvecs, axis=0), axis=1).max() <= 0.05 * (1 + 1e-9)


# Minima that are flat, or not unique


@some_methods
@either_way
@named(
    {
        "quartic": (analytic(lambda x: np.sum((x - [0, 2]) ** 4), [1, 3]), 0),
        "eighth power": (analytic(lambda x: 1 + np.sum((x - [0, 2]) ** 8), [1, 3]), 1),
        "at the origin": (analytic(lambda x: x @ (x * [1, 7]), [2, -1]), 0),
        "ring": (analytic(lambda x: (x @ x - 2) ** 2, [2, 0.5, 1]), 0),
        "raised ring": (analytic(lambda x: 3 + (x @ x - 2) ** 2, [2, 0.5, 1]), 3),
        "line": (analytic(lambda x: 1 + (x[0] + 2 * x[1] - 3) ** 2, [4, 4]), 1),
        "softmax": (analytic(lambda x: np.log(np.sum(np.exp(x))) - x.mean(), [1, 0]), np.log(2)),
    }
)
def test_a_degenerate_minimum_is_a_success(method, has_jac, case):
    problem, lowest = case
    result = problem.solve(method, has_jac)
    assert result.success and result.fun == pytest.approx(lowest, abs=1e-8)
    assert result.nfev < 2000 and abs(result.x).max() < 1e3


@either_way
def test_a_minimum_at_infinity_is_a_success_once_f_shows_no_more(has_jac):
    result = analytic(lambda x: 1 + np.exp(-x[0]) + x[1] ** 2, [0, 1]).solve(cgx.auto, has_jac)
    assert result.success and result.fun < 1 + 1e-8 and result.nfev < 2000


@some_methods
@either_way
@pytest.mark.parametrize("level", [0.0, 3.0])
@pytest.mark.parametrize("n", [2, MANY])
def test_a_constant_is_at_its_minimum_everywhere(method, has_jac, level, n):
    result = Landscape(lambda x: level, np.zeros_like, np.arange(n)).solve(method, has_jac)
    assert result.success and list(result.x) == list(range(n))


@some_methods
@either_way
@pytest.mark.parametrize("n", [2, MANY])
def test_a_start_where_x_and_f_and_the_gradient_are_all_zero(method, has_jac, n):
    result = Landscape(lambda x: x @ x, lambda x: 2 * x, np.zeros(n)).solve(method, has_jac)
    assert result.success and abs(result.x).max() < 1e-7 and result.nfev < 60 * n


def underdetermined(n, widest=3):
    matrix = np.random.default_rng(0).standard_normal((n // 2, n)) * np.geomspace(1, widest, n)
    return Landscape(
        lambda x: np.sum((matrix @ x - 1) ** 2),
        lambda x: 2 * (matrix @ x - 1) @ matrix,
        np.zeros(n),
        np.linalg.pinv(matrix).sum(axis=1),
    )


@pytest.mark.parametrize("n", [20, MANY])
@pytest.mark.parametrize("gtol", [None, 1e-8])
def test_without_rescaling_a_run_stays_in_the_span_of_its_gradients(n, gtol):
    problem = underdetermined(n, 3000)
    kept, free = (problem.solve(cgx.auto, gtol=gtol, rescale=rescale) for rescale in (False, True))
    assert kept.success and free.success and max(kept.fun, free.fun) < 1e-9
    assert error(kept, problem) < 1e-6


@over(PAPERS)
@pytest.mark.parametrize("n", [8, MANY])
def test_of_many_exact_fits_a_papers_method_returns_that_of_least_norm(method, n):
    problem = underdetermined(n)
    result = problem.solve(method)
    assert result.success and error(result, problem) < 1e-5


# Gradients that are not quite right


@over([cgx.auto, cgx.spdy])
@named(
    {
        "halved": lambda g: g / 2,
        "tripled": lambda g: 3 * g,
        "single precision": lambda g: g.astype(np.float32),
        "biased": lambda g: g + 1e-7,
    }
)
def test_a_gradient_that_still_leads_to_the_minimiser_will_do(method, case):
    fit = cooling()
    result = fit.but(jac=lambda x: case(fit.jac(x))).solve(method)
    assert result.success and error(result, fit) < 1e-4


@main_methods
@pytest.mark.parametrize("factor", [1e-10, 1])
def test_a_gradient_that_vanishes_in_the_wrong_place_is_named(method, factor):
    problem = chain(3)
    shifted = problem.but(jac=lambda x: problem.jac(x + 0.2)).restated(factor)
    result = shifted.solve(method)
    assert result.reason == "gradient" and result.nfev < 1000


# What the check costs


@pytest.mark.parametrize("n", [2, 10, MANY, 300])
def test_checking_costs_at_most_about_n_gradients(n):
    fg, _, centre = random_quadratic(n, 10)
    checked, plain = (cgx.auto(fg, centre + 1, jac=True, gtol=gtol) for gtol in (None, 1e-5))
    assert checked.success and checked.nfev <= plain.nfev + (n + 5 if n < MANY else 40)
