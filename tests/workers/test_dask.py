"""On a real cluster. Functions are local, so that they travel by value."""

import os
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.optimize import minimize, rosen, rosen_der

import scipy_cgx as cgx
from scipy_cgx import problems
from scipy_cgx._workers import as_finished, objective, objective_pool, read_workers
from scipy_cgx.bench import compare, read_runs

METHODS = ["smr", "CG", "BFGS"]


@pytest.fixture(params=["client", "client.map", "executor", "wrapped map"])
def workers(request, dask_client):
    return {
        "client": dask_client,
        "client.map": dask_client.map,
        "executor": dask_client.get_executor(),
        "wrapped map": lambda fn, items: dask_client.map(fn, items, priority=1),
    }[request.param]


@pytest.fixture
def trusted(monkeypatch):
    """For objectives that tell where they ran."""
    monkeypatch.setattr(objective, "agrees", lambda *_: True)


def untimed(table):
    return table.drop(columns=["seconds", "cpu_seconds"])


def test_equal_calls_are_all_made_and_arguments_arrive_untouched(workers):
    items = [0, 0, 0, (len, "abc")]
    pool = read_workers(workers, len(items))
    with as_finished(pool, lambda item: (item, os.urandom(8), os.getpid()), items) as results:
        arguments, draws, processes = zip(*results, strict=True)
    assert sorted(arguments, key=bool) == items
    assert len(set(draws)) == len(items)
    assert os.getpid() not in processes


@pytest.mark.parametrize("kind", [ZeroDivisionError, StopIteration])
def test_an_error_comes_back_as_itself(workers, kind):
    def fails(x):
        raise kind("mine")

    with objective_pool(workers, fails, (), 2) as evaluate, pytest.raises(kind, match="mine"):
        evaluate(np.zeros(2), [(0, 1.0), (1, 1.0)])


def test_copies_of_x_and_args_do_not_grow_with_n(workers, trusted):
    def identify(x, data, mark):
        mark.setdefault("copy", int.from_bytes(os.urandom(6)))
        return mark["copy"]

    for n in 100, 1000:
        with objective_pool(workers, identify, (np.ones(500_000), {}), n) as evaluate:
            copies = evaluate(np.zeros(n), [(i, 1.0) for i in range(n)])
        assert len(copies) == n and len(set(copies)) <= max(2, os.cpu_count())


def test_every_worker_takes_part_and_sees_a_change_of_args(workers, trusted):
    def slow(x, a):
        time.sleep(0.02)
        return a[0], os.getpid()

    data = np.ones(1)
    with objective_pool(workers, slow, (data,), 8) as evaluate:
        first = np.array(evaluate(np.zeros(1), [(0, 1.0)] * 8))
        data[0] = 7
        assert evaluate(np.zeros(1), [(0, 1.0)])[0][0] == 7
    assert len(set(first[:, 1])) == 2


def test_the_size_of_the_cluster_is_known(dask_client):
    for workers in dask_client, dask_client.map, dask_client.get_executor():
        assert read_workers(workers, 9).width() == 2


def test_a_stop_ends_a_batch_and_counts_its_calls(workers, tmp_path):
    log = tmp_path / "calls"

    def slow(x):
        with log.open("a") as file:
            file.write(".")
        time.sleep(0.005)
        return 0.0

    with objective_pool(workers, slow, (), 2000) as evaluate:
        values = evaluate(np.zeros(1), [(0, 1.0)] * 2000, log.exists)
    assert len(values) == len(log.read_text()) < 500


def test_a_worker_is_lost_in_the_middle_of_a_gradient(dask_client, tmp_path):
    marker = tmp_path / "lost"

    def dies_once(x):
        if x[0] == 3 and not marker.exists():
            marker.touch()
            os._exit(1)
        return x[0]

    with objective_pool(dask_client, dies_once, (), 6) as evaluate:
        values = evaluate(np.zeros(1), [(0, i) for i in range(6)])
    dask_client.wait_for_workers(2, timeout=60)
    assert marker.exists() and values == list(range(6))


def test_a_closed_client_is_an_error_and_no_hang(dask_client):
    client = type(dask_client)(dask_client.scheduler.address, set_as_default=False)
    with as_finished(read_workers(client, 2), time.sleep, [0, 0.5]) as results:
        next(results)
        client.close()
        with pytest.raises(Exception, match=r"(?i)cancel|closed"):
            next(results)


def test_a_comparison_matches_a_serial_one(workers, tmp_path):
    suite, output = problems.suite("ras")[:3], tmp_path / "runs.csv"
    table = compare(METHODS, suite, workers=workers, output=output, progress=False)
    assert_frame_equal(untimed(table), untimed(compare(METHODS, suite, progress=False)))
    assert len(read_runs(output)) == 9


def test_finite_differences_match_serial_ones(workers):
    x0, options = np.linspace(-1, 1, 5), {"maxiter": 3}
    serial = minimize(rosen, x0, method=cgx.smr, options=options)
    spread = minimize(rosen, x0, method=cgx.smr, options=options | {"workers": workers})
    assert_array_equal(spread.x, serial.x)
    assert (spread.nit, spread.nfev) == (serial.nit, serial.nfev)


def test_a_worker_is_lost_in_the_middle_of_a_run(dask_client, tmp_path):
    marker, here = tmp_path / "lost", os.getpid()

    def dies_once(x):
        if rosen(x) < 1 and os.getpid() != here and not marker.exists():
            marker.touch()
            os._exit(1)
        return rosen(x)

    suite = [problems.Problem("fatal", dies_once, [-1.2, 1], rosen_der), *problems.suite("ras")[:4]]
    table = compare(["CG", "BFGS"], suite, workers=dask_client, progress=False)
    dask_client.wait_for_workers(2, timeout=60)  # closing during a restart is untidy
    assert marker.exists()
    assert table["success"].all()
    assert_frame_equal(untimed(table), untimed(compare(["CG", "BFGS"], suite, progress=False)))
