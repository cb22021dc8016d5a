"""A program for `test_pipelines.py`: it prints the results of runs that use all compiled code."""

import json

import numba
import numpy as np
from scipy.optimize import rosen, rosen_der

import scipy_cgx as cgx
from scipy_cgx._numba.jit import entry_points
from scipy_cgx._searches import SEARCHES


def bowl(x):
    return np.sum(np.cosh(x - 1) * np.linspace(1, 30, x.size)) + np.sum(np.diff(x) ** 2)


@numba.njit
def valley(x):
    return (x[0] - 1) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2


def runs():
    start = np.array([-1.2, 1.0, 0.5])  # too short for vector instructions to reorder a sum
    for name, method in cgx.methods.items():
        yield name, method(rosen, start, jac=rosen_der, maxiter=30)
    for name in SEARCHES:
        yield name, cgx.smr(rosen, start, jac=rosen_der, line_search=name, maxiter=30)
    for method in cgx.auto, cgx.smr:
        for jac in rosen_der, None:
            for bounds in None, [(-2, 0.8)] * 3:
                name = f"{method.name} to the end, gradient {bool(jac)}, box {bool(bounds)}"
                yield name, method(rosen, start, jac=jac, bounds=bounds)
    yield "no memory", cgx.auto(rosen, start, jac=rosen_der, memory=0, maxiter=30)
    yield "many variables", cgx.auto(bowl, np.zeros(120))
    yield "many problems", cgx.minimize_many(valley, np.array([[-1.2, 1], [3, 0], [0, 0]]))


def plain(result):
    return {
        name: np.asarray(result[name]).tolist() for name in ("x", "fun", "nit", "nfev", "status")
    }


if __name__ == "__main__":
    results = {name: plain(result) for name, result in runs()}
    unused = [entry.name for entry in entry_points() if not entry._address]
    print(json.dumps({"results": results, "unused": unused}))
