"""`swap`, and the value of its `with`."""

from collections.abc import Iterable
from typing import Any, Self

from .._front.method import Method
from .._methods import auto
from . import patch
from .options import read_overrides
from .solvers import SOLVERS, Solver


class Swap:
    """A block in which SciPy's solvers are replaced. `counts` has the solves for each solver."""

    def __init__(self, method: Method, solvers: list[Solver], options: dict[str, Any]) -> None:
        self.method, self.solvers, self.options = method, solvers, options
        self.counts = {solver.name: 0 for solver in solvers}

    @property
    def count(self) -> int:
        """How many solves this block has taken over, in this process."""
        return sum(self.counts.values())

    def __enter__(self) -> Self:
        patch.enter(self)
        return self

    def __exit__(self, *exception: object) -> None:
        patch.leave(self)

    def __repr__(self) -> str:
        each = ", ".join(f"{name} {count}" for name, count in self.counts.items())
        solves = "solve" if self.count == 1 else "solves"
        return f"<{self.count} {solves} swapped to {self.method.name}: {each}>"


def _read_replaces(replaces: Any) -> list[Solver]:
    single = isinstance(replaces, str) or not isinstance(replaces, Iterable)
    names = [replaces] if single else list(replaces)
    wanted = f"'replaces' must name one or more of {', '.join(repr(each.name) for each in SOLVERS)}"
    if not names:
        raise ValueError(f"{wanted}, but is empty")
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"{wanted}, not {name!r:.60}")
        if name.upper() not in (solver.name.upper() for solver in SOLVERS):
            raise ValueError(f"{wanted}, not {name!r}")
    return [solver for solver in SOLVERS if solver.name.upper() in map(str.upper, names)]


def swap(
    method: Method = auto,
    replaces: str | Iterable[str] = ("CG", "BFGS", "L-BFGS-B"),
    **options: Any,
) -> Swap:
    """Make SciPy's CG, BFGS and L-BFGS-B run `method` inside a `with` block.

        with scipy_cgx.swap() as swapped:
            model.fit(X, y)
        print(swapped.count)

    It acts on `minimize`, `fmin_cg`, `fmin_bfgs` and `fmin_l_bfgs_b`, however they were imported,
    in every thread of this process. Callers get the fields and status codes of the solver that
    they named.

    `replaces` names the solvers to take over. It may also name "TNC", "Newton-CG" and "SLSQP", but
    a solve with constraints is always left to SciPy.

    `options` are passed to `method`, and override those that the calling code gives to SciPy. An
    option of None restores `method`'s default: `swap(maxiter=None)` lifts a library's own limit.
    """
    if not isinstance(method, Method):
        raise TypeError(
            f"'method' must be a method of scipy_cgx, such as scipy_cgx.auto, not {method!r:.60}. "
            "SciPy's names go in 'replaces'."
        )
    return Swap(method, _read_replaces(replaces), read_overrides(method, options))
