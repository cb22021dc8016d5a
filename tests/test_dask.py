"""On a real cluster. Functions are local, so that they travel by value."""

import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.optimize import minimize, rosen, rosen_der

import scipy_cgx as cgx
from scipy_cgx import problems
from scipy_cgx._workers import worker_map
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


def untimed(table):
    return table.drop(columns="seconds")


def test_equal_calls_are_all_made_and_arguments_arrive_untouched(workers):
    items = [0, 0, 0, (len, "abc")]
    with worker_map(workers) as mapper:
        results = list(mapper(lambda item: (item, os.urandom(8), os.getpid()), iter(items)))
    arguments, draws, processes = zip(*results, strict=True)
    assert list(arguments) == items
    assert len(set(draws)) == len(items)
    assert os.getpid() not in processes


def test_an_error_comes_back_as_itself(workers):
    with worker_map(workers) as mapper, pytest.raises(ZeroDivisionError):
        list(mapper(lambda item: 1 / item, [1, 0, 2]))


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
