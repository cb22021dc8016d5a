"""What a run needs on a Dask cluster: waits that end, and a history that does not grow.

The scheduler and the workers remember every task that a live block descends from, to compute it
again if it is lost. So now and then each block is replaced by a task that descends from nothing,
with a twin on another worker. Either can be made again from the other.
"""

import copy
import functools
import math
import sys
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import nullcontext, suppress
from time import perf_counter
from typing import Any

import dask
import dask.array as da
from dask.core import flatten

from .operations import Array

PASSES_REMEMBERED = 200  # passes between two calls of `_forget_history`
# Past `maxtime`, a result is given up after this long, or twice the longest wait so far.
GRACE_SECONDS = 2.0
_LOST = (
    "Part of the run's vectors is gone from the Dask cluster and cannot be recomputed, "
    "most likely because a worker was lost. Start again, from a saved point if any."
)


def _futures(collection: Any) -> list[Any]:
    """One for each chunk, if a cluster has them all, and otherwise none."""
    distributed, keys = sys.modules.get("distributed"), list(flatten(collection.__dask_keys__()))
    held = {f.key: f for f in distributed.futures_of(collection)} if distributed else {}
    return [held[key] for key in keys] if held.keys() == set(keys) else []


def _held_as(keys: list[Any], dask_worker: Any) -> Any:
    return next((block for key in keys if (block := dask_worker.data.get(key)) is not None), None)


def _recall(keys: list[Any]) -> Any:
    """The block that some worker holds under one of these keys. Dask sees no dependency."""
    from distributed import get_client, get_worker

    if (block := _held_as(keys, get_worker())) is not None:
        return block
    for block in get_client().run(functools.partial(_held_as, keys), on_error="ignore").values():
        if block is not None:
            return block
    raise RuntimeError(_LOST)


def _forget_statistics(span_id: str, dask_scheduler: Any) -> None:
    """A span keeps 4 kB for each array that it has seen, and has no public way to drop them."""
    span = dask_scheduler.extensions["spans"].spans[span_id]
    span.groups &= set(dask_scheduler.task_groups.values())


class Cluster:
    """On Dask's local schedulers, which keep no history, it only computes."""

    def __init__(self, maxtime: float) -> None:
        self.maxtime, self.deadline, self.grace = maxtime, perf_counter() + maxtime, GRACE_SECONDS
        self.is_blocked = False
        self.passes = 0
        self.roots: dict[str, list[Any]] = {}  # the arrays of no history, by name, with their twins
        # Each time the cluster fell idle it would begin a new span, whose statistics stay for good.
        span = getattr(sys.modules.get("distributed"), "span", nullcontext)
        with span("scipy_cgx") as self.span_id:
            self.annotations = dask.get_annotations()

    def persist(self, *collections: Any, **how: Any) -> tuple[Any, ...]:
        with dask.annotate(**self.annotations):
            return dask.persist(*collections, **how)

    def _await(self, future: Any, fetch: Callable[[float | None], Any]) -> Any:
        """What `fetch` gives, or NaN from the moment that the cluster is taken to be blocked."""
        began = perf_counter()
        seconds = max(self.deadline - began, 0) + self.grace
        try:
            return math.nan if self.is_blocked else fetch(seconds if seconds < math.inf else None)
        except CancelledError as error:
            raise RuntimeError(_LOST) from error
        except TimeoutError:
            if future.status == "error":  # it is a task's own
                raise
            if not self.passes:
                raise TimeoutError("The Dask cluster did not answer within 'maxtime'") from None
            self.is_blocked = True
            return math.nan
        finally:
            self.grace = max(self.grace, 2 * (perf_counter() - began))

    def value(self, small: Any) -> Any:
        """Of a collection of one chunk."""
        futures = _futures(small) or _futures(small := self.persist(small)[0])
        return self._await(futures[0], futures[0].result) if len(futures) == 1 else small.compute()

    def before_pass(self, rows: dict[int, Array]) -> None:
        self.passes += 1
        if self.passes == 1:  # what came before was compiling, and is no part of the run
            self.deadline = perf_counter() + self.maxtime
            self.roots = {array.name: [] for array in rows.values()}
        if self.passes % PASSES_REMEMBERED == 0:
            self._forget_history(rows)

    def _forget_history(self, rows: dict[int, Array]) -> None:
        arrays = {array.name: array for array in rows.values() if _futures(array)}
        roots = {name: self.roots[name] for name in arrays.keys() & self.roots}
        for name in arrays.keys() - roots:
            arrays[name], twins = self._cut(arrays[name])
            roots[arrays[name].name] = [arrays[name], twins]
        if arrays and not self.is_blocked:
            rows.update({row: arrays.get(array.name, array) for row, array in rows.items()})
            self.roots, client = roots, _futures(arrays.popitem()[1])[0].client
            with suppress(Exception):  # they are only statistics
                client.run_on_scheduler(_forget_statistics, self.span_id)

    def _finish(self, futures: list[Any]) -> None:
        for future in futures:
            self._await(future, future.exception)
            if future.status in ("error", "cancelled"):
                self._await(future, future.result)  # which raises

    def _cut(self, array: Array) -> tuple[Array, list[Any]]:
        """An equal array with no history, and the twins of its blocks."""
        self._finish(blocks := _futures(array))
        client, token = blocks[0].client, uuid.uuid4().hex
        holders, workers = client.who_has(blocks), list(client.nthreads())

        def submit(kind: str, k: int) -> Any:
            block, here = blocks[k], list(holders[blocks[k].key])[:1]
            others = [worker for worker in workers if worker not in here]
            place = [others[k % len(others)]] if others and kind != "kept" else here
            keys = {each: (f"{each}-{token}", *block.key[1:]) for each in ("kept", "twin", "sent")}
            recall = functools.partial(_recall, [*keys.values(), block.key])
            call = (copy.copy, block) if kind == "sent" else (recall,)
            with dask.annotate(**self.annotations):
                return client.submit(*call, key=keys[kind], workers=place, allow_other_workers=True)

        made = {}
        for kind in "kept", "sent", "twin":  # a twin finds its block where that has been sent
            made[kind] = [submit(kind, k) for k in range(len(blocks))]
            self._finish(made[kind])
        graph = {future.key: future for future in made["kept"]}
        meta = da.utils.meta_from_array(array)
        return da.Array(graph, f"kept-{token}", array.chunks, meta=meta), made["twin"]
