"""One way to call a function many times, whatever the user passed as `workers`.

Dask is recognised by its behaviour, never imported.
"""

import concurrent.futures
import itertools
import math
import numbers
import os
import pickle
import queue
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

Function = Callable[[Any], Any]
Results = Generator[Any, None, None]


class Mapper:
    """Calls in this process. Subclasses call elsewhere, and give the same plain results."""

    def __call__(self, fn: Function, items: Iterable[Any]) -> Iterator[Any]:
        """The results, in the order of `items`."""
        return iter([fn(item) for item in items])  # map would take fn's StopIteration for the end

    def as_finished(self, fn: Function, items: Iterable[Any]) -> Results:
        """The results, each as soon as it can be had. Closing them cancels what has not begun."""
        return (fn(item) for item in items)


class _Parcel:
    """An item that Dask can neither look into nor take for another.

    Dask runs equal calls once, and reads tuples and strings among the arguments as tasks and keys.
    """

    def __init__(self, item: Any) -> None:
        self.item = item
        self.token = os.urandom(16).hex()

    def __dask_tokenize__(self) -> str:
        return self.token


class _OnParcel:
    __name__ = "scipy_cgx"  # Dask names its tasks by this

    def __init__(self, fn: Function) -> None:
        self.fn = fn

    def __call__(self, parcel: _Parcel) -> Any:
        return self.fn(parcel.item)

    def __dask_tokenize__(self) -> str:
        return self.__name__  # the parcels make the keys unique, so spare Dask hashing fn's data


def _is_future(value: Any) -> bool:
    return hasattr(value, "add_done_callback") and hasattr(value, "result")


def _in_order(futures: list[Any]) -> Iterator[Any]:
    try:
        for future in futures:
            yield future.result()
    except BaseException:
        for future in futures:
            if not future.done():
                future.cancel()
        raise


def _as_finished(futures: Iterable[Any], at_once: int | None = None) -> Results:
    """Draws on `futures` only while fewer than `at_once` are unfinished."""
    futures = iter(futures)
    pending: dict[int, Any] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        while True:
            for future in itertools.islice(futures, at_once and at_once - len(pending)):
                pending[id(future)] = future
                future.add_done_callback(finished.put)
            if not pending:
                return
            try:
                done = [finished.get(timeout=1)]
            except queue.Empty:  # a Dask client that has closed calls nobody back
                done = [future for future in pending.values() if future.done()]
            for future in done:
                if pending.pop(id(future), None) is not None:
                    yield future.result()
    finally:
        for future in pending.values():
            future.cancel()


class _MapLike(Mapper):
    """A function like `map`, which may return futures, as a Dask client's does."""

    def __init__(self, map_like: Callable[..., Any]) -> None:
        self.map_like = map_like

    def _send(self, fn: Function, items: list[Any]) -> Iterator[Any]:
        if not items:
            return iter(())
        returned = self.map_like(_OnParcel(fn), [_Parcel(item) for item in items])
        if not isinstance(returned, Iterable):
            raise TypeError(f"'workers' must return results as map does, not {returned!r:.60}")
        return (value for _, value in zip(items, returned, strict=True))

    def __call__(self, fn: Function, items: Iterable[Any]) -> Iterator[Any]:
        returned = self._send(fn, list(items))
        for value in returned:
            if _is_future(value):
                yield from _in_order([value, *returned])
            else:
                yield value

    def as_finished(self, fn: Function, items: Iterable[Any]) -> Results:
        # An unknown map may return nothing until it has everything, so it gets batches.
        items, size = list(items), 8 * _cores()
        while items:
            returned = self._send(fn, items[:size])
            first, items = next(returned), items[size:]
            returned = itertools.chain([first], returned)
            if _is_future(first):
                yield from _as_finished([*returned, *self._send(fn, items)])
                return
            yield from returned


class _Executor(_MapLike):
    def __init__(self, executor: concurrent.futures.Executor) -> None:
        super().__init__(executor.map)
        self.executor = executor

    def as_finished(self, fn: Function, items: Iterable[Any]) -> Results:
        return _as_finished(self.executor.submit(_OnParcel(fn), _Parcel(item)) for item in items)


class _Pool(_MapLike):
    """A `multiprocessing` pool of the user's."""

    def __init__(self, pool: Any) -> None:
        super().__init__(pool.map)
        self.pool = pool

    def as_finished(self, fn: Function, items: Iterable[Any]) -> Results:
        yield from self.pool.imap_unordered(fn, items)


class _Processes(Mapper):
    """A pool of our own."""

    def __init__(self, executor: concurrent.futures.Executor, count: int) -> None:
        self.executor, self.count = executor, count
        self.has_sent = False

    def _check_picklable(self, payload: Any) -> None:
        try:
            pickle.dumps(payload)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise TypeError(
                f"'workers' sends the work to other processes, but it cannot be pickled ({error}). "
                "Define functions at the top level of a module, or pass a ThreadPoolExecutor or "
                "a Dask client as 'workers'."
            ) from error

    def __call__(self, fn: Function, items: Iterable[Any]) -> Iterator[Any]:
        if not self.has_sent:  # once only: fn may carry a lot of data
            self._check_picklable(fn)
            self.has_sent = True
        items = list(items)
        chunksize = math.ceil(len(items) / (4 * self.count)) or 1
        return self.executor.map(fn, items, chunksize=chunksize)

    def as_finished(self, fn: Function, items: Iterable[Any]) -> Results:
        items = list(items)
        for payload in fn, *items:
            self._check_picklable(payload)
        # With no backlog in the pool, Ctrl-C has no queued work to wait for.
        return _as_finished((self.executor.submit(fn, item) for item in items), self.count)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _borrow(workers: Any) -> Mapper:
    """The mapper for something that the user made, and will close."""
    is_bound_map = getattr(workers, "__name__", None) == "map"
    owner = getattr(workers, "__self__", workers) if is_bound_map else workers
    if not isinstance(workers, type):
        if isinstance(owner, concurrent.futures.Executor):
            return _Executor(owner)
        if hasattr(owner, "imap_unordered"):
            return _Pool(owner)
        if callable(workers):
            return _MapLike(workers)
        if hasattr(workers, "submit") and hasattr(workers, "map"):
            return _MapLike(workers.map)
    raise TypeError(
        "'workers' must be a number of processes (-1 for all cores), a function like map, "
        f"an executor or a Dask client, not {workers!r:.60}"
    )


@contextmanager
def worker_map(workers: Any) -> Iterator[Mapper]:
    """Check `workers` and yield `mapper(fn, items)`. A pool that is made here is closed on exit."""
    if workers is None or workers is map:
        workers = 1
    if not isinstance(workers, numbers.Integral) or isinstance(workers, bool):
        yield _borrow(workers)
        return
    count = int(workers)
    if count == 1:
        yield Mapper()
        return
    if count == -1:
        count = _cores()
    if count < 1:
        raise ValueError(f"'workers' must be at least 1, or -1 for all cores, not {count}")
    executor = concurrent.futures.ProcessPoolExecutor(count)
    try:
        yield _Processes(executor, count)
    finally:
        executor.shutdown(cancel_futures=True)
