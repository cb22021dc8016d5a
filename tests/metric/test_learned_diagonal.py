"""When the diagonal is fitted, measured and left alone."""

import numpy as np
import pytest
from support import stored

import scipy_cgx as cgx


def random_graph(n):
    """A robust penalty on its edges, and a weak ridge, which is all that an isolated node has."""
    generator = np.random.default_rng(1)
    (i, j), weight = generator.integers(n, size=(2, 3 * n)), 10 ** generator.uniform(-1, 1, 3 * n)
    centre = 3 + generator.normal(size=n)

    def fg(x):
        miss = x - centre
        gap = miss[i] - miss[j]
        size = np.sqrt(1 + gap**2)
        pull = np.bincount(i, weight * gap / size, n) - np.bincount(j, weight * gap / size, n)
        return weight @ (size - 1) + 1e-5 * miss @ miss, pull + 2e-5 * miss

    return fg


def graph_run(maxiter, n=10_000):
    options = {"jac": True, "gtol": 0, "memory": 5, "hess_sparsity": False}
    return cgx.auto(random_graph(n), np.zeros(n), maxiter=maxiter, **options)


def test_the_diagonal_of_a_variable_that_barely_moves_does_not_drift_to_zero():
    result = graph_run(30)
    diagonal = result.state["vectors"][int(stored(result, "rows.diagonal"))]
    assert diagonal.min() > 1e-2 * np.median(diagonal)


def test_a_diagonal_that_was_used_and_rejected_stays_out():
    early, late = graph_run(100), graph_run(250)
    assert stored(early, "pairs.has_scaled")
    assert stored(late, "pairs.evidence") == stored(early, "pairs.evidence") <= 0


@pytest.mark.parametrize("unit", [1, 1e-4])
def test_scales_are_measured_only_if_the_steps_show_them_to_differ(unit):
    units = np.where(np.arange(300) == 150, unit, 1)

    def chain(x):
        stretch = np.diff(units * x, prepend=0, append=0)
        return stretch @ stretch / 2, -units * np.diff(stretch)

    x0 = np.random.default_rng(0).uniform(-1, 1, 300)
    result = cgx.auto(chain, x0, jac=True, gtol=0, maxiter=45, memory=10, hess_sparsity=False)
    assert stored(result, "check.diagonal_probes") == 2
    assert bool(stored(result, "pairs.measured")) == (unit != 1)


@pytest.mark.parametrize("k", [23, 32])
def test_old_pairs_give_way_to_the_diagonal_where_curvatures_keep_changing(k):
    """Optimal transport with an entropy term, whose amounts come to span 14 decades."""
    generator = np.random.default_rng(k)
    cost = np.sum((generator.random((k, 1, 2)) - generator.random((k, 2))) ** 2, axis=2)

    def fg(x):
        plan = x.reshape(k, k)
        slope = cost + 0.02 * np.log(plan) + np.log(k * k * np.outer(plan.sum(1), plan.sum(0)))
        return np.sum(plan * (slope - 2.02)), slope.ravel()

    options = {"bounds": [(1e-16, None)], "measure_hessian": False, "maxfun": 1000}
    result = cgx.auto(fg, np.full(k * k, k**-2.0), jac=True, **options)
    assert result.success and abs(result.x * result.jac).sum() < 1e-5
