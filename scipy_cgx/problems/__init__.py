"""The test functions of the five papers, and a class for problems of your own.

problems.get("rosenbrock", n=100)
problems.suite("smr")
problems.Problem("mine", fun, x0, jac=jac)
"""

from ._catalogue import get, names
from ._problem import Problem
from ._suites import suite

__all__ = ["Problem", "get", "names", "suite"]
