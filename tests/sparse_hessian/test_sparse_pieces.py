"""Finding, measuring and factoring a sparse Hessian, apart from any run."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import lsq_linear
from structures import COVARIATES, STRUCTURES, laplacian, shuffled, squared, with_dense_rows

from scipy_cgx._hessian.sparse import factor
from scipy_cgx._hessian.sparse.box import minimise_model
from scipy_cgx._hessian.sparse.factor import Factor, count_fill, find_ordering, restricted
from scipy_cgx._hessian.sparse.measuring import Measurer, PatternError
from scipy_cgx._hessian.sparse.pattern import colour_columns, dense_rows, symmetric_pattern
from scipy_cgx._hessian.sparse.stencil import Search, Stencil, spread


class Counted:
    def __init__(self, product):
        self.product, self.calls = product, 0

    def __call__(self, step):
        self.calls += 1
        return self.product(step)


def discover(product, steps, known=None):
    search = Search(steps.size, known or Stencil(), product)
    if known is None:
        search.extend(steps, spread(steps.size))
    return Measurer(None).on_stencil(search, steps, steps)


@pytest.mark.parametrize("name", STRUCTURES)
def test_each_structure_is_recovered_from_products_in_any_units(name):
    matrix = sparse.csr_array(STRUCTURES[name]())
    generator, n = np.random.default_rng(0), matrix.shape[0]
    steps = 10 ** generator.uniform(-6, 6, n) * generator.choice([-1, 1], n)
    product = Counted(lambda step: matrix @ (step / steps) / steps)
    scaling = sparse.diags(steps)
    assert abs(scaling @ discover(product, steps) @ scaling - matrix).max() < 1e-12
    assert product.calls <= 25 + 5 * np.median(np.diff(matrix.indptr))


def test_a_diagonal_that_was_zero_at_first_is_found_later():
    matrix = squared(laplacian(300))
    assert abs(discover(matrix.dot, np.ones(300), Stencil([1])) - matrix).max() == 0


def test_rounding_in_every_entry_does_not_hide_a_band():
    matrix = laplacian(256, periodic=True)
    spectrum = np.fft.rfft(matrix[[0]].toarray()[0])
    found = discover(lambda step: np.fft.irfft(spectrum * np.fft.rfft(step)), np.ones(256))
    assert found.nnz == matrix.nnz
    assert abs(found - matrix).max() < 1e-12


def test_a_variable_with_no_room_is_never_moved():
    matrix, steps = laplacian(100), np.where(np.arange(100) % 7, 1.0, 0.0)

    def product(step):
        assert not step[steps == 0].any()
        return matrix @ step

    assert abs(discover(product, steps) - matrix)[steps != 0].max() == 0


def test_a_dense_matrix_takes_two_products_and_a_mesh_few():
    dense = Counted(np.random.default_rng(0).normal(size=(80, 80)).dot)
    mesh = Counted(shuffled(laplacian(40, 40)).dot)
    assert discover(dense, np.ones(80)) is None
    assert discover(mesh, np.ones(1600)) is None
    assert dense.calls == 2
    assert mesh.calls <= 25


@pytest.mark.parametrize(
    ("matrix", "most"),
    [
        (laplacian(50), 3),
        (squared(laplacian(50)), 5),
        (laplacian(12, 60), 9),
        (shuffled(laplacian(20, 20)), 12),
        (with_dense_rows(laplacian(600), COVARIATES, [0, 250, 600]), 9),
    ],
)
def test_columns_of_one_colour_share_no_sparse_row(matrix, most):
    pattern = symmetric_pattern(matrix)
    colours = colour_columns(pattern)
    members = np.equal.outer(colours, np.arange(colours.max() + 1)).astype(int)
    assert (pattern[~dense_rows(pattern)] @ members).max() == 1
    assert colours.max() < most


def test_a_declared_pattern_is_measured_and_a_missing_entry_named():
    matrix, steps = shuffled(laplacian(20, 20)), np.ones(400)
    measurer = Measurer(symmetric_pattern(sparse.triu(matrix)))
    assert abs(measurer.on_declared(matrix.dot, steps, steps) - matrix).max() == 0
    link = sparse.csr_array(([0.5, 0.5], ([3, 200], [200, 3])), matrix.shape)
    with pytest.raises(PatternError) as caught:
        measurer.on_declared((matrix + link).dot, steps, steps)
    assert sorted(caught.value.args) == [3, 200]


@pytest.fixture(params=["band", "sparse"])
def either_factorisation(request, monkeypatch):
    monkeypatch.setattr(factor, "WIDEST_BAND", 100 if request.param == "band" else -1)


@pytest.mark.usefixtures("either_factorisation")
@pytest.mark.parametrize("name", ["band", "13 points", "stacked fields", "dense rows"])
def test_the_factor_inverts_the_free_variables_block(name):
    matrix, generator = sparse.csr_array(STRUCTURES[name]()), np.random.default_rng(0)
    free, b = generator.random(matrix.shape[0]) < 0.9, generator.normal(size=matrix.shape[0])
    x = Factor(restricted(matrix, free), find_ordering(matrix))(b)
    np.testing.assert_allclose(matrix[free][:, free] @ x[free], b[free], atol=1e-8)
    np.testing.assert_allclose(matrix.diagonal()[~free] * x[~free], b[~free])


@pytest.mark.usefixtures("either_factorisation")
@pytest.mark.parametrize("lowest", [0.0, -1e-7, -1e-3, -1.0])
def test_the_shift_is_within_a_small_factor_of_the_least_whatever_the_units(lowest):
    matrix = laplacian(60, periodic=True) + lowest * sparse.eye(60)
    units = sparse.diags(np.logspace(-8, 8, 60))
    scaled = (units @ matrix @ units).tocsr()
    inverse = Factor(scaled, find_ordering(scaled))
    assert -lowest / 4 <= inverse.shift <= max(-10 * lowest, 1e-13)
    if lowest:  # its rows are balanced by their sum of sizes, 4 + lowest
        shifted = matrix.toarray() + inverse.shift * (4 + lowest) * np.eye(60)
        b = np.arange(60.0)
        np.testing.assert_allclose(units @ inverse(units @ b), np.linalg.solve(shifted, b), 1e-6)


def test_a_dense_matrix_is_factored_whole():
    root = np.random.default_rng(0).normal(size=(40, 30))
    matrix = sparse.csr_array(root.T @ root)
    x = Factor(matrix, find_ordering(matrix))(np.ones(30))
    np.testing.assert_allclose(matrix @ x, 1.0)


def test_the_fill_is_counted_exactly_and_bounds_the_factor(monkeypatch):
    matrix = shuffled(laplacian(15, 15))
    filled = np.count_nonzero(np.linalg.cholesky(matrix.toarray()))
    assert count_fill(matrix, np.inf)[0] == filled
    monkeypatch.setattr(factor, "MOST_ENTRIES", filled)
    monkeypatch.setattr(factor, "WIDEST_BAND", 1)
    order = find_ordering(matrix).core
    least = np.count_nonzero(np.linalg.cholesky(matrix[order][:, order].toarray()))
    assert least < filled / 2
    monkeypatch.setattr(factor, "MOST_ENTRIES", least - 1)
    assert find_ordering(matrix) is None


def test_a_large_grid_in_three_dimensions_is_told_from_any_in_two():
    assert Search(30**3, Stencil([1, 30, 900]), None).is_solid()
    assert not Search(100**2, Stencil([1, 2, 99, 100, 101, 200]), None).is_solid()
    assert not Search(2 * 100**2, Stencil([1, 100, 10_000]), None).is_solid()


def test_the_models_minimum_in_a_box_is_that_of_bounded_least_squares():
    matrix, generator = squared(laplacian(40)), np.random.default_rng(0)
    root, data = laplacian(40).toarray(), 0.02 + 0.05 * generator.normal(size=40)
    lower, upper = np.where(np.arange(40) % 2, -np.inf, 0.0), np.full(40, 1.5)
    lower[5] = 1.5 - 1e-12
    x = np.clip(0.5, lower, upper)
    g = root @ (root @ x - data)
    found = minimise_model(matrix, find_ordering(matrix), x, g, lower, upper)
    expected = lsq_linear(root, data, (lower, upper), "bvls", tol=1e-14).x
    assert 1 < (found == upper).sum() < 39
    np.testing.assert_allclose(found, expected, atol=1e-5)
