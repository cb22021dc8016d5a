"""The asv benchmarks that guard the default call, the papers' paths and the small kernels."""

import numpy as np
import pytest
from printed_tables import benchmarks_importable, column, tables
from scipy.optimize import OptimizeResult

import scipy_cgx as cgx

with benchmarks_importable():
    from asv_benchmarks.benchmarks import defaults
    from asv_benchmarks.benchmarks.common import default_call, paths, small_kernels
    from asv_benchmarks.benchmarks.common.formulas import FORMULAS
    from asv_benchmarks.speed import __main__ as speed


@pytest.mark.parametrize("search", paths.SEARCHES)
@pytest.mark.parametrize("name", FORMULAS)
def test_each_published_method_follows_its_reference_path(name, search):
    assert paths.distance(name, search) == paths.FLOOR


def ras_without_abs(g, p, d):
    return (g @ g - np.sqrt(g @ g / (d @ d)) * (g @ d)) / max(p @ p, d @ d)


@pytest.mark.parametrize(
    ("name", "impostor"),
    [
        ("smr", cgx.from_beta(lambda g, p, d: max(0, (g @ g - g @ p) / (d @ d)))),
        ("ras", cgx.from_beta(ras_without_abs)),
        ("hybrid", lambda *arguments, **options: cgx.fr(*arguments, restart="powell", **options)),
        ("hybrid", cgx.sloboda),
    ],
)
def test_a_slip_in_a_formula_leaves_the_reference_path(name, impostor, monkeypatch):
    monkeypatch.setattr(cgx, "methods", {name: impostor})
    assert paths.distance(name, "loose") > 100 * paths.FLOOR


def test_the_default_call_counts_more_if_a_method_quits_or_never_rescales(monkeypatch):
    def tracked(**keywords):
        monkeypatch.setitem(default_call.METHODS, "it", keywords)
        benchmark = defaults.Large()
        benchmark.setup("sensor_network", "it")
        return benchmark.track_calls(), benchmark.track_unsolved()

    def quits(fun, x0, **_):
        return OptimizeResult(x=x0, success=True)

    monkeypatch.setattr(default_call, "load", lambda *_, **__: None)
    calls, unsolved = tracked(method=cgx.smr)
    assert unsolved == 0
    assert tracked(method=cgx.smr, options={"rescale": False})[0] > 1.1 * calls
    assert tracked(method=quits) == (pytest.approx(2 * default_call.MOST_LARGE_CALLS), 1)


@pytest.mark.parametrize("rule", FORMULAS)
def test_the_timed_betas_are_the_same_in_numba_and_numpy(rule):
    compiled, plain = (small_kernels.betas(rule, 3000, code)() for code in small_kernels.BETA_CODES)
    assert compiled == pytest.approx(plain, rel=1e-9) and plain != 0


@pytest.mark.parametrize("model", small_kernels.MODELS)
def test_the_timed_interpolations_agree_with_scipys_private_ones(model):
    *ours, scipys = (
        small_kernels.interpolations(model, code)() for code in small_kernels.INTERPOLATION_CODES
    )
    assert ours == pytest.approx([scipys] * 2, rel=1e-9)


def test_the_kernels_table_has_each_code(capsys):
    speed.main(["kernels", "--rounds", "1"])
    (table,) = tables(capsys.readouterr().out)
    assert column(table, "Code") == ["numba", "NumPy"] * 2 + ["numba", "Python", "SciPy"] * 2
