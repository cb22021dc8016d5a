"""What a run with `array_api=True` uses in the place of `HostSpace` and its rows."""

import functools
import math
from typing import Any

from ..._state import State
from ..._vectors.array_api.operations import Array, clipped
from ..._vectors.array_api.runner import run_queue
from ..._vectors.array_api.store import ArrayStore
from ..arguments.values import OBJECTIVE, returned_scalar
from . import blame, inputs


class Arrays:
    def __init__(self, x0: Array, jac: Any, options: dict[str, Any]) -> None:
        inputs.check_options(jac, options)
        self.library = library = inputs.library_of(x0, options.get("maxtime", math.inf))
        self.n, self.xp, self.copy = library.size, library.xp, library.copy
        self.vector, self.any, self.dot = library.vector, library.any, library.dot
        self.largest, self.length, self.distance = library.largest, library.length, library.distance
        self.read_bounds = functools.partial(inputs.read_bounds, library)
        self.read_preconditioner = functools.partial(inputs.read_preconditioner, library)
        self.blames_gradient = functools.partial(blame.is_to_blame, library)

    def scalar(self, value: Any, source: str = OBJECTIVE) -> float:
        return returned_scalar(self.library.scalar_on_host(value, source), source)

    def value_and_gradient(self, f: Any, g: Any) -> tuple[float, Array]:
        f, g = self.library.computed_together(f, g)
        value = self.scalar(f)
        return value, self.vector("The gradient", g) if math.isfinite(value) else None

    def allocate(self, s: State, x0: Array, box: Any, alive: list[Any]) -> ArrayStore:
        v, rows, library = s.vectors, s.vectors.rows, self.library
        store = ArrayStore(library)
        store[rows.x] = library.vector("x0", x0)
        if box:
            store[rows.lower], store[rows.upper] = box
            if library.largest(store[rows.x]) < math.inf:
                store.apply(rows.x, clipped, rows.x, rows.lower, rows.upper)
        alive.append(functools.partial(run_queue, v, store))
        v.runner, v.chains = id(alive[-1]), library.chains
        s.progress.precision.eps = library.eps
        return store
