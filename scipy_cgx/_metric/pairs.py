"""The stored pairs (s, y), in a ring that grows when a run outlasts it."""

from .._numba.intrinsics import record_at
from .._numba.jit import jitted
from .._state import Pair, State


@jitted
def _slot(s: State, age: int) -> int:
    """Where the pair is that was stored `age` pairs ago."""
    pairs = s.progress.pairs
    return pairs.newest - age + (pairs.room if age > pairs.newest else 0)


def slots_by_age(s: State) -> list[int]:
    """The oldest first."""
    return [_slot(s, age) for age in reversed(range(s.progress.pairs.count))]


@jitted
def rows_of(s: State, age: int) -> tuple[int, int]:
    s_row = s.vectors.rows.pairs + 2 * _slot(s, age)
    return s_row, s_row + 1


@jitted
def scalars_of(s: State, age: int) -> Pair:
    return record_at(s.pair_scalars, _slot(s, age), s.pair)


@jitted
def discard_matrices(s: State) -> None:
    """The box QP's matrices are out of date once the base changes or a pair is dropped."""
    s.box.folded = s.dual_box.folded = 0


@jitted
def clear_slots(s: State, slots: int) -> None:
    """Free so many slots of the ring, by dropping the oldest pairs if need be."""
    pairs, most = s.progress.pairs, s.progress.pairs.room - slots
    pairs.has_overflowed |= pairs.count > most
    if pairs.has_overflowed and (2 * pairs.room < s.vectors.n or not s.settings.may_scale_large):
        most = s.settings.least_pairs - slots  # a long memory pays only if it misses little
    elif pairs.count > most and s.box.matrix and pairs.room > s.settings.least_pairs:
        most -= pairs.room // 4  # drop many at once: each drop costs the box QP its matrix
    if pairs.count > most:
        pairs.count = most
        discard_matrices(s)


@jitted
def advance(s: State) -> None:
    """Make age 0 a free slot."""
    pairs = s.progress.pairs
    clear_slots(s, 1)
    pairs.newest = (pairs.newest + 1) % pairs.room


@jitted
def take_back(s: State) -> None:
    """Undo `advance`, for a pair that is not to be kept."""
    pairs = s.progress.pairs
    pairs.newest = (pairs.newest + pairs.room - 1) % pairs.room
