"""`result.state`: what a run leaves behind so that another can continue it.

Format 1 is a dict of plain values:

- `format`, `method`, `n`
- `layout`: (as_published, memory, bounded, preconditioned, has a gradient, norm), as numbers
- `scalars`: the fields of `Progress`, depth first in their order there, as float64
- `vectors`: the rows that `Rows` names
- `pair_scalars`: s.y and the stretch of each stored pair, then scratch space

Every later release must still open it. A new format gets a new number and a migration here.
"""

import struct
from collections.abc import Iterator, Mapping
from ctypes import Structure, c_bool, c_double
from typing import Any

import numpy as np

from .._state import Progress, Rows, State
from .checks import Vector

FORMAT = 1
LAYOUT = ("'as_published'", "'memory'", "bounds", "'preconditioner'", "jac", "'norm'")


def _leaves(record: Any, offset: int = 0) -> Iterator[tuple[int, str]]:
    for name, kind in record._fields_:
        at = offset + getattr(record, name).offset
        if issubclass(kind, Structure):
            yield from _leaves(kind, at)
        else:
            yield at, "d" if kind is c_double else "?" if kind is c_bool else "q"


def _codec() -> struct.Struct:
    text = "="
    for offset, code in _leaves(Progress):
        text += "x" * (offset - struct.calcsize(text)) + code
    return struct.Struct(text)


_CODEC = _codec()
_CODES = _CODEC.format[1:].replace("x", "")
_AS_FLOATS = struct.Struct(f"={len(_CODES)}d")


def save(
    s: State, name: str, layout: tuple[float, ...], vectors: Vector, pair_scalars: Vector
) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "method": name,
        "n": s.n,
        "layout": layout,
        "scalars": np.frombuffer(_AS_FLOATS.pack(*_CODEC.unpack_from(s.progress))),
        "vectors": vectors,
        "pair_scalars": pair_scalars,
    }


def _check_fit(state: Mapping[str, Any], name: str, n: int, layout: tuple[float, ...]) -> None:
    if state["format"] != FORMAT:
        raise ValueError(
            f"'resume' holds a state in format {state['format']}, and this release reads format "
            f"{FORMAT}; upgrade scipy_cgx"
        )
    if state["method"] != name:
        raise ValueError(f"'resume' is from the method {state['method']}, not {name}")
    if state["n"] != n:
        raise ValueError(f"'resume' is from a run with n = {state['n']} variables, not {n}")
    for what, before, now in zip(LAYOUT, state["layout"], layout, strict=True):
        if before != now:
            raise ValueError(f"'resume' is from a run that differed in {what}; pass the same")


def _is_sound(run: Progress, fresh: Rows, memory: int) -> bool:
    """The loop indexes memory with these, so they must be what this run would have laid out."""
    names = [field[0] for field in Rows._fields_]
    swapped = [("x",), ("g", "trial", "g_best"), ("z", "z_prev")]
    groups = swapped + [(name,) for name in names if not any(name in group for group in swapped)]
    return (
        all(
            sorted(getattr(run.rows, name) for name in group)
            == sorted(getattr(fresh, name) for name in group)
            for group in groups
        )
        and 0 <= run.pair_count <= memory
        and 0 <= run.newest_pair < max(memory, 1)
    )


def restore(
    s: State,
    earlier: Any,
    name: str,
    layout: tuple[float, ...],
    vectors: Vector,
    pair_scalars: Vector,
) -> None:
    """Continue from `earlier`, given a state and vectors that are set up for a fresh start."""
    if not (isinstance(earlier, Mapping) and isinstance(earlier.get("state"), Mapping)):
        raise TypeError("'resume' must be the result of an earlier run of a scipy_cgx method")
    state, rows = earlier["state"], s.progress.rows
    damaged = ValueError("'resume' holds a state that is damaged or incomplete")
    if not state.keys() >= {"format", "method", "n", "layout"}:
        raise damaged
    _check_fit(state, name, s.n, layout)
    try:
        x, stored, stored_pairs = earlier["x"], np.asarray(state["vectors"]), state["pair_scalars"]
        values = zip(_CODES, state["scalars"], strict=False)
        run = Progress()
        _CODEC.pack_into(run, 0, *(v if code == "d" else int(v) for code, v in values))
    except (KeyError, TypeError, ValueError, OverflowError, struct.error):
        raise damaged from None
    if stored.shape != vectors.shape or np.shape(stored_pairs) != pair_scalars.shape:
        raise damaged
    if not _is_sound(run, rows, s.settings.memory):
        raise damaged
    limits = slice(rows.lower, rows.upper + 1)
    if rows.lower and not np.array_equal(stored[limits], vectors[limits]):
        raise ValueError("'resume' is from a run with other bounds; pass the same")
    if not np.array_equal(x, vectors[rows.x], equal_nan=True):
        raise ValueError("with 'resume', x0 must be the earlier result's x")
    vectors[...], pair_scalars[...] = stored, stored_pairs
    s.progress = run
