"""`xrtol`: BFGS's test of the length of a step."""

import math
from collections.abc import Mapping
from typing import Any

from scipy.optimize import OptimizeResult

from ..._state import CONFIRM, EVALUATE, FLAT, RUNNING, State
from ..arguments.reading import Arguments
from ..arguments.values import Vector
from ..results.messages import set_reason


class StepTolerance:
    def __init__(
        self, s: State, vectors: Vector, arguments: Arguments, state: Mapping[str, Any]
    ) -> None:
        self.s, self.vectors, self.holds = s, vectors, False
        self.space, self.xrtol = arguments.objective.space, arguments.options["xrtol"]
        self.x = self.space.copy(vectors[s.vectors.rows.x])
        self.step = state.get("last_step", math.inf)
        self._judge()  # the earlier run may have been stopped before it could

    def __call__(self) -> None:
        x, run = self.vectors[self.s.vectors.rows.x], self.s.progress
        # A step that the trust radius cut short says nothing of convergence.
        is_telling = run.nit and self._has_gradient() and run.step.misfit < math.inf
        self.step = self.space.distance(x, self.x) if is_telling else math.inf
        self.x = self.space.copy(x)
        self._judge()

    def _has_gradient(self) -> bool:
        """If it is missing or too rough, the run cannot end here, and a short step says little."""
        run = self.s.progress
        return not (run.iterate.interpolated or run.phase in (EVALUATE, CONFIRM))

    def _judge(self) -> None:
        s, xrtol = self.s, self.xrtol
        if s.status == RUNNING and not s.halted and self.step < math.inf and self._has_gradient():
            self.holds = self.step <= xrtol * (xrtol + self.space.length(self.x))
            if self.holds:
                s.status = FLAT  # the loop ends as it does for ftol

    def add_to(self, result: OptimizeResult) -> None:
        result.get("state", {})["last_step"] = self.step
        if self.holds and self.s.status == FLAT:
            set_reason(result, "xrtol")
