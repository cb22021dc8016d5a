"""A method's defaults: its search, restarts, safeguards and stopping rule."""

import functools
import math
from dataclasses import dataclass
from typing import Any

from .._searches import SEARCHES
from .._state import EPS, NEVER, SCIPY_GTOL, State

_COPIED = "c1 c2 gtol norm powell shortest_cycle repairs keeps_length midpoint interpolates"


def set_search(s: State, name: str) -> None:
    search, settings = SEARCHES[name], s.settings
    settings.uses_slopes, settings.trusts_slopes = search.uses_slopes, search.trusts_slopes
    settings.starts_short = search.starts_short


@dataclass(frozen=True)
class Policy:
    line_search: str = "approximate-wolfe"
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
    learns_curvature: bool = False  # it may store pairs and scale the variables, and has a hess_inv

    @classmethod
    def published(cls, line_search: str = "exact", **changes: Any) -> "Policy":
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
        settings.first_c2 = self.c2 if self.recovers else 0.0
        settings.maxfun = settings.maxls = settings.max_step = math.inf
        settings.adapts_scheme = True
        set_search(s, self.line_search)
        settings.checks = settings.default_stop = self.recovers
        settings.rescales, run.pairs.rescaled_at, run.pairs.scale = True, -1, 1.0
        run.pairs.novelty = 1.0
        run.precision.single, run.precision.eps = True, EPS
        run.trend.remaining = run.check.due = run.check.slow_at = math.inf
        check = run.check
        check.trigger_fall = check.noise_at = math.nan
        check.f = check.predicted = check.polish_gnorm = check.landmark_f = math.inf
        check.gtol, check.rank, check.model_lasts_to, check.ended_at = SCIPY_GTOL, -1, -1, -1
        run.stop.level.f = run.stop.progress.f = run.stop.checked_f = math.inf
        run.direction.gamma = 1.0
        run.iterate.f = run.best.f = run.direction.beta = run.step.beta = math.nan
        run.iterate.gnorm = run.best.gnorm = run.best.lowest_f = math.inf
        run.gain.f = run.gain.gnorm = run.fall = run.last_fall = math.inf
        rows = s.vectors.rows
        rows.x, rows.g, rows.d, rows.scratch, rows.x_best = range(5)
        rows.x_trial = rows.g_trial = rows.g_prev = rows.scratch
        return bytes(s)

    def describe(self) -> str:
        """The search and the restarts, as the end of a sentence and a whole one."""
        constants = "" if self.line_search == "exact" else f" (c1={self.c1:g}, c2={self.c2:g})"
        causes = {
            "when Powell's test holds": self.powell,
            "every n iterations": self.periodic,
            "when a direction is not downhill": self.repairs,
            "after a failed line search": self.recovers,
        }
        *others, last = [cause for cause, applies in causes.items() if applies] or [""]
        when = f"{', '.join(others)} and {last}" if others else last
        restarts = f"It restarts {when}." if when else "It never restarts."
        return f"it uses the {self.line_search} line search{constants}. {restarts}"
