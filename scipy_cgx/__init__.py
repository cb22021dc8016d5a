"""Nonlinear conjugate-gradient methods for `scipy.optimize.minimize`.

    minimize(f, x0, method=scipy_cgx.auto)

`auto` is the method to try first. `methods` is a dict of all the methods by name, and `help()` of
any of them gives its formula and options.

`minimize_many` solves many problems of one kind in one call. `swap` makes code that names one of
SciPy's methods run one of these. `from_beta` and `from_direction` make a method from your own
formula. `scipy_cgx.problems` has test problems, and `scipy_cgx.bench` compares methods on them.
"""

import importlib as _importlib
import typing as _typing

from ._numba import collector as _collector
from ._numba import sources as _sources  # noqa: F401 - it reads them before any is imported

with _collector.collector_paused():
    _importlib.import_module("._methods", __name__)

from ._front.method import Method, from_beta, from_direction, methods
from ._methods import (
    auto,
    cd,
    cgbb,
    dk,
    dy,
    fr,
    hs,
    hybrid,
    hz,
    ls,
    prp,
    prp_plus,
    ras,
    rmil,
    sloboda,
    smr,
    spdy,
    steepest,
    ts,
    wyl,
    zzl,
)
from ._swap.block import swap

__version__ = "0.5.0"
__all__ = [
    "Method",
    "auto",
    "cd",
    "cgbb",
    "dk",
    "dy",
    "fr",
    "from_beta",
    "from_direction",
    "hs",
    "hybrid",
    "hz",
    "ls",
    "methods",
    "minimize_many",
    "prp",
    "prp_plus",
    "ras",
    "rmil",
    "sloboda",
    "smr",
    "spdy",
    "steepest",
    "swap",
    "ts",
    "wyl",
    "zzl",
]

_LAZY = "bench", "problems"

if _typing.TYPE_CHECKING:  # a checker that saw `__getattr__` would pass any misspelt name
    from . import bench as bench
    from . import problems as problems
    from ._many.minimize import minimize_many
else:

    def __getattr__(name: str) -> object:
        if name in _LAZY:
            return _importlib.import_module(f".{name}", __name__)
        if name == "minimize_many":  # a program that makes one solve would feel its import
            return _importlib.import_module("._many.minimize", __name__).minimize_many
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_LAZY})
