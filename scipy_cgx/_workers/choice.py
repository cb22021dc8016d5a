"""From the user's `workers` to a pool, and unrelated calls on it."""

import numbers
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import takewhile
from typing import Any

from .failure import unwrap
from .pool import CORES, Function, Pool, Stop, never
from .processes import ProcessPool

MOST_PROCESSES = max(1024, 4 * CORES)


def _width(owner: Any) -> int | None:
    if hasattr(client := getattr(owner, "_client", owner), "nthreads"):  # Dask, or its executor
        return sum(client.nthreads().values()) or None
    size = getattr(owner, "_max_workers", getattr(owner, "_processes", None))  # none is public
    return size if isinstance(size, int) else None


def read_workers(workers: Any, most_tasks: int) -> Pool | None:
    """The pool for `workers`, or None for calls in this thread. Nothing is started yet."""
    if workers is None or workers is map:
        return None
    if isinstance(workers, numbers.Integral) and not isinstance(workers, bool):
        count = CORES if workers == -1 else int(workers)
        if not 1 <= count <= MOST_PROCESSES:
            raise ValueError(
                f"'workers' must be at least 1 and at most {MOST_PROCESSES} processes, "
                f"or -1 for all {CORES} cores, not {count}"
            )
        return None if workers == 1 else ProcessPool(min(count, most_tasks))
    is_map = getattr(workers, "__name__", None) == "map"
    owner: Any = getattr(workers, "__self__", None) if is_map else workers
    if hasattr(owner, "submit") and not isinstance(owner, type):  # then results come as they finish
        return Pool(lambda _, calls: map(owner.submit, calls), partial(_width, owner))
    if not isinstance(workers, type) and (callable(workers) or hasattr(workers, "map")):
        return Pool(workers if callable(workers) else workers.map, partial(_width, owner))
    raise TypeError(
        "'workers' must be a number of processes (-1 for all cores), a function like map, "
        f"an executor or a Dask client, not {workers!r:.60}"
    )


@contextmanager
def as_finished(
    pool: Pool | None, function: Function, items: Iterable[Any], stop: Stop = never
) -> Iterator[Iterator[Any]]:
    """Yield the results as they finish, until `stop()`. Leaving gives up the rest."""
    if pool is None:
        yield (function(item) for item in takewhile(lambda _: not stop(), items))
        return
    with closing(pool):
        pool.assign(function)
        outcomes = pool.results(partial(next, zip(items), None), stop=stop)
        yield (unwrap(outcome) for outcome in outcomes)
