"""A method's defaults: its search, restarts, safeguards and stopping rule."""

import functools
import math
from dataclasses import dataclass
from typing import Any

from .._state import APPROXIMATE_WOLFE, EXACT, NEVER, STRONG_WOLFE, WOLFE, State

SEARCHES = {
    "approximate-wolfe": APPROXIMATE_WOLFE,
    "wolfe": WOLFE,
    "strong-wolfe": STRONG_WOLFE,
    "exact": EXACT,
}
_COPIED = (
    "line_search c1 c2 gtol norm powell shortest_cycle repairs recovers keeps_length midpoint "
    "interpolates"
)


@dataclass(frozen=True)
class Policy:
    line_search: int = APPROXIMATE_WOLFE
    c1: float = 1e-4
    c2: float = 0.1
    gtol: float = 1e-5
    norm: float = math.inf
    maxiter: int | None = None  # None: chosen from n
    powell: bool = False
    shortest_cycle: int = 1
    periodic: bool = False  # restart every n iterations
    repairs: bool = True
    recovers: bool = True
    keeps_length: bool = False
    midpoint: int = NEVER
    interpolates: bool = False

    @classmethod
    def published(cls, line_search: int = EXACT, **changes: Any) -> "Policy":
        """The papers' usual setting: a 2-norm test, and no safeguards."""
        usual: dict[str, Any] = {"gtol": 1e-6, "norm": 2, "repairs": False, "recovers": False}
        return cls(line_search, **usual | changes)

    @functools.cached_property
    def initial_state(self) -> bytes:
        """The state before the options are read, ready to copy."""
        s = State()
        settings, run = s.settings, s.progress
        for name in _COPIED.split():
            setattr(settings, name, getattr(self, name))
        # SPDY's published counts come from a search that interpolates before it accepts.
        settings.first_c2 = self.c2 if self.recovers else min(self.c2, 0.1)
        settings.maxfun = settings.max_step = math.inf
        settings.adapts_scheme = True
        run.stale = run.single = True
        run.f = run.best.f = math.nan
        run.gnorm = run.best.gnorm = run.best.lowest_f = math.inf
        run.marked_f = run.marked_gnorm = run.fall = math.inf
        run.rows.x, run.rows.g, run.rows.d, run.rows.trial, run.rows.x_best = range(5)
        return bytes(s)

    def describe(self) -> str:
        search = next(name for name, kind in SEARCHES.items() if kind == self.line_search)
        constants = "" if self.line_search == EXACT else f" (c1={self.c1:g}, c2={self.c2:g})"
        restarts = ["Powell's test"] * self.powell + ["every n iterations"] * self.periodic
        return (
            f"{search} search{constants}; restarts: {' and '.join(restarts) or 'none'}; "
            f"gtol={self.gtol:g}, norm={self.norm:g}"
        )
