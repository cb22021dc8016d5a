"""The shortcuts in the passes for stored pairs."""

import collections

import numpy as np
import pytest
from support import assert_same_run, stored

import scipy_cgx as cgx
from scipy_cgx._front.running import pacing
from scipy_cgx._metric import learning
from scipy_cgx._numba.intrinsics import call_on_range
from scipy_cgx._vectors import layout as op
from scipy_cgx._vectors.kernels import pair_fusion


def chain(x):
    """No diagonal scales it."""
    stretch = np.diff(x, prepend=0.0)
    return stretch @ stretch / 2 - x.mean(), -np.diff(stretch, append=0.0) - 1 / x.size


def start(n):
    return np.random.default_rng(0).uniform(-1, 1, n)


FUSED = (
    pair_fusion._is_recursion_step,
    pair_fusion._is_recursion_end,
    pair_fusion._is_pair_step,
)


@pytest.fixture
def queues(monkeypatch):
    """Count the queues that a run given `threads=2` flushes, by their kinds of operation."""
    counts = collections.Counter()

    def hook(s, threads, stack):
        v = s.vectors

        def run():
            waiting = (op.Operation * v.queued).from_address(v.queue)
            counts[tuple(todo.kind for todo in waiting)] += 1
            counts["fused", v.queued] += any(matches(v) for matches in FUSED)
            call_on_range(v.kernel, v, 0, v.chunks)

        return run

    monkeypatch.setattr(pacing, "fan_out_hook", hook)
    return counts


@pytest.mark.parametrize("n", [37, 70_001])
def test_the_fused_passes_give_the_run_of_the_kernels_for_bounds(n):
    """Those are not fused. Bounds that are never met leave only the order of sums to differ."""
    options = {"jac": True, "maxiter": 15, "gtol": 0, "initial_step": 1.0}
    free = cgx.auto(chain, start(n), **options)
    boxed = cgx.auto(chain, start(n), bounds=[(-1e9, 1e9)], **options)
    assert free.nfev == boxed.nfev
    np.testing.assert_allclose(free.x, boxed.x, atol=1e-10)


def test_most_passes_are_fused_and_the_unit_trial_needs_none_of_its_own(queues):
    cgx.auto(chain, start(500), jac=True, gtol=0, maxiter=50, threads=2, maxcor=10)
    assert queues["fused", 2] > 500 and queues["fused", 3] >= 45 and queues["fused", 7] >= 40
    assert queues[op.COMBINE, op.PLACE, op.MEASURE_DIRECTION] >= 45 and queues[op.PLACE,] < 10


def test_a_rejected_diagonal_is_seldom_fitted_and_a_run_still_resumes(queues):
    x0, options = start(learning.RESTS_FROM), {"jac": True, "gtol": 0, "hess_sparsity": False}
    options["memory"] = 10  # a growing memory would freeze the diagonal
    whole = cgx.auto(chain, x0, maxiter=100, threads=2, **options)
    assert 25 < sum(count for kinds, count in queues.items() if kinds[0] == op.FIT_DIAGONAL) < 40
    part = cgx.auto(chain, x0, maxiter=51, **options)
    assert_same_run(cgx.auto(chain, part.x, maxiter=100, resume=part, **options), whole)


def test_a_resting_diagonal_comes_back_when_it_would_help():
    weights = np.geomspace(1, 1e6, learning.RESTS_FROM)

    def fg(x):
        return x @ (weights * x) / 2, weights * x

    options = {"jac": True, "gtol": 1e-6, "hess_sparsity": False}
    part = cgx.auto(fg, start(weights.size), maxiter=0, **options)
    doubts = {"pairs.rejections": 100, "pairs.evidence": -20.0}
    scalars = dict(zip(part.state["fields"], part.state["scalars"], strict=True))
    part.state["scalars"] = list((scalars | doubts).values())
    rest = cgx.auto(fg, part.x, resume=part, **options)
    assert rest.success and stored(rest, "pairs.evidence") > 0
    assert rest.nit < cgx.auto(fg, part.x, rescale=False, **options).nit / 10
