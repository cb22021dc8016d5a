"""The eigensolver that compiled code calls. The oracle is NumPy's."""

import ctypes
import os
import sys
from ctypes import Structure

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import run_python

from scipy_cgx._numba import lapack
from scipy_cgx._numba.intrinsics import call_at
from scipy_cgx._numba.jit import EntryPoint
from scipy_cgx._numba.records import address, numba_type, record


@record
class Task(Structure):
    eigen: lapack.Eigen
    n: int
    matrix: int
    values: int
    work: int


def decompose(task):
    return 1.0 * lapack.decompose_symmetric(task.eigen, task.n, task.matrix, task.values, task.work)


DECOMPOSE = EntryPoint(decompose, numba.float64(numba_type(Task)))


def with_64_bit_integers():
    """NumPy's wheels hold such a LAPACK, as some builds of SciPy do."""
    library = ctypes.CDLL(np.linalg._umath_linalg.__file__)
    try:
        found = library.scipy_dsbev_64_, library.scipy_dsyevd_64_
    except AttributeError:
        pytest.skip("this NumPy has no LAPACK with 64-bit integers")
    return lapack.Routines(*(ctypes.cast(each, ctypes.c_void_p).value for each in found), 0)


@pytest.mark.parametrize("routines", [lapack.routine, with_64_bit_integers])
@pytest.mark.parametrize("n", [1, 2, 3, 26, lapack.ROTATED_UP_TO, lapack.ROTATED_UP_TO + 1])
def test_eigenvectors_at_either_width_of_integer_and_within_the_room_given(routines, n):
    matrix = np.random.default_rng(n).standard_normal((n, n))
    matrix += matrix.T
    room = 2 * n * n + 11 * n + 4
    memory = 1e30 * np.arange(1, n * n + n + room + 3 * 8 + 1)  # which would spoil any result
    rows, gap_1, values, gap_2, work, gap_3 = np.split(memory, np.cumsum([n * n, 8, n, 8, room]))
    rows, gaps = rows.reshape(n, n), np.array([gap_1, gap_2, gap_3])
    rows[np.triu_indices(n)] = matrix[np.triu_indices(n)]
    eigen = lapack.Eigen(routines(), info=-1)
    assert call_at(DECOMPOSE.address, Task(eigen, n, *map(address, (rows, values, work))))
    assert_allclose(values, np.linalg.eigvalsh(matrix), atol=1e-12)
    assert_allclose(rows.T * values @ rows, matrix, atol=1e-12)
    assert_array_equal([gap_1, gap_2, gap_3], gaps)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_solve_of_up_to_100_variables_leaves_the_threads_of_blas_asleep():
    code = """
        import os, pathlib, time, numpy as np, scipy.linalg, scipy_cgx as cgx

        def wakings():
            '''How often the other threads have gone to sleep, once they all have.'''
            tasks = pathlib.Path("/proc/self/task")
            files = [task / "status" for task in tasks.iterdir() if task.name != str(os.getpid())]
            while True:
                time.sleep(0.02)
                texts = [file.read_text() for file in files]
                if all("(sleeping)" in text for text in texts):
                    return [text.split("voluntary_ctxt_switches:")[1] for text in texts]

        def f(x):
            weights = np.linspace(1, 9, x.size)
            return (weights * np.cosh(x)).sum() + x.sum() ** 2, weights * np.sinh(x) + 2 * x.sum()

        cgx.auto(f, np.ones(2), jac=True)
        before = wakings()
        results = [cgx.auto(f, np.ones(n), jac=True) for n in (26, 64, 100)]
        after = wakings()
        scipy.linalg.eigh(np.random.default_rng(0).random((200, 200)), driver="evd")
        print(wakings() != after, after == before, all(r.hess_inv.measured for r in results))
    """
    can_tell, *found = run_python(code, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}).split()
    if can_tell == "False":
        pytest.skip("BLAS has no threads here")
    assert found == ["True", "True"]
