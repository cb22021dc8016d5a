"""x0's library, device, dtype and shape, and what the standard leaves each library to decide."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._extras import require
from . import operations
from .operations import Array, Formula
from .program import ARRAYS, SUM_INDEX, Program, execute, is_product, totals

compat = require("array_api_compat", "array-api")
Blocks = list[list[float]]  # the scalars that each block of the vectors gave


def _described(value: Any) -> str:
    return f"{type(value).__module__.partition('.')[0]}.{type(value).__name__}"


class Library:
    """Any library that computes as it is asked. Users' code never shares memory with a row."""

    chains = sorts = True
    is_blocked = False  # a result did not come by the end of `maxtime`, so all are now NaN

    def __init__(self, x0: Array) -> None:
        self.xp = xp = compat.array_namespace(x0)
        self.shape, self.dtype, self.device = tuple(x0.shape), x0.dtype, compat.device(x0)
        self.size, self.kind = math.prod(self.shape), _described(x0)
        single = x0.dtype == xp.float32
        self.host_dtype: Any = np.dtype(np.float32 if single else np.float64)
        limits = np.finfo(self.host_dtype)
        self.eps, self.largest_number = float(limits.eps), float(limits.max)
        # A smaller sum may have lost terms to underflow. The kernels' do too, in float64.
        self.least_product = self.size * float(limits.tiny / limits.eps) if single else 0.0

    def owns(self, value: Any) -> bool:
        return compat.is_array_api_obj(value) and compat.array_namespace(value) is self.xp

    def unchecked(self) -> Any:
        """A context for our own arithmetic, to which NaN and inf are values like any other."""
        return np.errstate(all="ignore")

    def before_pass(self, rows: dict[int, Array]) -> None:
        """A lazy library may replace rows by equal ones."""

    # Making arrays

    def from_host(self, values: Any) -> Array:
        return self.xp.asarray(np.array(values, self.host_dtype), device=self.device)

    def spread(self, array: Array) -> Array:
        """Broadcast to x0's shape, at no cost in memory where the library has views."""
        return self.xp.broadcast_to(array, self.shape)

    def full(self, value: float) -> Array:
        return self.spread(self.xp.full((), value, dtype=self.dtype, device=self.device))

    def positions(self, axis: int) -> Array:
        return self.xp.arange(self.shape[axis], dtype=self.xp.int32, device=self.device)

    def copy(self, array: Array) -> Array:
        with self.unchecked():
            return self.xp.asarray(array, copy=True)

    def settle(self, array: Array) -> Array:
        """Make an array of x0's shape fit to be a row."""
        return array

    # Taking the user's

    def take(self, name: str, array: Array) -> Array:
        """A private array of x0's dtype, from one of the user's."""
        if compat.device(array) != self.device:
            raise ValueError(
                f"{name} is on the device {compat.device(array)}, but x0 is on {self.device}"
            )
        return self.xp.astype(array, self.dtype, copy=True)

    def _check_real(self, name: str, array: Array) -> None:
        if array.dtype != self.dtype and self.xp.isdtype(array.dtype, "complex floating"):
            raise TypeError(f"{name} must hold real numbers, not complex ones")

    def _checked(self, name: str, value: Any) -> Array:
        if not self.owns(value):
            raise TypeError(
                f"{name} must be an array of x0's library, like {self.kind}, not "
                f"{_described(value)}. With array_api=True nothing is converted; and call the "
                "method directly, since minimize turns x0 into a NumPy array."
            )
        if tuple(value.shape) != self.shape:
            raise ValueError(f"{name} has shape {tuple(value.shape)}, but x0 has {self.shape}")
        self._check_real(name, value)
        return self.take(name, value)

    def vector(self, name: str, value: Any) -> Array:
        """A row, from what a user's function returned."""
        return self.settle(self._checked(name, value))

    def broadcast(self, name: str, value: Any) -> Array:
        """A row, from real numbers on the host or an array that broadcasts to x0's shape."""
        if self.owns(value):
            self._check_real(name, value)
            array = self.take(name, value)
        else:
            array = self.from_host(value)
        shape = tuple(array.shape)
        if shape in ((1,), (self.size,)) and shape != self.shape[-1:]:
            shape = () if shape == (1,) else self.shape
            array = self.xp.reshape(array, shape)
        pairs = zip(shape[::-1], self.shape[::-1], strict=False)
        if len(shape) > len(self.shape) or any(have not in (1, want) for have, want in pairs):
            raise ValueError(f"{name} has shape {shape}, which does not fit x0's {self.shape}")
        return self.settle(self.spread(array))

    def scalar_on_host(self, value: Any, source: str) -> Any:
        """A float, if the value is this library's. Any other is left as it is."""
        if not self.owns(value):
            return value
        if math.prod(value.shape) != 1:
            raise ValueError(f"{source} must return a scalar value.")
        self._check_real(f"{source}'s value", value)
        return self.to_float(self.xp.reshape(value, ()) if value.ndim else value)

    def computed_together(self, f: Any, g: Any) -> tuple[Any, Any]:
        """A value and its gradient. A lazy library does the work that they share once."""
        return f, g

    # The only two ways to the host

    def to_float(self, scalar: Array) -> float:
        return float(scalar)

    def to_floats(self, scalars: Array) -> list[float]:
        try:
            return np.from_dlpack(scalars, device="cpu").tolist()
        except (TypeError, ValueError, BufferError, NotImplementedError):
            # This NumPy or library is older than DLPack's copies between devices.
            return [float(scalars[i]) for i in range(scalars.shape[0])]

    # Passes

    def run(
        self, program: Program, arrays: Sequence[Array], numbers: Sequence[float]
    ) -> tuple[list[Array], Blocks]:
        vectors, scalars = execute(self.xp, program, arrays, numbers)
        return vectors, [] if scalars is None else [self.to_floats(scalars)]

    def _is_in_range(self, program: Program, found: list[float]) -> bool:
        return all(
            self.least_product <= abs(value) < math.inf or not is_product(field)
            for field, value in zip(program.measured, found, strict=True)
        )

    def evaluate(
        self, program: Program, arrays: Sequence[Array], numbers: Sequence[float]
    ) -> tuple[list[Array], list[float]]:
        """The vectors that a program keeps, and the numbers that it measures."""
        if not program.steps:
            return [], []
        vectors, blocks = self.run(program, arrays, numbers)
        found = totals(program, blocks)
        # The loop counts on float64's range for squares, which float32 leaves at 1e19 and 1e-19.
        if self.least_product and not self._is_in_range(program, found):
            scaled = program._replace(kept=(), scaled=True)
            found = totals(scaled, self.run(scaled, arrays, numbers)[1])
        return vectors, found

    def _measure(self, formula: Formula, a: Array, b: Array) -> float:
        program = Program(((formula, ((ARRAYS, 0), (ARRAYS, 1))),), (), (SUM_INDEX["dot"],))
        with self.unchecked():
            return self.evaluate(program, (a, b), ())[1][0]

    def dot(self, a: Array, b: Array) -> float:
        return self._measure(operations.dot, a, b)

    def length(self, array: Array) -> float:
        return math.sqrt(self.dot(array, array))

    def distance(self, a: Array, b: Array) -> float:
        return math.sqrt(self._measure(operations.squared_distance, a, b))

    def any(self, condition: Array) -> bool:
        return self.to_float(self.xp.astype(self.xp.any(condition), self.dtype)) != 0

    def largest(self, array: Array) -> float:
        with self.unchecked():
            return self.to_float(operations.largest(self.xp, array))


class Torch(Library):
    """Whatever comes in is detached, so no row ever has an autograd graph."""

    def copy(self, array: Array) -> Array:
        return array.clone()

    def take(self, name: str, array: Array) -> Array:
        return super().take(name, array.detach())

    def to_float(self, scalar: Array) -> float:
        return float(scalar.item())

    def to_floats(self, scalars: Array) -> list[float]:
        return scalars.tolist()


@functools.lru_cache(maxsize=1024)
def _jitted(xp: Any, program: Program) -> Callable[..., Any]:
    import jax

    return jax.jit(functools.partial(execute, xp, program))


class Jax(Library):
    """Each program is compiled, once a process for each shape and dtype."""

    def __init__(self, x0: Array) -> None:
        import jax

        if isinstance(x0, jax.core.Tracer):
            raise TypeError(
                "x0 is being traced, but a run cannot be inside jax.jit, vmap or grad. "
                "Apply jax.jit to the objective instead."
            )
        super().__init__(x0)
        # Placing what x0 left unplaced would make the user's functions compile a second time.
        self.placement, self.jax = x0.sharding if x0.committed else None, jax

    def from_host(self, values: Any) -> Array:
        return self.xp.asarray(np.array(values, self.host_dtype))

    @contextmanager
    def unchecked(self) -> Iterator[None]:
        with self.jax.debug_nans(False), self.jax.debug_infs(False), super().unchecked():
            yield

    def full(self, value: float) -> Array:
        return self.xp.full(self.shape, value, self.dtype, device=self.placement)

    def positions(self, axis: int) -> Array:
        placement = self.placement if len(self.shape) == 1 else None
        return self.xp.arange(self.shape[axis], dtype=self.xp.int32, device=placement)

    def settle(self, array: Array) -> Array:
        misplaced = self.placement is not None and array.sharding != self.placement
        return self.jax.device_put(array, self.placement) if misplaced else array

    def take(self, name: str, array: Array) -> Array:
        fits = array.dtype == self.dtype and not array.weak_type
        return array if fits else array.astype(self.dtype)

    def to_floats(self, scalars: Array) -> list[float]:
        return np.asarray(scalars).tolist()

    def run(
        self, program: Program, arrays: Sequence[Array], numbers: Sequence[float]
    ) -> tuple[list[Array], Blocks]:
        vectors, scalars = _jitted(self.xp, program)(arrays, np.array(numbers, self.host_dtype))
        return vectors, [] if scalars is None else [self.to_floats(scalars)]
