import importlib
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import curve_fit
from scipy.sparse.linalg import spsolve

EXAMPLES = Path(__file__).parents[2] / "examples"


def load(name, *needs):
    for package in needs:
        pytest.importorskip(package)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(EXAMPLES)
        return importlib.import_module(name)


def test_rosenbrock_finds_the_minimum_with_no_extras(tmp_path):
    script = (
        "import runpy, sys\n"
        "sys.modules.update(dict.fromkeys('pandas matplotlib sklearn tqdm dask'.split()))\n"
        "runpy.run_path(sys.argv[1], run_name='__main__')"
    )
    command = [sys.executable, "-W", "error", "-c", script, EXAMPLES / "rosenbrock.py"]
    output = subprocess.check_output(command, cwd=tmp_path, text=True)
    points = [[float(v) for v in x.split()] for x in re.findall(r"x = \[(.*)\]", output)]
    np.testing.assert_allclose(points, np.ones((3, 5)), atol=2e-3)


@pytest.fixture(scope="module")
def logistic():
    return load("logistic_regression", "sklearn").main()


def test_logistic_regression_agrees_with_scikit_learns_newton_solver(logistic):
    from sklearn.datasets import load_breast_cancer
    from sklearn.linear_model import LogisticRegression
    from sklearn.preprocessing import scale

    features, labels = load_breast_cancer(return_X_y=True)
    model = LogisticRegression(solver="newton-cholesky", tol=1e-10).fit(scale(features), labels)
    for result in logistic.values():
        assert abs(result.jac).max() <= 1e-6
        np.testing.assert_allclose(result.x, np.append(model.coef_, model.intercept_), atol=2e-3)


def test_logistic_regression_takes_about_as_many_calls_as_lbfgsb(logistic):
    assert logistic["auto"].nfev <= logistic["L-BFGS-B"].nfev


@pytest.fixture(scope="module")
def denoising(tmp_path_factory):
    example = load("denoise", "matplotlib", "sklearn")
    path = tmp_path_factory.mktemp("denoise") / "picture.png"
    return example, example.main(str(path)), path


def test_denoised_image_is_optimal_by_its_duality_gap(denoising):
    example, results, _ = denoising
    noisy = example.photographs()[1]
    side, weight, smoothing = len(noisy), example.WEIGHT, example.SMOOTHING
    step = sparse.diags([np.append(-np.ones(side - 1), 0), np.ones(side - 1)], [0, 1])
    down, across = sparse.kron(step, sparse.eye(side)), sparse.kron(sparse.eye(side), step)
    noisy = noisy.ravel()
    for result in results.values():
        x = result.x
        assert result.success and x.min() >= 0 and x.max() <= 1
        field = np.array([down @ x, across @ x, np.full(x.size, smoothing)])
        lengths = np.linalg.norm(field, axis=0)
        assert result.fun == pytest.approx((x - noisy) @ (x - noisy) / 2 + weight * lengths.sum())
        # Any field of unit vectors gives a lower bound on the energy, whose minimiser is known.
        unit = field / lengths
        pull = weight * (down.T @ unit[0] + across.T @ unit[1])
        z = (noisy - pull).clip(0, 1)
        bound = (z - noisy) @ (z - noisy) / 2 + pull @ z + weight * smoothing * unit[2].sum()
        assert -1e-9 < result.fun - bound < 1e-5


def test_denoising_removes_noise_meets_a_bound_and_saves_a_picture(denoising):
    from matplotlib.image import imread

    example, results, path = denoising
    clean, noisy = (image.ravel() for image in example.photographs())
    x = results["auto"].x
    assert np.mean((x - clean) ** 2) < np.mean((noisy.clip(0, 1) - clean) ** 2) / 2
    assert np.isin(x, [0, 1]).any()
    assert imread(path)[..., 0].std() > 0.1


def test_denoising_takes_no_more_calls_than_lbfgsb(denoising):
    results = denoising[1]
    assert results["auto"].nfev <= 1.1 * results["L-BFGS-B"].nfev


@pytest.fixture(scope="module")
def pde():
    example = load("pde")
    return example, example.main()


def test_pde_agrees_with_newtons_method_on_the_equation(pde):
    example, results = pde
    side, h = example.SIDE, example.SPACING
    line = (2 * sparse.eye(side) - sparse.eye(side, k=1) - sparse.eye(side, k=-1)) / h**2
    laplacian = sparse.kron(line, sparse.eye(side)) + sparse.kron(sparse.eye(side), line)
    f = example.source(*(h * np.mgrid[1 : side + 1, 1 : side + 1])).ravel()
    u = np.zeros(f.size)
    for _ in range(10):
        u -= spsolve((laplacian + sparse.diags(3 * u**2)).tocsc(), laplacian @ u + u**3 - f)
    assert abs(laplacian @ u + u**3 - f).max() < 1e-8
    for result in results.values():
        assert abs(result.jac).max() <= example.GTOL
        np.testing.assert_allclose(result.x, u, atol=3e-4)


def test_pde_takes_no_more_calls_than_lbfgsb_and_far_fewer_once_it_finds_the_hessian(pde):
    calls = {name: result.nfev for name, result in pde[1].items()}
    assert 3 * calls["auto"] <= calls["auto, no search"] <= calls["L-BFGS-B"]


def test_objective_spread_over_dask_agrees_with_a_fit_to_the_pooled_data(dask_client):
    linear_model = pytest.importorskip("sklearn.linear_model")
    # Not imported, so that its functions reach the workers by value, as a script's do.
    example = runpy.run_path(str(EXAMPLES / "dask_objective.py"))
    result = example["main"](dask_client)
    shards = map(example["load_shard"], range(example["SHARDS"]))
    features, counts = map(np.concatenate, zip(*shards, strict=True))
    model = linear_model.PoissonRegressor(
        alpha=0, fit_intercept=False, solver="newton-cholesky", tol=1e-10
    )
    assert result.success
    np.testing.assert_allclose(result.x, model.fit(features, counts).coef_, atol=1e-4)


def test_relaxation_map_agrees_with_curve_fit_and_shows_the_tissues(tmp_path):
    example, path = load("relaxation_map", "matplotlib"), tmp_path / "map.png"
    fits, (t2, signals) = example.main(str(path)), example.scan()
    head = np.isfinite(t2)
    assert fits.success.all() and np.median(abs(fits.x[:, 1] / t2[head] - 1)) < 0.03
    for x, signal in zip(fits.x[::500], signals[head][::500], strict=True):
        best = curve_fit(lambda t, a, time: a * np.exp(-t / time), example.ECHOES, signal, [1, 80])
        np.testing.assert_allclose(x, best[0], rtol=1e-4)
    assert path.stat().st_size > 20_000
