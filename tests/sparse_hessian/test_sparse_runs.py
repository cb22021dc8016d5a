"""Slow runs that find a sparse Hessian, or are told its pattern."""

import pickle
import sys

import numba
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, OptimizeWarning
from scipy.sparse.linalg import spsolve
from structures import STRUCTURES, Energy, laplacian, shuffled
from support import Recorded, random_quadratic, rosen_pair, run_python, solve

import scipy_cgx as cgx
from scipy_cgx._hessian.sparse import factor

FOUND = "A sparse Hessian was found"
both_stops = pytest.mark.parametrize("stop", [{"gtol": 1e-9}, {}], ids=["gtol", "default"])


def run(energy, bounds=None, x0=None, **options):
    return solve(cgx.auto, energy, energy.x0 if x0 is None else x0, bounds, **options)


def left_to_fall(energy, x, free=slice(None)):
    """By Newton's method, as a share of f."""
    f, g = energy(x)
    return g[free] @ spsolve(energy.hess(x).tocsr()[free][:, free], g[free]) / abs(f)


@both_stops
@pytest.mark.parametrize("name", STRUCTURES)
def test_each_structure_is_found_and_solved(name, stop):
    energy = Energy(STRUCTURES[name]())
    result = run(energy, **stop)
    assert result.success
    assert FOUND in result.message
    assert result.nfev <= 200 + result.hess_inv.measured * result.x.size
    assert left_to_fall(energy, result.x) < 1e-9


@pytest.mark.parametrize("name", ["band", "5 points", "dense rows"])
def test_the_variables_units_do_not_matter(name):
    matrix = STRUCTURES[name]()
    energy = Energy(matrix, 10 ** np.random.default_rng(0).uniform(-4, 4, matrix.shape[0]))
    result = run(energy)
    assert result.success
    assert result.nfev <= 200
    assert left_to_fall(energy, result.x) < 1e-9


def test_a_gradient_in_single_precision():
    energy = Energy(laplacian(600))
    result = solve(cgx.auto, lambda x: tuple(map(np.float32, energy(np.float32(x)))), energy.x0)
    assert result.success
    assert result.nfev <= 200
    assert left_to_fall(energy, result.x) < 1e-5


def test_a_start_where_the_hessian_is_indefinite():
    matrix = 100 * laplacian(1000)

    def wells(x):
        return x @ (matrix @ x) / 2 + np.sum((x * x - 1) ** 2) / 400, matrix @ x + (x**3 - x) / 100

    result = solve(cgx.auto, wells, np.full(1000, 0.01))
    assert result.success
    assert result.nfev <= 200
    assert result.x[500] == pytest.approx(1, abs=0.05)


def test_the_factor_spares_the_check_its_search_for_negative_curvature():
    energy = Energy(laplacian(600))
    assert run(energy).nfev <= run(energy, gtol=1e-9).nfev + 15


def test_scales_that_are_alike_take_few_rounds_however_many_the_variables():
    assert run(Energy(laplacian(20_000)), gtol=1e-8).nfev <= 95


def test_the_factor_does_not_pass_a_saddle_as_a_minimiser():
    energy = Energy(laplacian(600))

    def saddle(x):  # the last two variables keep a zero gradient, with curvatures of 5 and -1
        (f, g), (a, b) = energy(x[:-2]), x[-2:]
        g = np.r_[g, 2 * a + 3 * b + a**3, 2 * b + 3 * a + b**3]
        return f + a * a + b * b + 3 * a * b + (a**4 + b**4) / 4, g

    result = solve(cgx.auto, saddle, np.zeros(602))
    assert FOUND in result.message
    assert result.x[-1] * result.x[-2] == pytest.approx(-1)


@both_stops
def test_an_obstacle_is_met_in_a_few_stretches_and_never_crossed(stop):
    energy = Energy(laplacian(2000), c=1e-6)
    lower, upper = np.full(2000, -np.inf), np.full(2000, 0.1)
    lower[700] = upper[700] = 0.05
    recorded = Recorded(energy)
    result = solve(cgx.auto, recorded, energy.x0, Bounds(lower, upper), **stop)
    assert result.success
    assert result.nfev == len(recorded.points) <= 200
    assert all((lower <= x).all() and (x <= upper).all() for x in recorded.points)
    free = result.x < upper
    assert 100 < (~free).sum() < 1900
    assert (result.jac[~free & (lower < upper)] < 1e-9).all()
    assert left_to_fall(energy, result.x, free) < 1e-9


def test_variables_whose_gradient_is_zeroed_stay_where_they_are():
    energy, frozen = Energy(laplacian(600)), np.isin(np.arange(600), [100, 101, 450])

    def masked(x):
        f, g = energy(x)
        return f, np.where(frozen, 0.0, g)

    for hess in None, energy.hess:
        result = cgx.auto(masked, np.full(600, 0.25), jac=True, hess=hess, gtol=1e-9)
        assert result.success
        assert result.nfev <= 150
        assert (result.x[frozen] == 0.25).all()


def test_a_quick_run_pays_nothing_and_a_dense_one_two_probes():
    for condition, extra in (10.0, 0), (1e3, 2):
        recorded = Recorded(random_quadratic(200, condition)[0])
        result = solve(cgx.auto, recorded, np.zeros(200), gtol=1e-6)
        plain = solve(cgx.auto, recorded.function, np.zeros(200), gtol=1e-6, hess_sparsity=False)
        moved = np.count_nonzero(np.diff(recorded.points, axis=0), axis=1)
        assert (moved <= 2).sum() == extra
        assert result.nfev <= plain.nfev * (1.1 if extra else 1)  # the pause changes the rounding
        assert FOUND not in result.message


def test_a_grid_in_three_dimensions_is_soon_ruled_out():
    energy = Energy(laplacian(28, 28, 28))
    result, plain = run(energy, gtol=1e-11), run(energy, gtol=1e-11, hess_sparsity=False)
    assert 80 < plain.nfev >= result.nfev - 6
    assert FOUND not in result.message


def test_a_factor_beyond_the_limit_is_not_formed(monkeypatch):
    monkeypatch.setattr(factor, "MOST_ENTRIES", 20_000)
    result = run(Energy(laplacian(45, 70)), gtol=1e-9)
    assert result.success
    assert FOUND not in result.message


def test_measuring_stops_where_it_does_not_pay(caplog):
    x0 = np.tile([-1.2, 1.0], 100)
    with caplog.at_level("DEBUG", "scipy_cgx.check"):
        result = solve(cgx.auto, rosen_pair, x0, gtol=1e-6)
    assert result.success
    assert result.nfev <= 1.1 * solve(cgx.auto, rosen_pair, x0, gtol=1e-6, hess_sparsity=False).nfev
    assert 0 < caplog.text.count("Hessian found") <= 30


def test_nothing_is_measured_again_once_f_can_show_no_more(caplog):
    with caplog.at_level("DEBUG", "scipy_cgx.check"):
        run(Energy(laplacian(600)), gtol=0, maxfun=160)
    assert 0 < caplog.text.count("Hessian found") <= 2


@pytest.mark.parametrize(
    "option",
    [{"memory": 0}, {"rescale": False}, {"preconditioner": np.ones(600)}, {"hess_sparsity": False}],
    ids=lambda option: next(iter(option)),
)
def test_what_turns_the_search_off(option):
    recorded = Recorded(Energy(laplacian(600)))
    solve(cgx.auto, recorded, np.zeros(600), gtol=1e-9, maxfun=150, **option)
    assert np.count_nonzero(np.diff(recorded.points, axis=0), axis=1).min() > 500


def test_a_budget_for_storage_turns_the_search_off_unless_it_is_asked_for():
    energy = Energy(laplacian(600))
    assert FOUND not in run(energy, memory=3, maxfun=150).message
    assert FOUND in run(energy, memory=3, hess_sparsity="auto").message
    assert FOUND in run(energy, maxcor=30).message


@pytest.mark.parametrize("form", [lambda m: m, lambda m: m.toarray() != 0, sparse.triu])
def test_a_declared_pattern_serves_for_a_mesh(form):
    energy = Energy(shuffled(laplacian(8, 150)))
    result = run(energy, gtol=1e-9, hess_sparsity=form(energy.matrix))
    assert result.success
    assert "measured on 'hess_sparsity'" in result.message
    assert result.nfev <= 70


def test_a_wrong_pattern_is_dropped_with_a_warning_and_the_answer_is_right():
    energy = Energy(shuffled(laplacian(200)))
    with pytest.warns(OptimizeWarning, match=r"'hess_sparsity' is dropped.*entry at \(\d+, \d+\)"):
        result = run(energy, hess_sparsity=laplacian(200))
    assert result.success
    assert left_to_fall(energy, result.x) < 1e-8


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        (sparse.eye(5), ValueError, r"shape \(3, 3\), not \(5, 5\)"),
        (np.ones(3), ValueError, r"shape \(3, 3\), not \(3,\)"),
        ("banded", ValueError, "'auto', False or a matrix"),
        (object(), TypeError, "'auto', False or a matrix"),
    ],
)
def test_a_bad_pattern_is_refused_before_any_call(given, error, words):
    with pytest.raises(error, match=words):
        solve(cgx.auto, pytest.fail, np.zeros(3), hess_sparsity=given)


def test_a_pattern_that_cannot_be_used_is_not_ignored_in_silence():
    with pytest.warns(OptimizeWarning, match="'hess_sparsity' is ignored"):
        solve(cgx.auto, rosen_pair, np.zeros(3), hess_sparsity=np.eye(3), memory=0)


@both_stops
@pytest.mark.parametrize("upper", [None, 0.15])
def test_a_run_resumes_exactly_from_any_budget(upper, stop):
    energy = Energy(laplacian(400))
    bounds = upper and Bounds(-np.inf, upper)
    whole = run(energy, bounds, **stop)
    assert FOUND in whole.message
    budgets = [{"maxfun": k} for k in range(59, whole.nfev, 5)]
    for budget in budgets + [{"maxiter": k} for k in range(whole.nit - 12, whole.nit, 2)]:
        part = pickle.dumps(dict(run(energy, bounds, **stop, **budget), hess_inv=None))
        assert b"scipy_cgx" not in part
        part = pickle.loads(part)
        assert part["nfev"] <= budget.get("maxfun", np.inf)
        rest = run(energy, bounds, part["x"], resume=part, **stop)
        assert (rest.nfev, rest.nit, rest.fun) == (whole.nfev, whole.nit, whole.fun), budget
        np.testing.assert_array_equal(rest.x, whole.x)


@pytest.mark.parametrize("last_call", [62, 66, 72, 78, 80])
def test_an_exception_propagates_and_its_partial_result_resumes(last_call):
    energy, calls = Energy(laplacian(600)), iter(range(last_call))

    def failing(x):
        if next(calls, None) is None:
            raise MemoryError
        return energy(x)

    with pytest.raises(MemoryError) as caught:
        solve(cgx.auto, failing, energy.x0)
    part = caught.value.partial_result
    rest = run(energy, x0=part.x, resume=part)
    assert rest.success
    assert rest.nfev <= 150


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_without_the_address_space_for_a_factor_the_run_goes_on_in_silence():
    code = """
        import os, resource, numpy as np, scipy_cgx as cgx
        from structures import Energy, laplacian
        os.dup2(1, 2)
        energy = Energy(laplacian(150, 150))
        cgx.auto(energy, energy.x0, jac=True, maxiter=3)
        for megabytes in 15, 25, 40, 60, 100, 170, 400:
            with open("/proc/self/statm") as file:
                used = int(file.read().split()[0]) * resource.getpagesize()
            resource.setrlimit(resource.RLIMIT_AS, (used + megabytes * 2**20, -1))
            result = cgx.auto(energy, energy.x0, jac=True, gtol=0, maxiter=150)
            print(result.fun < 0, "Hessian" in result.message)
    """
    assert run_python(code).splitlines() == ["True False"] * 6 + ["True True"]


def test_the_callback_sees_each_iteration_once_and_only_evaluated_points():
    recorded, seen = Recorded(Energy(laplacian(600))), []
    bounds = Bounds(0, 0.3)
    result = solve(cgx.auto, recorded, np.zeros(600), bounds, lambda x: seen.append(x), gtol=1e-9)
    assert len(seen) == result.nit
    assert {x.tobytes() for x in seen} <= {x.tobytes() for x in recorded.points}


def test_a_jitted_objective_makes_the_same_run():
    @numba.njit
    def string(x):
        f, g = 0.0, 2 * x - 1e-5
        for i in range(x.size):
            g[i] -= (x[i - 1] if i else 0.0) + (x[i + 1] if i + 1 < x.size else 0.0)
            f += x[i] * (g[i] - 1e-5) / 2
        return f, g

    native = solve(cgx.auto, string, np.zeros(500), gtol=1e-9)
    through_python = solve(cgx.auto, lambda x: string(x), np.zeros(500), gtol=1e-9)
    assert native.nfev == through_python.nfev < 100
    np.testing.assert_array_equal(native.x, through_python.x)
