"""The objective at many points that differ little from one vector.

A task is that vector and a run of changes to it, and a worker has one task at a time, so memory is
linear in n. A task returns early when its slice of time is used, and the rest is handed out again.
That shares uneven work, and brings a stop to workers that cannot be signalled.
"""

import math
import os
import pickle
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from numba import cloudpickle

from .choice import read_workers
from .failure import unwrap
from .pool import CORES, Pool, Stop, never
from .processes import UNPICKLABLE

Change = tuple[Any, Any]  # stands for a copy of the base with x[index] = values
# `evaluate(base, changes, stop=never)` gives the objective's values, in order. Once `stop()` is
# true it gives only those that were computed, which are good for counting and not for pairing.
Evaluate = Callable[..., list[Any]]

# Tuned. A slice is longer if no stop can come, and grows with what a task carries.
SLICE_SECONDS, UNHURRIED_SLICE_SECONDS, BYTES_PER_SLICE_SECOND = 0.08, 1.0, 20e6
# A pool of unknown size gets this many tasks, or fewer if their copies would exceed these bytes.
GUESSED_WIDTH, GUESSED_WIDTH_BYTES = 32, 2**23


@contextmanager
def objective_pool(
    workers: Any, fun: Any, args: tuple[Any, ...], most_tasks: int
) -> Iterator[Evaluate]:
    """Check `workers` and yield `evaluate`. Processes start on first use, and end on exit."""
    if (pool := read_workers(workers, most_tasks)) is None:
        yield partial(_values, fun, args)
    else:
        with closing(pool):
            yield _Spread(pool, fun, args).evaluate


def agrees(theirs: Any, ours: Callable[[], Any]) -> bool:
    """Whether a value is that of `ours()`, to rounding or to the scatter of up to five calls."""
    values = []
    for _ in range(5):
        values.append(ours())
        noise = 10 * np.ptp(np.real(values)) if np.isfinite(values).all() else 0
        if np.allclose(theirs, values[-1], rtol=1e-12, atol=noise, equal_nan=True):
            return True
    return False


def _values(
    fun: Any, args: Any, base: Any, changes: Any, stop: Stop = never, seconds: float = math.inf
) -> list[Any]:
    values: list[Any] = []
    deadline = perf_counter() + seconds
    for index, value in changes:
        if stop() or (values and perf_counter() > deadline):
            break
        x = base.copy()
        x[index] = value
        f = fun(x, *args)  # which may be a buffer that the next call reuses
        values.append(f if np.isscalar(f) or f is None else np.asarray(f).copy())
    return values


class _Halt:
    """The signal to stop. Threads share it; a copy in another process is never raised."""

    def __init__(self, stop: Stop = never) -> None:
        self.stop, self.raised = stop, False

    def __call__(self) -> bool:
        self.raised = self.raised or self.stop()
        return self.raised

    def __reduce__(self) -> tuple[Any, ...]:
        return _Halt, ()


def _task(fun: Any, args: Any, base: Any, span: range, *work: Any) -> tuple[Any, ...]:
    return span, _values(fun, args, base, *work), os.getpid()


def _fingerprint(part: Any) -> tuple[int, int]:
    """The size and a hash of its pickle, with arrays read where they are."""
    data: list[Any] = []
    for library in cloudpickle, pickle:  # the first sees a script's globals, and may fail on one
        data.clear()
        with suppress(*UNPICKLABLE):
            data.append(library.dumps(part, 5, buffer_callback=lambda b: data.append(b.raw())))
            return sum(map(len, data)), hash(tuple(map(zlib.crc32, data)))
    return 0, 0


class _Spread:
    def __init__(self, pool: Pool, fun: Any, args: tuple[Any, ...]) -> None:
        self.pool, self.parts = pool, (fun, *args)
        self.here, self.task = partial(_values, fun, args), partial(_task, fun, args)
        self.sent: list[tuple[int, int]] = []  # the fingerprints of the parts
        self.compared: list[Any] = []  # the bases at which a worker's value was ours
        self.is_elsewhere = False

    def evaluate(self, base: Any, changes: Sequence[Change], stop: Stop = never) -> list[Any]:
        if not len(changes) or stop():
            return []
        halt = _Halt(stop)
        try:
            values = self._share(base, changes, halt)
        except BaseException:
            halt.raised, self.sent = True, []
            self.pool.close()
            raise
        if self.is_elsewhere and not self.pool.is_forked and not halt():
            self._compare(base, changes[-1], values[-1])
        return values

    def _compare(self, base: Any, change: Change, theirs: Any) -> None:
        """A start of zeros hides many a difference, so the values are compared again after it."""
        if len(self.compared) == 2 or any(np.array_equal(base, x) for x in self.compared):
            return
        if not agrees(theirs, lambda: self.here(base, [change])[0]):
            raise RuntimeError(
                f"On 'workers' the objective gave another value than in this process: {theirs}. "
                "Settings made at run time, such as a module's variables or JAX's precision, do "
                "not reach other processes. Make them on import, or pass them in 'args'."
            )
        self.compared.append(base.copy())

    def _share(self, base: Any, changes: Sequence[Change], halt: _Halt) -> list[Any]:
        pool = self.pool
        if not self.sent or pool.keeps_function:  # a callback may have changed f or its arguments
            before, self.sent = self.sent, [*map(_fingerprint, self.parts)]
            if self.sent != before:
                pool.assign(self.task)
        size = base.nbytes + (0 if pool.keeps_function else sum(size for size, _ in self.sent))
        seconds = UNHURRIED_SLICE_SECONDS if halt.stop is never else SLICE_SECONDS
        if (width := pool.width()) is None:
            width = max(CORES, min(GUESSED_WIDTH, GUESSED_WIDTH_BYTES // size))
            seconds *= CORES / width  # the tasks may have to take turns
        seconds = max(seconds, size / BYTES_PER_SLICE_SECOND)
        to_do, made = deque(_split(range(len(changes)), width)), {}

        def take() -> Any:
            span = to_do.popleft() if to_do and not halt() else None
            return span and (base, span, changes[span.start : span.stop], halt, seconds)

        for outcome in pool.results(take, width):
            span, values, process = unwrap(outcome)
            made[span.start] = values
            to_do += _split(span[len(values) :], 2)
            self.is_elsewhere |= process != os.getpid()
        return [value for start in sorted(made) for value in made[start]]


def _split(span: range, parts: int) -> list[range]:
    size = math.ceil(len(span) / parts) or 1
    return [span[start : start + size] for start in range(0, len(span), size)]
