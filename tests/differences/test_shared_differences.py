"""The differences that the loop and the check share."""

from contextlib import ExitStack

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import Recorded, assert_same_run, random_quadratic

import scipy_cgx as cgx
from scipy_cgx._differences import noise, sampling, stencil
from scipy_cgx._differences.calls import Probes
from scipy_cgx._front.arguments.reading import read
from scipy_cgx._front.running import extras
from scipy_cgx._front.running.plan import Plan
from scipy_cgx._front.running.run import Run
from scipy_cgx._numba.intrinsics import enter

rooms = st.sampled_from([0.0, np.inf]) | st.floats(1e-6, 1e3)


@given(st.floats(1e-6, 1e3), rooms, rooms)
def test_both_nodes_are_in_the_box_and_opposite_if_there_is_room(step, ahead, behind):
    near, multiple = stencil.offsets(step, ahead, behind, True)
    assert all(-behind <= node <= ahead for node in (near, multiple * near))
    assert (multiple == -1) == (step <= min(ahead, behind))
    assert abs(near) == step or 2 * abs(near) == max(ahead, behind)


@pytest.mark.parametrize("nodes", [(0.1, -0.1), (0.1, 0.2), (-0.3, -0.6), (0.1, -0.25)])
def test_the_parabola_is_numpys(nodes):
    near, far = nodes
    half_second, first, _ = np.polyfit([0, *nodes], np.expm1([0, *nodes]), 2)
    found = stencil.parabola(near, np.expm1(near) / near, far, np.expm1(far) / far)
    assert found == pytest.approx([first, 2 * half_second])


def test_the_level_of_noise_is_its_deviation_whatever_cubic_lies_beneath():
    t, generator = np.arange(noise.POINTS), np.random.default_rng(0)
    levels = [noise.level_of(t**3 - 50 * t + generator.normal(0, 0.01, t.size)) for _ in range(999)]
    assert np.sqrt(np.mean(np.square(levels))) == pytest.approx(0.01, rel=0.05)


class Mapper:
    """Workers that note the calls that they are given."""

    def __init__(self, fun):
        self.fun, self.calls = fun, 0

    def __call__(self, function, items):
        before = self.fun.calls
        results = [function(item) for item in items]
        self.calls += self.fun.calls - before
        return results


@pytest.mark.parametrize("n", [50, 51], ids=["more pairs than a batch holds", "products"])
def test_workers_take_the_checks_differences_too_and_change_nothing(n):
    fg = random_quadratic(n, condition=3)[0]
    fun = Recorded(lambda x: fg(x - 10)[0] + 1)
    workers = Mapper(fun)
    result = cgx.auto(fun, np.full(n, 10.0), workers=workers)
    assert result.success and result.hess_inv.measured == (n == 50)
    assert result.nfev == fun.calls and workers.calls > 0.95 * fun.calls
    assert_same_run(result, cgx.auto(fun, np.full(n, 10.0)))


def test_products_by_values_call_a_jitted_objective_natively(monkeypatch):
    weights, in_python, at = np.linspace(1, 3, 60), [], Probes.at
    fun = numba.njit(lambda x: 1 + np.sum(weights * (x - 2) ** 2))
    monkeypatch.setattr(Probes, "at", lambda *given: in_python.append(1) or at(*given))
    result = cgx.auto(fun, np.ones(60))
    assert result.success and 0 < len(in_python) < 60
    assert_same_run(result, cgx.auto(lambda x: fun(x), np.ones(60)))


@pytest.mark.parametrize("workers", [None, map], ids=["here", "workers"])
def test_probes_along_the_axes_give_their_values_and_keep_the_lowest_point(workers):
    x, nodes, lowest = np.array([1.0, 2, 3]), np.array([1.5, 2, 2.5]), np.zeros(3)
    options = {"as_published": True, "workers": workers}
    arguments = read(cgx.smr._definition, np.prod, x, (), None, None, None, None, None, options)
    run = Run(Plan(arguments), arguments)
    s, rows = run.s, run.s.vectors.rows
    run.vectors[rows.x_trial], run.vectors[rows.nodes] = x, nodes
    s.sampling.lowest, s.sampling.lowest_point = np.inf, lowest.ctypes.data
    with ExitStack() as stack:
        extras.connect(run, stack)
        run.connect()
        enter(sampling.ALONG_AXES.address, s)
    assert bool(s.hooks.batch) == bool(workers) and s.progress.nfev == 2
    assert run.vectors[rows.nodes + 1, ::2].tolist() == [9, 5]
    assert (s.sampling.lowest, lowest.tolist()) == (5, [1, 2, 2.5])
