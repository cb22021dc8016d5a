"""Our methods and their peers, behind one call and with one stopping test."""

import functools
import importlib.util
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numba.extending import is_jitted
from numpy.typing import NDArray
from scipy.optimize import Bounds, minimize

import scipy_cgx as cgx

Vector = NDArray[np.float64]
Objective = Callable[..., tuple[float, Vector]]
Solve = Callable[[], Any]  # its result has x, success, message and nit

GTOL = 1e-6  # on the gradient's largest element


@dataclass(frozen=True)
class Minimize:
    """Any method of `scipy.optimize.minimize`."""

    method: Any
    options: dict[str, Any] = field(default_factory=dict)
    native: bool = False  # whether it may see that the objective is jitted
    limit_option: str = "maxiter"
    installed = True

    def prepare(
        self,
        fun: Objective,
        x0: Vector,
        args: tuple[Any, ...] = (),
        *,
        maxiter: int,
        bounds: Bounds | None = None,
        **options: Any,
    ) -> Solve:
        def through_python(*arguments: Any) -> tuple[float, Vector]:
            return fun(*arguments)

        return functools.partial(
            minimize,
            through_python if is_jitted(fun) and not self.native else fun,
            x0,
            args,
            self.method,
            jac=True,
            bounds=bounds,
            options={"gtol": GTOL, self.limit_option: maxiter, **self.options, **options},
        )


@dataclass(frozen=True)
class CgDescent:
    """Hager and Zhang's C code, which is optional: its licence is the GPL."""

    memory: int
    installed = importlib.util.find_spec("pycgdescent") is not None

    def prepare(
        self,
        fun: Objective,
        x0: Vector,
        args: tuple[Any, ...] = (),
        *,
        maxiter: int,
        bounds: Bounds | None = None,
    ) -> Solve:
        import pycgdescent

        if bounds is not None:
            raise ValueError("CG_DESCENT takes no bounds")

        def value(x: Vector) -> float:
            return fun(x, *args)[0]

        def fill_gradient(out: Vector, x: Vector) -> float:
            f, out[:] = fun(x, *args)
            return f

        return functools.partial(
            pycgdescent.minimize,
            value,
            x0,
            jac=fill_gradient,
            funjac=fill_gradient,
            tol=GTOL,
            options=pycgdescent.OptimizeOptions(memory=self.memory, maxit=maxiter),
        )


PAPERS = ["smr", "ras", "spdy", "cgbb", "hybrid", "sloboda"]
AUTO = ["auto", "auto-0", "auto-0-jit"]
PEERS = ["SciPy-CG", "L-BFGS-B", "CG_DESCENT-0", "CG_DESCENT-11"]

SOLVERS: dict[str, Minimize | CgDescent] = {
    # These are plain conjugate gradients. `whole_runs` measures the rules at their defaults.
    **{name: Minimize(method, {"rescale": False}) for name, method in cgx.methods.items()},
    "auto": Minimize(cgx.auto),
    "auto-0": Minimize(cgx.auto, {"memory": 0}),
    "auto-0-jit": Minimize(cgx.auto, {"memory": 0}, native=True),
    "SciPy-CG": Minimize("CG"),
    # Left on, their other tests would stop these two before the gradient is small.
    "L-BFGS-B": Minimize("L-BFGS-B", {"ftol": 0}),
    "TNC": Minimize("TNC", {"ftol": 0, "xtol": 0}, limit_option="maxfun"),
    "CG_DESCENT-0": CgDescent(memory=0),
    "CG_DESCENT-11": CgDescent(memory=11),
}
# Those whose memory `tracemalloc` can see: CG_DESCENT allocates in C.
TRACEABLE = [name for name, solver in SOLVERS.items() if isinstance(solver, Minimize)]


def installed(names: list[str]) -> list[str]:
    """The solvers that can run here. It says which cannot, since a table would just lack them."""
    if missing := [name for name in names if not SOLVERS[name].installed]:
        print(f"Not installed, so left out: {', '.join(missing)}", file=sys.stderr)
    return [name for name in names if name not in missing]
