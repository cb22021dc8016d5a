"""Long vectors: chunks, threads and memory."""

import concurrent.futures
import multiprocessing
import threading
import tracemalloc

import numpy as np
import pytest
from support import assert_same_run, solve

import scipy_cgx as cgx

N = 400_003
WEIGHTS = np.linspace(1, 20, N)
CASES = {
    "smr": (cgx.smr, {}),
    "plain": (cgx.auto, {"memory": 0, "norm": 2}),
    "bounded": (cgx.auto, {"bounds": [(-1, 0.7)]}),
    "sloboda": (cgx.sloboda, {}),
}


def fg(x):
    offset = x - np.cos(WEIGHTS)
    return np.sum(WEIGHTS * offset**2) / 2, WEIGHTS * offset


def run(case, threads, **more):
    method, options = CASES[case]
    result = solve(method, fg, np.zeros(N), threads=threads, maxiter=6, **options | more)
    del result["state"]
    return result


@pytest.mark.parametrize("case", CASES)
def test_results_do_not_depend_on_the_thread_count(case):
    counts = []
    before = threading.active_count()
    threaded = run(case, 3, callback=lambda x: counts.append(threading.active_count()))
    assert max(counts) > before == threading.active_count()
    assert_same_run(threaded, run(case, 1))
    assert_same_run(threaded, run(case, 2))


def test_sums_over_many_chunks_are_right():
    result = solve(cgx.fr, fg, np.zeros(N), line_search="exact", norm=2, maxiter=3, history=True)
    x, g = np.zeros(N), fg(np.zeros(N))[1]
    d = -g
    for _ in range(3):  # linear CG
        step = g @ g / (d @ (WEIGHTS * d))
        x, new = x + step * d, g + step * WEIGHTS * d
        g, d = new, new @ new / (g @ g) * d - new
    np.testing.assert_allclose(result.x, x, atol=1e-9)
    assert result.history["gnorm"][-1] == pytest.approx(np.linalg.norm(g))


@pytest.mark.filterwarnings("ignore:.*fork.*")
@pytest.mark.parametrize("pool", ["threads", "fork"])
def test_threaded_solves_side_by_side_and_after_a_fork(pool):
    expected = run("smr", 2)
    executor = (
        concurrent.futures.ThreadPoolExecutor(2)
        if pool == "threads"
        else concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("fork"))
    )
    with executor:
        for result in executor.map(run, ["smr"] * 2, [2, 2], timeout=120):
            assert_same_run(result, expected)


@pytest.mark.parametrize(
    ("options", "most"), [({"maxiter": 15}, 7.1), ({"rescale": False}, 7.1), ({}, 22.1)], ids=str
)
def test_smr_peaks_below_eight_vectors_until_it_proves_slow(options, most):
    def lean(x):
        g = WEIGHTS * x
        return x @ g / 2, g

    x0 = np.ones(N)
    solve(cgx.smr, lean, x0, maxiter=1)
    tracemalloc.start()
    try:
        solve(cgx.smr, lean, x0, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 5 < peak / x0.nbytes < most
