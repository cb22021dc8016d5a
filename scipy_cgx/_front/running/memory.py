"""The metric's memory: what a run starts with, its budget, and growing within that."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._loop.cycles import LEARNS_AT_ONCE_UP_TO, Z_ROWS
from ..._metric.box import BOX_STEP
from ..._metric.learning import FEW
from ..._metric.pairs import slots_by_age
from ..._numba.records import address
from ..._qp.active_set import BOX_QP, doubles_for
from ..._state import Pair, State
from ..arguments.options import default_memory
from .store import Store
from .workspace import allocate_block, assign_metric_rows

# Pairs times variables: 16 MB, and about 4 million multiplications an iteration.
BUDGET = 2**20
MOST_PAIRS = 4  # for each variable: more would only repeat known directions
LEAST_SHARE = 0.25  # pairs for each variable, without which a large initial scaling does not pay
RING_GROWTH = 4  # a factor on the ring's size, so that it is seldom copied
MATRICES_UP_TO = 500  # variables, for the box QP: its matrices then take 8 MB
_PAIR_FIELDS = len(Pair._fields_)


def configure(s: State, options: Mapping[str, Any], is_rescaled_rule: bool, bounded: bool) -> None:
    settings, pairs, n = s.settings, s.progress.pairs, s.vectors.n
    least = settings.least_pairs = default_memory(n) if is_rescaled_rule else settings.memory
    most = min(MOST_PAIRS * n, BUDGET // n)
    # In another library each pair costs a pass through Python.
    is_fixed = "memory" in options or "maxcor" in options or options.get("array_api")
    settings.most_pairs = most if most > 2 * least > 0 and not is_fixed else least
    pairs.room = least if settings.memory or n <= LEARNS_AT_ONCE_UP_TO else 0
    # Long steps pay only if the pairs can learn a good share of the directions, and follow the box.
    can_learn = n <= least or least < settings.most_pairs >= LEAST_SHARE * n
    settings.may_scale_large = can_learn and not (
        bounded and (n > MATRICES_UP_TO or bool(options.get("array_api")))
    )
    pairs.may_scale = n <= FEW or settings.scheme != 0


def connect_box_step(s: State) -> None:
    """With more than FEW variables, the matrices come only once the ring has grown."""
    settings, n = s.settings, s.vectors.n
    has_matrices = n <= FEW or (n <= MATRICES_UP_TO and settings.most_pairs > settings.least_pairs)
    if s.vectors.rows.lower and settings.least_pairs and has_matrices:
        s.hooks.box_step, s.hooks.box_qp = BOX_STEP.address, BOX_QP.address


class Memory:
    """Call it to make room for `call.source` pairs. New rows are a second block, since the user's
    hooks hold views of the first."""

    matrices: Any = None

    def __init__(self, s: State, store: Any) -> None:
        self.s, self.store = s, store
        self._set_scalars(np.zeros((s.progress.pairs.room, _PAIR_FIELDS)))
        if s.hooks.box_step and s.vectors.n <= FEW:
            self._make_matrices()
        s.hooks.grow = id(self)

    def _set_scalars(self, scalars: Any) -> None:
        self.scalars = scalars
        if scalars.size:
            self.s.pair_scalars = address(scalars)

    def _make_matrices(self) -> None:
        s, n = self.s, self.s.vectors.n
        self.matrices = np.empty((2, doubles_for(n)))
        for box, space in (s.box, self.matrices[0]), (s.dual_box, self.matrices[1]):
            box.n, box.matrix, box.folded = n, address(space), 0

    def __call__(self) -> None:
        s = self.s
        room = s.progress.pairs.room
        try:
            self.resize(min(max(RING_GROWTH * room, s.call.source), s.settings.most_pairs))
        except MemoryError:  # the run can do without
            s.settings.most_pairs = room

    def resize(self, room: int) -> None:
        s, pairs = self.s, self.s.progress.pairs
        slots = slots_by_age(s)
        scalars = np.zeros((room, _PAIR_FIELDS))
        scalars[: len(slots)] = self.scalars[slots]
        if s.hooks.box_step and room > s.settings.least_pairs and not s.box.matrix:
            self._make_matrices()
        if isinstance(self.store, Store):
            self._move_rows(room, slots)
        else:  # it had none, and rows cost nothing until they are set
            assign_metric_rows(s, s.vectors.split, room)
        self._set_scalars(scalars)
        pairs.room, pairs.newest = room, (len(slots) - 1) % room

    def _move_rows(self, room: int, slots: list[int]) -> None:
        v, store = self.s.vectors, self.store
        rows, own = v.rows, Z_ROWS + (0 if self.s.settings.memory else 2)
        kept = [*range(rows.diagonal, rows.pairs)] if rows.diagonal else []
        kept += [rows.pairs + 2 * slot + side for slot in slots for side in (0, 1)]
        block, base = allocate_block(own + 2 * room, v.n)
        for new, old in enumerate(kept):
            block[new] = store[old]
        if 0 < rows.diagonal < rows.z:
            rows.z, rows.z_prev = (row + v.split - rows.diagonal for row in (rows.z, rows.z_prev))
        store.more, v.second_base = block, base - v.split * v.stride
        assign_metric_rows(self.s, v.split, room)
