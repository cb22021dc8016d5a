"""The test functions of the five papers, CUTEst's, and a class for problems of your own.

problems.get("rosenbrock", n=100)
problems.suite("smr")
problems.cutest("BARD")
problems.Problem("mine", fun, x0, jac=jac)
"""

from ._catalogue import get, names
from ._cutest import cutest
from ._problem import Problem
from ._suites import suite

__all__ = ["Problem", "cutest", "get", "names", "suite"]
