"""`result.hess_inv`. The oracles are exact Hessians, NumPy's arrays and the dense BFGS formula."""

import copy
import pickle
import tracemalloc
import weakref
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import (
    LbfgsInvHessProduct,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
)
from scipy.sparse.linalg import aslinearoperator, cg
from support import run_python

import scipy_cgx as cgx

HESSIAN = np.array([[40.0, 3, 1], [3, 9, 2], [1, 2, 0.7]])
INVERSE = np.linalg.inv(HESSIAN)
V, WIDE = np.array([1.0, -2, 3]), np.arange(6.0).reshape(2, 3)


def bowl(x0=V, **options):
    options = {"jac": lambda x: HESSIAN @ x} | options
    return cgx.auto(lambda x: x @ HESSIAN @ x / 2, x0, **options)


def springs(n, **options):
    def energy(x):
        stretch = np.diff(x, prepend=0, append=0)
        return stretch @ stretch / 2 + weights @ x**2 / 2, weights * x - np.diff(stretch)

    weights = np.geomspace(0.01, 100, n)
    return cgx.auto(energy, np.cos(np.arange(n)), jac=True, **options)


@pytest.fixture(scope="module", params=["measured", "estimated"])
def inverse(request):
    found = bowl(gtol=None if request.param == "measured" else 1e-5).hess_inv
    assert request.param in repr(found)
    return found


# In the place of SciPy's two types

AS_AN_ARRAY = """
np.diag(H); np.diag(H, 1); np.diagonal(H); H.diagonal(); H.diagonal(-1); np.trace(H); H.trace()
H @ V; V @ H; H @ [1, 2, 3]; [1, 2, 3] @ H; WIDE @ H @ WIDE.T; H @ H; H @ V[:, None]; -H @ V
H @ (1j * V); H @ np.ones((2, 3, 4)); np.ones((2, 4, 3)) @ H; H.dot(V); V.dot(H); H.dot(2)
np.dot(H, V); np.dot(WIDE, H); np.dot(H, 2); np.matmul(V, H); np.einsum("ij,j", H, V)
H[0]; H[-1, 1]; H[1][2]; H[:, 1]; H[1, 1:]; H[:2, :2]; H[[0, 2], [1, 1]]; H[V > 0]; H[..., 0]
H[np.int64(1), 0]; H[None]; H[True]; list(H); len(H); H.shape; H.ndim; H.size; np.shape(H)
2 * H; H * 2; np.float64(2) * H; np.array(2) * H; H / 4; H / np.outer(V, V); 1 / H; H * 1j
H * HESSIAN; HESSIAN * H; V[:, None] * H * V; np.multiply(H, V); H * H; H**2; +H; abs(H)
H + 1; 1 + H; H - H.T; HESSIAN - H; (H + H.T) / 2; H > 0; 0 >= H; H == H; H != 0; (2 * H)[0, 1]
np.sqrt(np.diag(2 * H)); np.sqrt(abs(H)); np.isfinite(H).all(); np.add.reduce(H); np.sum(H, axis=0)
np.linalg.inv(H); np.linalg.eigvalsh(H); np.linalg.cholesky(H); np.linalg.solve(H, V)
np.linalg.det(H); np.linalg.multi_dot([V, H, V]); scipy.linalg.inv(H); np.linalg.norm(x=H)
H.T; H.transpose(); np.transpose(H); np.block([[H, H]]); np.stack((H, H)); np.atleast_2d(H)
H.copy(); H.tolist(); H.astype("f4"); H.ravel(); H.reshape(9); H.max(); H.sum(0); H.round(2)
np.array(H); np.asarray(H, "f4"); np.allclose(H, H); scipy.sparse.csr_array(WIDE) @ H
H @ scipy.sparse.csr_array(WIDE.T); np.random.default_rng(0).multivariate_normal(V, H)
"""


@pytest.mark.parametrize("line", AS_AN_ARRAY.strip().splitlines())
def test_it_does_what_an_array_does(line, inverse):
    for expression in line.split("; "):
        ours, numpys = (
            np.asarray(eval(expression, globals(), {"H": each}))
            for each in (inverse, inverse.todense())
        )
        assert (ours.shape, ours.dtype) == (numpys.shape, numpys.dtype), expression
        assert_allclose(ours, numpys, rtol=1e-9, err_msg=expression)


def test_it_does_what_an_operator_does(inverse):
    matrix, other = inverse.todense(), aslinearoperator(HESSIAN)
    assert type(matrix) is np.ndarray and isinstance(inverse, LbfgsInvHessProduct)
    for product in inverse.matvec, inverse.rmatvec, inverse.H.dot, inverse:
        assert_allclose(product(V), matrix @ V)
        assert_allclose(product([1, 0, 0]), matrix[0])
    assert_allclose(inverse.matmat(WIDE.T), matrix @ WIDE.T)
    assert_allclose((2 * inverse).todense(), 2 * matrix)
    assert_allclose((inverse @ other + inverse) @ V, matrix @ (HESSIAN @ V + V))
    assert_allclose((inverse - other * inverse) @ V, matrix @ V - HESSIAN @ matrix @ V)
    assert_allclose(cg(HESSIAN, V, M=inverse, atol=0)[0], INVERSE @ V, rtol=1e-3)


@pytest.mark.parametrize("expression", ["H * V", "2 * H * V", "V * H", "H * [1, 2, 3]"])
def test_a_star_beside_a_vector_is_refused(expression, inverse):
    with pytest.raises(TypeError, match="hess_inv @ vector"):
        eval(expression, globals(), {"H": inverse})


AS_L_BFGS_BS = """
H * V; V * H; H * HESSIAN; H**2 * V; H**0 * V; (H + H) * V; (H - 3 * H) * V; (H + K) / 2 * V
H * H * V; (H @ H) * V; (H * K).T * V; V * (H * K); (H + K)**3 * V; -H.T * V; H.dot(K) * V
"""


def test_swapped_callers_of_l_bfgs_b_get_the_algebra_of_scipys_operators():
    with cgx.swap():
        h, k = (minimize(rosen, V, method="L-BFGS-B", tol=tol).hess_inv for tol in (None, 1))
    scipys = {"H": aslinearoperator(h.todense()), "K": aslinearoperator(k.todense())}
    for expression in AS_L_BFGS_BS.strip().replace("\n", "; ").split("; "):
        ours, theirs = (eval(expression, globals(), each) for each in ({"H": h, "K": k}, scipys))
        assert_allclose(ours, theirs, rtol=1e-9, err_msg=expression)
    assert_allclose(pickle.loads(pickle.dumps(h + 2 * k)) * V, h @ V + 2 * k @ V)


def test_it_prints_its_numbers_unless_it_is_large(inverse):
    assert str(inverse) == str(inverse.todense())
    assert str(springs(60, maxiter=2).hess_inv) == "<60x60 estimated inverse Hessian>"


WRITES = """
np.fill_diagonal(H, 0); np.fill_diagonal(a=H, val=0); np.copyto(H, 0); np.put(H, 0, 1)
np.place(H, H > 0, 0); np.putmask(H, H > 0, 0); np.put_along_axis(H, np.array([[0]]), 0, 0)
H.fill(0); H.sort(); np.negative(HESSIAN, out=H); np.dot(HESSIAN, HESSIAN, out=H)
"""


def test_writing_to_it_raises(inverse):
    for expression in WRITES.strip().replace("\n", "; ").split("; "):
        with pytest.raises(ValueError, match=r"read-only|not acceptable"):
            eval(expression, globals(), {"H": inverse})
    target = np.empty((3, 3))
    np.copyto(target, inverse)
    assert_array_equal(target, inverse.todense())


def test_misuse_is_an_error_and_changes_nothing(inverse):
    before = inverse.todense()
    with pytest.raises(ValueError, match=r"shape \(2,\)"):
        inverse @ [1, 2]
    with pytest.raises(IndexError):
        inverse[3]
    doubled = inverse
    doubled *= 2
    inverse.todense()[:] = inverse.diagonal()[:] = np.asarray(inverse)[:] = 0
    assert_array_equal([inverse.todense(), doubled / 2], [before] * 2)


def test_it_starts_another_run(inverse):
    cold = bowl(gtol=1e-6).nit
    assert bowl(hess_inv0=inverse, gtol=1e-6).nit < cold
    assert bowl(preconditioner=inverse, gtol=1e-6).nit < cold


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda h: pickle.loads(pickle.dumps(h))]
)
def test_copies(clone, inverse):
    for original in inverse, -3 * inverse:
        twin = clone(original)
        assert twin.measured == original.measured
        assert_array_equal(twin.todense(), original.todense())


def test_a_pickled_result_opens_without_this_package(tmp_path):
    path = tmp_path / "results.pickle"
    with cgx.swap():
        large = minimize(rosen, np.zeros(501), jac=rosen_der, options={"maxiter": 2})
    path.write_bytes(pickle.dumps([bowl(), bowl(maxiter=2), large, INVERSE]))
    code = """
        import pathlib, pickle, sys

        class Absent:
            def find_spec(name, *where):
                if name == "scipy_cgx":
                    raise ModuleNotFoundError(name=name)

        sys.meta_path.insert(0, Absent)
        measured, estimated, large, exact = pickle.loads(pathlib.Path(sys.argv[1]).read_bytes())
        assert abs(measured.hess_inv - exact).max() < 1e-3
        assert len(estimated.hess_inv["pairs"]) == estimated.nit == 2
        assert large.x.size == large.hess_inv["n"] == 501
    """
    run_python(code, path)


def test_what_release_0_2_0_pickled_opens_whole():
    """Each comes with its product by ones, as that release computed it."""
    stored = pickle.loads((Path(__file__).parents[1] / "data/hess-inv-0.2.0.pickle").read_bytes())
    for result, product in stored.values():
        assert_allclose(result.hess_inv @ np.ones(result.x.size), product, rtol=1e-9)
    assert stored["measured"][0].hess_inv.measured and not stored["estimated"][0].hess_inv.measured
    assert type(stored["large BFGS"][0].hess_inv) is np.ndarray
    assert_allclose(stored["L-BFGS-B"][0].hess_inv * np.ones(3), stored["L-BFGS-B"][1])


# Measured

TIMES = np.linspace(0, 4, 40)
COUNTS = np.random.default_rng(0).poisson(50 * np.exp(-0.8 * TIMES))
DESIGN = np.vander(TIMES, 3)
FITS = {  # f, its gradient, its Hessian and a start
    "poisson": (
        lambda p: np.sum(np.exp(DESIGN @ p) - COUNTS * (DESIGN @ p)),
        lambda p: (np.exp(DESIGN @ p) - COUNTS) @ DESIGN,
        lambda p: DESIGN.T * np.exp(DESIGN @ p) @ DESIGN,
        [0.1, -1, 2],
    ),
    "valley": (rosen, rosen_der, rosen_hess, [-1.2, 1, 0.8]),
}


@pytest.mark.parametrize("memory", [None, 0])
@pytest.mark.parametrize("has_gradient", [True, False])
@pytest.mark.parametrize(("size", "units"), [(1, 1), (1e-9, np.array([1e-6, 1, 1e5]))])
@pytest.mark.parametrize("name", FITS)
def test_standard_errors_in_any_units(name, size, units, has_gradient, memory):
    f, g, hessian, start = FITS[name]
    units = units if memory is None else 1  # conjugate gradients keep the user's variables
    result = minimize(
        lambda x: size * f(x / units),
        np.multiply(start, units),
        jac=(lambda x: size * g(x / units) / units) if has_gradient else None,
        method=cgx.auto,
        options={"memory": memory},
    )
    exact = units * np.sqrt(np.diag(np.linalg.inv(size * hessian(result.x / units))))
    assert result.success and result.hess_inv.measured
    assert_allclose(np.sqrt(np.diag(result.hess_inv)), exact, rtol=0.01)


@pytest.mark.parametrize("jac", [{}, {"jac": None}], ids=["gradient", "none"])
@pytest.mark.parametrize("gtol", [None, 1e-6])
@pytest.mark.parametrize("limits", [(1, None), (None, -1), (1, 1)])
def test_only_equal_bounds_make_a_measured_variance_zero(limits, gtol, jac):
    result = bowl(bounds=[limits, (-50, 50), (None, None)], gtol=gtol, **jac)
    found, exact = result.hess_inv, scipy.linalg.block_diag(0, np.linalg.inv(HESSIAN[1:, 1:]))
    assert found.measured == (gtol is None)
    if found.measured and limits != (1, 1):
        exact = np.linalg.inv(HESSIAN)
    assert_allclose(found, exact, rtol=1e-3 if found.measured else 0.2)
    assert list(abs(result.active_mask)) == [1, 0, 0] and "on a bound: x[0]." in result.message
    assert limits == (1, 1) or result.active_mask[0] == (-1 if limits[0] else 1)


def test_every_variable_held():
    assert_allclose(bowl(bounds=[(1, 2)] * 3).hess_inv, np.linalg.inv(HESSIAN), rtol=1e-3)


def test_a_held_variable_along_which_f_curves_down_has_a_huge_variance():
    result = cgx.auto(lambda x: (x[0] - 1) ** 2 - x[1] ** 2, [0, 0.5], bounds=[(-5, 5), (0, 1)])
    variances = result.hess_inv.diagonal()
    assert variances[0] == pytest.approx(0.5, rel=1e-3) and variances[1] > 1e100


@pytest.mark.parametrize("jac", [None, lambda x: np.append(HESSIAN @ x[:3], 0)])
def test_a_variable_that_f_ignores_has_a_huge_variance_and_spoils_no_other(jac):
    found = cgx.auto(lambda x: x[:3] @ HESSIAN @ x[:3] / 2, [*V, 1], jac=jac).hess_inv
    assert found[3, 3] > 1e100
    assert_allclose(found @ [*V, 0], [*INVERSE @ V, 0], rtol=1e-3)


def test_it_is_measured_with_a_preconditioner_and_after_resuming():
    part = bowl(maxiter=2)
    for result in bowl(preconditioner=lambda v: v / 7), bowl(part.x, resume=part):
        assert_allclose(result.hess_inv, INVERSE, rtol=1e-4)
    assert not part.hess_inv.measured


# Estimated


def bfgs(first, steps, hessian):
    for s in steps:
        y = hessian @ s
        left = np.eye(len(s)) - np.outer(s, y) / (s @ y)
        first = left @ first @ left.T + np.outer(s, s) / (s @ y)
    return first


ROUGH = np.diag(np.linspace(1, 2, 8)) + 0.1
PRECONDITIONERS = {  # the option, and the first estimate that it leads to
    "none": (None, np.eye(8)),
    "diagonal": (np.diag(ROUGH), np.diag(np.diag(ROUGH))),
    "dense": (ROUGH, ROUGH),
    "sparse": (scipy.sparse.coo_array(ROUGH), ROUGH),
    "function": (lambda v: 1e6 * ROUGH @ v, np.eye(8)),
}


@pytest.mark.parametrize("memory", [3, 10])
@pytest.mark.parametrize("kind", PRECONDITIONERS)
def test_the_estimate_is_the_bfgs_update_of_the_last_steps(kind, memory):
    (given, first), hessian = PRECONDITIONERS[kind], rosen_hess(np.linspace(1, 2, 8))
    result = cgx.auto(
        lambda x: (x @ hessian @ x / 2, hessian @ x),
        np.ones(8),
        jac=True,
        preconditioner=given,
        memory=memory,
        maxiter=5,
        rescale=False,
        return_all=True,
        line_search="armijo",  # every iterate is then one that is shown
    )
    steps = np.diff(result.allvecs, axis=0)[-memory:]
    y = hessian @ steps[-1]
    exact = bfgs(first * (steps[-1] @ y) / (y @ first @ y), steps, hessian)
    assert_allclose(pickle.loads(pickle.dumps(result.hess_inv)), exact, atol=1e-10 * exact.max())


def test_the_estimate_starts_from_the_learned_diagonal():
    weights = np.geomspace(1e-3, 1e3, 200)
    result = cgx.auto(
        lambda x: (weights @ x**2 / 2, weights * x), weights**-0.5, jac=True, tol=1e-8
    )
    assert np.median(abs(np.log10(np.diag(result.hess_inv) * weights))) < 0.3


def test_without_pairs_it_is_the_preconditioner_or_in_the_units_of_f():
    given = INVERSE.copy()
    found = bowl(memory=0, gtol=1e-5, hess_inv0=given).hess_inv
    given[:] = 0
    assert_allclose(found, INVERSE)
    plain = cgx.auto(lambda x: (50 * x @ x, 100 * x), V, jac=True, memory=0, gtol=1e-5).hess_inv
    assert_allclose(plain, np.eye(3) / 100)


@pytest.mark.parametrize("memory", [None, 0])
@pytest.mark.parametrize(
    ("fun", "options"),
    [
        *[(rosen, {"maxfun": calls}) for calls in (1, 4, 17, 60)],
        (rosen, {"maxiter": 0}),
        (rosen, {"jac": lambda x: -rosen_der(x)}),
        (lambda x: np.nan, {}),
        (lambda x: -x @ x, {"jac": lambda x: -2 * x}),
        (lambda x: x.sum(), {"jac": np.ones_like}),
    ],
)
def test_a_failed_run_leaves_a_positive_definite_estimate(fun, options, memory):
    with np.errstate(over="ignore"):
        result = cgx.auto(fun, V, memory=memory, **options)
    assert not result.success and not result.hess_inv.measured
    assert np.isfinite(np.linalg.cholesky(result.hess_inv)).all()


@pytest.mark.parametrize(
    "options",
    [{}, {"bounds": [(-1, 2), (0.1, 2)] * 300}, {"preconditioner": scipy.sparse.identity(600) * 3}],
)
def test_a_long_diagonal_is_that_of_the_matrix(options):
    found = springs(600, maxiter=15, **options).hess_inv
    assert_allclose(np.diag(found), np.diag(found.todense()), rtol=1e-9)


def test_memory_is_linear_in_n():
    n = 20_000
    found, v = springs(n, maxiter=15).hess_inv, np.ones(n)
    tracemalloc.start()
    try:
        for each in found, pickle.loads(pickle.dumps(found)):
            assert_allclose(-each @ v, -(v @ each.T), rtol=1e-9)
            assert_allclose(np.dot(np.float64(2) * each, v) / 2, each.matvec(v), rtol=1e-9)
            assert_allclose(np.diag(each / 2)[5], each[5, 5] / 2, rtol=1e-9)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100 * 8 * n


@pytest.mark.parametrize(("memory", "keys"), [(0, ["state"]), (5, ["state", "hess_inv"])])
def test_what_must_be_deleted_to_free_the_vectors(memory, keys):
    result = springs(100, maxiter=5, memory=memory)
    block = weakref.ref(result.state["vectors"].base)
    for key in keys:
        assert block() is not None
        del result[key]
    assert block() is None
