"""Dask arrays on a real cluster of two worker processes, reachable from this machine only."""

import runpy
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds

import scipy_cgx as cgx

pytest.importorskip("array_api_compat")
dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")
dask_cluster = pytest.importorskip("scipy_cgx._vectors.array_api.dask_cluster")


@pytest.fixture
def client(dask_client):
    with dask_client.as_current():
        yield dask_client


@pytest.fixture
def short_history(monkeypatch):
    monkeypatch.setattr(dask_cluster, "PASSES_REMEMBERED", 10)


def bowl(x, weights):
    offset = x - 1
    g = weights * offset
    return (g * offset).sum() / 2, g


def solve(weights, x0=None, **options):
    x0 = 0 * weights if x0 is None else x0
    return cgx.auto(bowl, x0, (weights,), jac=True, array_api=True, **options)


def test_a_run_in_a_box_matches_numpy_and_stays_on_the_workers(client):
    weights, upper = np.linspace(1, 3, 600), np.linspace(0.5, 2, 600)
    options = {"gtol": 0.1, "memory": 1, "bounds": Bounds(0, upper), "rescale": False}
    expected = cgx.auto(bowl, np.zeros(600), (weights,), jac=True, **options)
    result = solve(da.from_array(weights, 300), **options)
    assert (result.success, result.nfev) == (True, expected.nfev)
    for ours, theirs in (result.x, expected.x), (result.jac, expected.jac):
        assert ours.chunks == ((300, 300),) and len(distributed.futures_of(ours)) == 2
        np.testing.assert_allclose(ours.compute(), theirs, atol=1e-12)


def test_a_separate_jac_and_a_value_that_is_delayed(client):
    def fun(x):
        return dask.delayed(np.sum)((x - 1) ** 2)

    result = cgx.spdy(
        fun, da.zeros(4, chunks=2), jac=lambda x: 2 * (x - 1), array_api=True, maxiter=0
    )
    assert (result.fun, result.jac.compute().tolist()) == (4, [-2] * 4)


def test_the_clients_memory_does_not_grow_with_n(client):
    """With the default stop, whose check must not fetch a vector either."""

    def peak(n):
        weights = da.full(n, 2.0, chunks=n // 2)
        tracemalloc.start()
        try:
            assert solve(weights, memory=0).success
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    small, n = peak(1000), 4_000_000
    assert peak(n) < small + 8 * n / 20


def test_neither_the_work_nor_the_memory_of_an_iteration_grows(client, short_history):
    """The graphs that are sent, the tasks that run and are remembered, and the blocks held."""
    weights = (da.linspace(0, 1, 4000, chunks=2000) ** 4 + 1e-7).persist()
    scheduler, graphs, transitions, held, known = client.cluster.scheduler, [], [], [], []

    def fg(x):
        graphs.append(len(x.__dask_graph__()))
        return bowl(x, weights)

    def watch(x):
        transitions.append(scheduler.transition_counter)
        held.append(sum(len(worker.has_what) for worker in list(scheduler.workers.values())))
        on_workers = client.run(lambda dask_worker: len(dask_worker.state.tasks))
        spans = list(scheduler.extensions["spans"].spans.values())
        groups = sum(len(span.groups) for span in spans if span.name == ("scipy_cgx",))
        known.append([len(scheduler.tasks), sum(on_workers.values()), len(spans), groups])

    options = {"memory": 0, "gtol": 0, "maxiter": 40, "callback": watch}
    assert cgx.auto(fg, 0 * weights, jac=True, array_api=True, **options).nit == 40
    assert set(graphs) == {2}
    assert transitions[-1] - transitions[-11] < 1.3 * (transitions[20] - transitions[10])
    assert np.median(held[-10:]) < 1.3 * np.median(held[10:20])
    assert (np.max(known[-10:], axis=0) < 1.3 * np.max(known[10:20], axis=0)).all()


def test_the_example_denoises_its_image(client):
    example = runpy.run_path(Path(__file__).parents[3] / "examples" / "dask_arrays.py")
    clean, noisy = example["make_images"](32)
    along = da.random.default_rng(1).standard_normal(noisy.shape, chunks=noisy.chunks)
    ahead, behind = (example["energy"](noisy + t * along, noisy)[0] for t in (1e-6, -1e-6))
    slope = (example["energy"](noisy, noisy)[1] * along).sum()
    assert float((ahead - behind) / 2e-6) == pytest.approx(float(slope), rel=1e-5)
    result = example["main"](32, gtol=0.25)
    assert result.success
    assert float(((result.x - clean) ** 2).mean() / ((noisy - clean) ** 2).mean()) < 0.7


def test_maxtime_ends_a_run_on_workers_that_have_paused(client, monkeypatch):
    monkeypatch.setattr(dask_cluster, "GRACE_SECONDS", 0.1)
    weights = da.linspace(1, 9, 600, chunks=300)

    def pause_at(fraction, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = fraction

    def pause(x):
        client.run(pause_at, 1e-9)
        while client.cluster.scheduler.running:
            time.sleep(0.01)

    try:
        result = solve(weights, memory=0, gtol=0, maxtime=2, callback=on_fourth_iteration(pause))
    finally:
        client.run(pause_at, 0.8)
    assert result.reason == "maxtime"
    assert result.fun == pytest.approx(float(bowl(result.x, weights)[0]), rel=1e-12)


def kill(client, addresses):
    """End the processes of this cluster's own workers, which their nannies then replace."""
    for nanny in list(client.cluster.workers.values()):
        if nanny.worker_address in addresses:
            client.sync(nanny.process.process.kill)
    while not client.cluster.scheduler.workers.keys().isdisjoint(addresses):
        time.sleep(0.01)


def kill_a_holder(client, array):
    distributed.wait(array)
    kill(client, next(iter(client.who_has(distributed.futures_of(array)).values())))


def on_fourth_iteration(action):
    shown = []

    def callback(x):
        shown.append(None)
        if len(shown) == 4:
            action(x)

    return callback


def test_a_lost_worker_leaves_the_answer_as_it_was(client, monkeypatch):
    monkeypatch.setattr(dask_cluster, "PASSES_REMEMBERED", 7)  # so that it has cut the history once
    weights, options = da.linspace(1, 9, 600, chunks=300), {"memory": 0, "gtol": 0, "maxiter": 6}
    expected = solve(weights, **options)
    x = expected.x.compute()
    callback = on_fourth_iteration(lambda x: kill_a_holder(client, x))
    result = solve(weights, callback=callback, **options)
    assert result.nit > 4 and (result.fun, result.nfev) == (expected.fun, expected.nfev)
    np.testing.assert_array_equal(result.x.compute(), x)


def test_a_loss_that_cannot_be_made_good_is_a_clear_error(client):
    client.wait_for_workers(2)
    sent = client.scatter(np.zeros(600))  # the cluster cannot recompute this
    x0 = da.from_delayed(sent, (600,), float)
    callback = on_fourth_iteration(lambda x: kill(client, list(client.nthreads())))
    with pytest.raises(RuntimeError, match="a worker was lost"):
        solve(da.linspace(1, 9, 600, chunks=600), x0, memory=0, gtol=1e-6, callback=callback)
