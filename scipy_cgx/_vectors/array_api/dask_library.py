"""Dask arrays. A pass is one task for each block, and every row is persisted as it is made."""

import functools
import math
import operator
import uuid
from collections.abc import Iterator, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from .dask_cluster import Cluster
from .library import Blocks, Library
from .operations import Array
from .program import Program


def _run_on_block(program: Program, numbers: Sequence[float], *blocks: Array) -> list[Any]:
    library = Library(blocks[0])
    vectors, scalars = library.run(program, blocks, numbers)
    return [*vectors, scalars]


def _table(*scalars: Blocks) -> Any:
    return np.concatenate(scalars)


class Dask(Library):
    chains = sorts = False

    def __init__(self, x0: Array, maxtime: float) -> None:
        if math.isnan(x0.size):
            raise ValueError("x0's chunks have unknown sizes: pass x0.compute_chunk_sizes()")
        super().__init__(x0)
        # An empty block has no maximum.
        self.chunks = tuple(tuple(filter(None, sizes)) for sizes in x0.chunks)
        self.meta = da.utils.meta_from_array(x0)
        self.cluster = Cluster(maxtime)

    @property
    def is_blocked(self) -> bool:  # type: ignore[override]
        return self.cluster.is_blocked

    def before_pass(self, rows: dict[int, Array]) -> None:
        self.cluster.before_pass(rows)

    def _blocks(self) -> Iterator[tuple[int, ...]]:
        return np.ndindex(*map(len, self.chunks))

    def from_host(self, values: Any) -> Array:
        return da.from_array(np.array(values, self.host_dtype))

    def spread(self, array: Array) -> Array:
        whole = array.reshape((1,) * (len(self.shape) - array.ndim) + array.shape)
        parts = [(1,) if n == 1 else each for n, each in zip(whole.shape, self.chunks, strict=True)]
        return da.broadcast_to(whole.rechunk(tuple(parts)), self.shape, self.chunks)

    def full(self, value: float) -> Array:
        return da.full(self.shape, value, dtype=self.dtype, chunks=self.chunks)

    def positions(self, axis: int) -> Array:
        return da.arange(self.shape[axis], chunks=(self.chunks[axis],)).astype(np.int32)

    def copy(self, array: Array) -> Array:
        return array.copy()

    def settle(self, array: Array) -> Array:
        return self.cluster.persist(array.rechunk(self.chunks))[0]

    def take(self, name: str, array: Array) -> Array:
        return array.astype(self.dtype)

    def computed_together(self, f: Any, g: Any) -> tuple[Any, Any]:
        if self.owns(g) and g.shape == self.shape:
            f, g = self.cluster.persist(f, self._checked("The gradient", g).rechunk(self.chunks))
        return f, g

    def scalar_on_host(self, value: Any, source: str) -> Any:
        is_delayed = dask.is_dask_collection(value) and not self.owns(value)
        return super().scalar_on_host(self.cluster.value(value) if is_delayed else value, source)

    def to_float(self, scalar: Array) -> float:
        return float(self.cluster.value(scalar))

    def run(
        self, program: Program, arrays: Sequence[Array], numbers: Sequence[float]
    ) -> tuple[list[Array], Blocks]:
        # The scheduler keeps statistics for each prefix of a name, so those do not vary.
        token, count = uuid.uuid4().hex, len(program.kept)
        name, task = f"pass-{token}", functools.partial(_run_on_block, program, numbers)
        names = [f"vector-{token}{k:02x}" for k in range(count)]
        tasks: dict[Any, Any] = {}
        parts = []
        for block in self._blocks():
            tasks[name, *block] = (task, *[(array.name, *block) for array in arrays])
            for k, each in enumerate(names):
                tasks[each, *block] = (operator.getitem, (name, *block), k)
            if program.measured:
                parts.append((f"scalars-{token}", *block))
                tasks[parts[-1]] = (operator.getitem, (name, *block), count)
        if program.measured:
            tasks[f"sums-{token}"] = (_table, *parts)
        graph = HighLevelGraph.from_collections(name, tasks, arrays)
        wanted: list[Any] = [da.Array(graph, each, self.chunks, meta=self.meta) for each in names]
        if program.measured:
            wanted.append(Delayed(f"sums-{token}", graph, layer=name))
        done = self.cluster.persist(*wanted, optimize_graph=False)
        table = self.cluster.value(done[-1]) if program.measured else None
        return list(done[:count]), table.tolist() if isinstance(table, np.ndarray) else []
