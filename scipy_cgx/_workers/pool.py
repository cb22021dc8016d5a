"""Calls through a function like `map`, which may return futures in the place of results."""

import operator
import os
import queue
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from .failure import attempt

Function = Callable[..., Any]
Stop = Callable[[], bool]
POLL_SECONDS = 0.02
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
CALLS_AHEAD = 8  # for each worker. A map may return nothing until it has them all


def never() -> bool:
    return False


class _Call:
    """A call that Dask can neither search for tasks and keys, nor merge with an equal one."""

    __name__ = "scipy_cgx"  # Dask names its tasks by this

    def __init__(self, function: Function, args: tuple[Any, ...]) -> None:
        self.function, self.args, self.token = function, args, os.urandom(16).hex()

    def __call__(self) -> Any:
        return attempt(self.function, *self.args)

    def __dask_tokenize__(self) -> str:
        return self.token


class Pool:
    """Calls one function somewhere else. The user, who made that place, will close it."""

    keeps_function = False  # or it travels with every call
    is_forked = False  # so that the workers have all of our state

    def __init__(self, mapper: Function, width: Callable[[], int | None]) -> None:
        self.mapper = mapper
        self.width = width  # how many calls can run at once, if that is known
        self.pending: set[Any] = set()
        self.finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def assign(self, function: Function) -> None:
        self.function = function

    def results(self, take: Function, at_once: int = 0, stop: Stop = never) -> Iterator[Any]:
        """Outcomes as they come. `take()` gives the next arguments, or None if it has none now."""
        at_once = at_once or CALLS_AHEAD * (self.width() or CORES)
        while not stop():
            taken = islice(iter(take, None), at_once - len(self.pending))
            if calls := [_Call(self.function, args) for args in taken]:
                yield from self._send(calls)
            elif self.pending:
                yield from self._collect()
            else:
                return

    def _send(self, calls: list[_Call]) -> Iterator[Any]:
        returned = self.mapper(operator.call, calls)
        if not hasattr(returned, "__iter__"):
            raise TypeError(f"'workers' must return results as map does, not {returned!r:.60}")
        for _, value in zip(calls, returned, strict=True):
            if hasattr(value, "add_done_callback"):
                self.pending.add(value)
                value.add_done_callback(self.finished.put)
            else:
                yield value

    def _collect(self) -> Iterator[Any]:
        try:
            done = [self.finished.get(timeout=POLL_SECONDS)]
        except queue.Empty:  # a Dask client that has closed calls nobody back
            done = [future for future in self.pending if future.done()]
        for future in self.pending.intersection(done):
            self.pending.remove(future)
            yield future.result()

    def close(self) -> None:
        """Give up the unfinished calls."""
        while self.pending:
            self.pending.pop().cancel()
