"""What the metric does for a run that proves slow, and what it must not do to one that is not."""

import functools
import itertools
import pickle

import numpy as np
import pytest
from scipy.optimize import Bounds, lsq_linear, minimize, nnls
from scipy.stats import ortho_group
from support import PAPERS, assert_same_run, over, random_quadratic, rosen_pair, stored

import scipy_cgx as cgx
from scipy_cgx._front.running import memory
from scipy_cgx._numba.intrinsics import call_at
from scipy_cgx._qp import active_set

OWN_RULES = [
    cgx.from_beta(lambda g, p, d: g @ (g - p) / (p @ p), "own beta"),
    cgx.from_direction(lambda g, p, d, y: g @ y / (d @ y) * d - g, "own direction"),
]


def squares(design, y):
    return lambda b: (np.sum((design @ b - y) ** 2) / 2, (design @ b - y) @ design)


@pytest.mark.parametrize("n", [20, 21, 60, 200, 201])
def test_an_ill_conditioned_quadratic_takes_about_the_calls_of_bfgs(n):
    fg, options = random_quadratic(n, 1e6)[0], {"gtol": 1e-4}
    result = cgx.auto(fg, np.zeros(n), jac=True, **options)
    peer = minimize(fg, np.zeros(n), jac=True, method="BFGS", options=options)
    assert result.success and result.nfev < 2 * peer.nfev + 100


def test_memory_grows_only_for_a_slow_run_and_never_beyond_a_given_one():
    def room(condition, **options):
        fg = random_quadratic(100, condition)[0]
        return stored(cgx.auto(fg, np.zeros(100), jac=True, gtol=1e-5, **options), "pairs.room")

    assert (room(10), room(1e6, memory=7)) == (40, 7) and room(1e6) > 100


def test_a_run_goes_on_if_there_is_no_room_to_grow(monkeypatch):
    def refuse(*_):
        raise MemoryError

    monkeypatch.setattr(memory, "allocate_block", refuse)
    result = cgx.auto(random_quadratic(60, 1e4)[0], np.zeros(60), jac=True, gtol=1e-5)
    assert result.success and stored(result, "pairs.room") == 40


@pytest.mark.parametrize("n", [50, 200])
def test_a_winding_valley_costs_about_what_a_short_memory_does(n):
    x0, options = np.tile([-1.2, 1], n // 2), {"jac": True, "gtol": 1e-6, "hess_sparsity": False}
    short = cgx.auto(rosen_pair, x0, memory=40, **options)
    assert cgx.auto(rosen_pair, x0, **options).nfev < 1.6 * short.nfev


def test_rounding_errors_outside_a_valleys_plane_are_not_blown_up():
    plane = ortho_group.rvs(100, random_state=0).reshape(50, 2, 100)

    def valleys(x):
        a, b = (plane @ x).T
        slopes = np.c_[400 * a * (a * a - b) + 2 * (a - 1), 200 * (b - a * a)]
        return np.sum(100 * (b - a * a) ** 2 + (1 - a) ** 2), np.tensordot(slopes, plane, 2)

    assert cgx.auto(valleys, [-1.2, 1] @ plane.sum(0), jac=True, gtol=1e-5).nfev < 80


@pytest.mark.parametrize("n", [100, 1000])
def test_a_diagonal_hessian_is_left_to_the_diagonal(n):
    weights, x0 = np.geomspace(1, 1e6, n), np.random.default_rng(0).normal(size=n)
    result = cgx.auto(lambda x: (x @ (weights * x) / 2, weights * x), x0, jac=True, gtol=1e-6)
    assert result.success and result.nfev < 75


@pytest.mark.parametrize("n", [6, 20, 21, 100, 200, 201, 400])
def test_of_a_flat_set_the_answer_is_the_nearest_to_the_start(n):
    generator = np.random.default_rng(n)
    design = generator.normal(size=(n // 2, n)) * 10 ** generator.uniform(-1.5, 1.5, n)
    y = design @ generator.normal(size=n)
    result = cgx.auto(squares(design, y), np.zeros(n), jac=True)
    assert result.success
    np.testing.assert_allclose(result.x, np.linalg.pinv(design) @ y, atol=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_the_step_in_a_box_is_the_models_minimiser(seed):
    generator, n = np.random.default_rng(seed), 2 + seed
    root, y = generator.normal(size=(n + 1, n)) + 2, 5 * generator.normal(size=n + 1)
    behind, ahead = -generator.random(n) * (generator.random(n) < 0.7), generator.random(n)
    space = np.zeros(active_set.doubles_for(n)).reshape(-1, n)
    vectors = space[2 * n :]
    space[:n], vectors[active_set.GRADIENT] = root.T @ root, -y @ root
    vectors[active_set.BEHIND], vectors[active_set.AHEAD] = behind, ahead
    call_at(active_set.BOX_QP.address, active_set.BoxQP(n, space.ctypes.data))
    expected = lsq_linear(root, y, (behind, ahead), "bvls").x
    np.testing.assert_allclose(vectors[active_set.STEP], expected, atol=1e-8)


@over([cgx.auto, cgx.smr])
@pytest.mark.parametrize("n", [20, 21, 120])
def test_amplitudes_of_similar_decays(method, n):
    t = np.linspace(0, 8, 150)
    design = np.exp(-t[:, None] / np.geomspace(0.02, 15, n))
    y = np.exp(-t / 0.3) + np.exp(-t / 2) + 0.01 * np.random.default_rng(n).normal(size=t.size)
    result = method(squares(design, y), np.zeros(n), jac=True, bounds=Bounds(0, np.inf))
    assert result.success and result.nfev < 800
    assert result.fun == pytest.approx(nnls(design, y, maxiter=10**5)[1] ** 2 / 2, rel=1e-7)


def test_the_diagonal_of_a_variable_on_an_active_bound_does_not_drift_to_zero():
    n, generator = 600, np.random.default_rng(0)
    weights, centre = np.geomspace(1, 1e3, n), generator.normal(size=n)

    def chain(x):
        stretch = np.diff(x)
        pull = np.diff(stretch / np.sqrt(1e-6 + stretch**2), prepend=0, append=0)
        f = weights @ (x - centre) ** 2 / 2 + np.sqrt(1e-6 + stretch**2).sum()
        return f, weights * (x - centre) - pull

    options = {"bounds": Bounds(0, 1), "gtol": 0, "maxiter": 150, "memory": 10}
    result = cgx.auto(chain, np.zeros(n), jac=True, **options)
    assert result.state["vectors"][int(stored(result, "rows.diagonal"))].min() > 1e-11


# A CG rule


@over(PAPERS + OWN_RULES)
@pytest.mark.parametrize("bounds", [None, Bounds(-0.5, np.inf)], ids=["free", "box"])
def test_a_slow_rule_goes_on_in_the_metric(method, bounds):
    fg, hessian, _ = random_quadratic(30, 1e5)
    result = method(fg, np.zeros(30), jac=True, bounds=bounds)
    best = cgx.auto(fg, np.zeros(30), jac=True, bounds=bounds, gtol=1e-8)
    assert result.success and result.nfev < 500 and result.x == pytest.approx(best.x, abs=1e-4)
    assert result.rescaled_at > 0 and f"From iteration {result.rescaled_at} " in result.message
    np.testing.assert_allclose(result.hess_inv @ hessian, np.eye(30), atol=0.02)


@over(PAPERS + OWN_RULES)
def test_a_slow_rule_builds_its_metric_on_a_users_preconditioner(method):
    fg, hessian, centre = random_quadratic(30, 1e5)
    result = method(fg, np.zeros(30), jac=True, preconditioner=1 / hessian.diagonal())
    assert result.success and result.nfev < 800 and result.rescaled_at
    np.testing.assert_allclose(result.x, centre, atol=1e-4)


@over(PAPERS)
@pytest.mark.parametrize("options", [{"rescale": False}, {"as_published": True}], ids=str)
def test_an_unpreconditioned_rule_says_what_would_help(method, options):
    result = method(random_quadratic(30, 1e5)[0], np.zeros(30), jac=True, maxiter=25, **options)
    assert result.rescaled_at is None and "rescale=True may be faster" in result.message


def test_a_users_rule_takes_the_steps_of_the_built_in_one_in_the_metric_too():
    options = {
        "jac": True,
        "maxiter": 15,
        "return_all": True,
        "restart": "never",
        "line_search": "exact",
    }
    fg = random_quadratic(30, 1e3)[0]
    runs = [method(fg, np.zeros(30), **options) for method in (cgx.hs, OWN_RULES[1])]
    assert runs[0].rescaled_at == runs[1].rescaled_at < 10
    np.testing.assert_allclose(runs[0].allvecs, runs[1].allvecs, atol=1e-6)


@over([cgx.auto, cgx.smr, cgx.hybrid])
@pytest.mark.parametrize(("n", "bounds"), [(50, None), (50, Bounds(-0.5, 2)), (250, None)])
def test_a_run_resumes_exactly_as_its_metric_grows(method, n, bounds):
    fg, options = random_quadratic(n, 1e4)[0], {"jac": True, "bounds": bounds}
    whole = method(fg, np.zeros(n), **options)
    for maxiter in 5, 6, 7, 22, 39, 41, 45:
        part = pickle.loads(pickle.dumps(method(fg, np.zeros(n), maxiter=maxiter, **options)))
        assert_same_run(method(fg, part.x, resume=part, **options), whole)


@pytest.mark.parametrize(
    ("first", "second", "maxiter"),
    [(*pair, k) for pair in itertools.permutations([{}, {"gtol": 1e-7}]) for k in (3, 20)],
    ids=str,
)
def test_a_rule_resumes_under_another_stop(first, second, maxiter):
    fg, _, centre = random_quadratic(30, 100)
    part = cgx.smr(fg, np.zeros(30), jac=True, maxiter=maxiter, **first)
    rest = cgx.smr(fg, part.x, jac=True, resume=part, **second)
    assert rest.success and rest.x == pytest.approx(centre, abs=1e-4)
    assert rest.rescaled_at is not None


@over([cgx.auto, cgx.smr, cgx.hybrid])
@pytest.mark.parametrize("bounds", [None, Bounds(-0.2, 5)], ids=["free", "box"])
def test_a_problem_small_enough_to_interpret_gets_the_diagonality_probe(method, bounds):
    weights = np.geomspace(1, 1e4, 21)
    result = method(
        lambda x: (weights @ (x - 1) ** 2 / 2 + 1, weights * (x - 1)),
        np.linspace(0, 4, 21),
        jac=True,
        bounds=bounds,
        maxiter=25,
    )
    assert stored(result, "check.diagonal_probes") and stored(result, "pairs.may_scale")
    assert result.fun < 1.5


@pytest.mark.parametrize("method", [cgx.auto, cgx.smr, cgx.spdy], ids=str)
@pytest.mark.parametrize("bounds", [None, [(-1, 1)] * 12], ids=["free", "box"])
@pytest.mark.parametrize("jac", [True, None], ids=["gradient", "none"])
def test_a_metric_that_rounding_has_spoilt_is_forgotten(method, bounds, jac):
    fg = random_quadratic(12, condition=1e4)[0]
    run = functools.partial(method, fg if jac else lambda x: fg(x)[0], jac=jac, bounds=bounds)
    part = run(np.zeros(12), maxiter=10)
    part.state["vectors"][int(stored(part, "rows.pairs")) :] = np.nan
    resumed = run(part.x, resume=part)
    assert resumed.success and resumed.x == pytest.approx(run(np.zeros(12)).x, abs=1e-4)
