"""`result.state`: what a run leaves behind so that another can continue it.

Format 5 is a dict of plain values:

- `format`, `method`, `n`
- `layout`: a dict of the choices that a resumed run must share
- `fields` and `scalars`: the names and values of the fields of `Progress` and of `Rows`
- `vectors`: the rows that those name, and `more_vectors`, which follow if the metric has grown
- `pair_fields` and `pair_scalars`: the same for each stored pair
- `check`: the fields of the checks' `Record`, and their intervals and model
- `args`, if there are any: a checksum of the data in them
- `last_shown`, with `history`: the point that its next `step` is measured from

Everything is read by name, and what a state lacks keeps its value in a fresh run, so a new field,
row or key needs no migration. Renaming or reinterpreting one takes a new format and a migration,
like those beside this file: every later release must still open this one.
"""

import copy
import ctypes
import struct
from collections import UserDict
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..._differences.workspace import Model
from ..._loop import cycles
from ..._state import (
    AT_ITERATE,
    COMPLEX_STEP,
    FORWARD,
    OUTCOMES,
    RECOVER,
    SET_ASIDE,
    Pair,
    Progress,
    State,
)
from ..._vectors.layout import Rows
from ..arguments.values import Vector
from ..running import supervision
from ..running.run import Run
from . import format_1, format_2, format_3, format_4, same_objective

FORMAT = 5
_KEYS = {"format", "method", "n", "layout"}
_BLOCKS = "vectors", "more_vectors"
# These hold nothing from one phase to the next.
_SCRATCH_ROWS = {"x_trial", "g_trial", "g_prev", "scratch", "x_prev", "nodes"}
_PAIR_FIELDS = tuple(field[0] for field in Pair._fields_)


def _leaves(record: Any, prefix: str = "", offset: int = 0) -> Iterator[tuple[str, int, str]]:
    for name, kind in record._fields_:
        at = offset + getattr(record, name).offset
        if issubclass(kind, ctypes.Structure):
            yield from _leaves(kind, f"{prefix}{name}.", at)
        else:
            yield prefix + name, at, {ctypes.c_double: "d", ctypes.c_bool: "?"}.get(kind, "q")


def _codec(record: Any) -> struct.Struct:
    text = "="
    for _, offset, code in _leaves(record):
        text += "x" * (offset - struct.calcsize(text)) + code
    return struct.Struct(text)


_PROGRESS, _ROWS = _codec(Progress), _codec(Rows)
_PROGRESS_FIELDS = {name: code for name, _, code in _leaves(Progress)}
_FIELDS = (*_PROGRESS_FIELDS, *(name for name, _, _ in _leaves(Rows, "rows.")))
_NAMES = np.array(_FIELDS, object)  # as an array they print briefly
_NAMES.flags.writeable = False


class Stored(UserDict[str, Any]):
    """`result.state`. SciPy spells out every true dict when it prints a result."""

    make: Callable[[], dict[str, Any]]

    @classmethod
    def on_demand(cls, make: Callable[[], dict[str, Any]]) -> "Stored":
        """Most results are never resumed or stored, and a small solve would feel the work."""
        stored = cls.__new__(cls)
        stored.make = make
        return stored

    @cached_property
    def data(self) -> dict[str, Any]:  # type: ignore[override]
        return self.make()

    def __copy__(self) -> "Stored":
        return Stored(self.data)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(self.data)  # or `np.savez` would store only the keys

    def __repr__(self) -> str:
        return "<for the option 'resume'>"

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self.data,)  # which opens without this package


def save(run: Run, model: Model | None) -> Callable[[], dict[str, Any]]:
    """What makes the state of a run that has stopped. It holds nothing of the user's."""
    s, name, layout, record = run.s, run.arguments.method.name, run.plan.layout, run.record
    vectors, more, pair_scalars = run.vectors, run.store.more, run.memory.scalars
    checksum = same_objective.checksum(run.objective.args) if run.objective.args else None

    def make() -> dict[str, Any]:
        values = _PROGRESS.unpack_from(s.progress) + _ROWS.unpack_from(s.vectors.rows)
        optional = {"more_vectors": more, "args": checksum}
        return {
            "format": FORMAT,
            "method": name,
            "n": s.vectors.n,
            "layout": layout.copy(),
            "fields": _NAMES,
            "scalars": np.array(values, float),
            "vectors": vectors,
            "pair_fields": _PAIR_FIELDS,
            "pair_scalars": pair_scalars,
            "check": record.stored() | ({"model": model} if model else {}),
        } | {key: value for key, value in optional.items() if value is not None}

    return make


def set_aside(run: Run) -> None:
    """Keep today's state for the result. The run is about to skip a check for want of calls, and
    one that resumes it with more must end like one that had them all along."""
    if run.parted_at is None:
        run.parted_at = copy.deepcopy(save(run, run.work.model(run.s.progress.check))())
        run.parted_at["last_shown"] = run.vectors[run.s.vectors.rows.x].copy()


def _damaged() -> ValueError:
    return ValueError("'resume' holds a state that is damaged or incomplete")


def _current(earlier: Any) -> Mapping[str, Any]:
    """The state of an earlier result, in today's format."""
    if not (isinstance(earlier, Mapping) and isinstance(earlier.get("state"), Mapping)):
        raise TypeError("'resume' must be the result of an earlier run of a scipy_cgx method")
    state = earlier["state"]
    if not (state.keys() >= _KEYS and "x" in earlier):
        raise _damaged()
    if state["format"] not in (1, 2, 3, 4, FORMAT):
        raise ValueError(
            f"'resume' holds a state in format {state['format']}, and this release reads formats "
            f"up to {FORMAT}; upgrade scipy_cgx"
        )
    try:
        state = format_1.migrate(state) if state["format"] == 1 else state
        state = format_2.migrate(state) if state["format"] == 2 else state
        state = format_3.migrate(state) if state["format"] == 3 else state
        state = format_4.migrate(state) if state["format"] == 4 else state
        return {**state, "layout": dict(state["layout"])}
    except (KeyError, TypeError, ValueError):
        raise _damaged() from None


def _check_fit(state: Mapping[str, Any], name: str, n: int, layout: dict[str, Any]) -> None:
    if state["method"] != name:
        raise ValueError(f"'resume' is from the method {state['method']}, not {name}")
    if state["n"] != n:
        raise ValueError(f"'resume' is from a run with n = {state['n']} variables, not {n}")
    for what, now in layout.items():
        if state["layout"].get(what, now) != now:
            raise ValueError(
                f"'resume' is from a run that differed in '{what}'; pass it as in that run"
            )


def _read_progress(stored: Mapping[str, float], fresh: Progress, s: State) -> Progress:
    run, values = Progress(), []
    for (name, code), value in zip(
        _PROGRESS_FIELDS.items(), _PROGRESS.unpack_from(fresh), strict=True
    ):
        value = stored.get(name, value)
        values.append(value if code == "d" else int(value))
    _PROGRESS.pack_into(run, 0, *values)
    # The loop branches on these, or indexes memory with them.
    limits = [
        (run.phase, RECOVER),
        (run.best.place, SET_ASIDE),
        (run.differences.scheme, COMPLEX_STEP),
        (run.pairs.room, s.settings.most_pairs or run.pairs.room),
        (run.pairs.count, run.pairs.room),
        (run.pairs.waiting, run.pairs.count),
        (run.pairs.newest, max(run.pairs.room - 1, 0)),
        (run.check.rank + 1, s.vectors.n + 1),
        (run.check.verdict, len(OUTCOMES) - 1),
    ]
    if not all(0 <= value <= most for value, most in limits):
        raise ValueError
    return run


def _read_rows(
    stored: Mapping[str, float], vectors: list[Vector], rows: Rows, memory: int
) -> dict[int, Vector]:
    """The stored vector for each of this run's rows that has one."""
    found = {rows.x: vectors[int(stored["rows.x"])]}
    for name, *_ in Rows._fields_:
        here, there = getattr(rows, name), int(stored.get(f"rows.{name}", 0))
        if here and there and name not in _SCRATCH_ROWS:
            for k in range(2 * memory if name == "pairs" else 1):
                found[here + k] = vectors[there + k]
    needed = {rows.g, rows.d, rows.x_best, rows.lower, rows.upper, rows.pairs if memory else 0}
    if not needed <= found.keys():
        raise ValueError
    return found


def take_up(run: Run, earlier: Any) -> None:
    """Continue from `earlier`, given a run that is set up for a fresh start."""
    s, state = run.s, _current(earlier)
    _check_fit(state, run.arguments.method.name, run.space.n, run.plan.layout)
    if earlier.get("rescaled_at") is not None and not s.settings.most_pairs:
        raise ValueError(
            "'resume' is from a run that differed in 'rescale'; pass it as in that run"
        )
    form = run.arguments.form
    x = form.flat("The earlier result's x", earlier["x"]) if form else earlier["x"]
    _restore(run, state, x)
    supervision.take_up(s)
    if not s.settings.adapts_scheme:
        s.progress.differences.scheme = s.settings.scheme
    elif s.progress.differences.scheme == COMPLEX_STEP:
        s.progress.differences.scheme = FORWARD


def _fit_metric(run: Run, progress: Progress) -> None:
    """Give this run the ring that the earlier one had. A CG rule may have had another stop."""
    s, pairs = run.s, progress.pairs
    if not s.settings.most_pairs:
        progress.pairs = s.progress.pairs
    if pairs.room > s.progress.pairs.room:
        run.memory.resize(pairs.room)
    if pairs.rescaled_at >= 0:
        cycles.enter_metric(s)


def _restore(run: Run, state: Mapping[str, Any], x: Any) -> None:
    s, rows, store = run.s, run.s.vectors.rows, run.store
    try:
        scalars = dict(zip(state["fields"], state["scalars"], strict=True))
        progress = _read_progress(scalars, s.progress, s)
        blocks = [np.asarray(state[key], float) for key in _BLOCKS if key in state]
        if any(block.shape[1:] != (run.space.n,) for block in blocks):
            raise ValueError
        shape = progress.pairs.room, len(state["pair_fields"])
        _fit_metric(run, progress)
        room = progress.pairs.room
        found = _read_rows(scalars, [row for block in blocks for row in block], rows, room)
        columns = np.reshape(state["pair_scalars"], shape)[:room].T
        for field, column in zip(state["pair_fields"], columns, strict=True):
            if field in _PAIR_FIELDS:
                run.memory.scalars[:room, _PAIR_FIELDS.index(field)] = column
    except (KeyError, IndexError, TypeError, ValueError, OverflowError, struct.error):
        raise _damaged() from None
    if rows.lower and not all(np.array_equal(found[k], store[k]) for k in (rows.lower, rows.upper)):
        raise ValueError("'resume' is from a run with other bounds; pass the same bounds")
    if not np.array_equal(x, store[rows.x], equal_nan=True):
        raise ValueError("with 'resume', x0 must be the earlier result's x")
    for row, vector in found.items():
        store[row] = vector
    if progress.best.place != AT_ITERATE and not rows.g_best:  # a callback may have needed that row
        progress.best.has_gradient = False
    s.progress = progress
    try:
        run.record.take_up(state.get("check", {}))
        run.work.take_up(s.progress.check, state.get("check", {}))
    except (KeyError, TypeError, ValueError):
        raise _damaged() from None
