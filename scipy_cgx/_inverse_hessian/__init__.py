"""`result.hess_inv`. Users' pickles name this module and `_restored`, so neither may move."""

import dataclasses
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy.optimize import LbfgsInvHessProduct
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from .forms import Array, Matrix, Updates
from .pickling import IfInstalled

_PRINTED_UP_TO = 50  # variables
_AMBIGUOUS = (
    "'*' between hess_inv and a vector is ambiguous: L-BFGS-B's operator takes it for a matrix "
    "product, and BFGS's array multiplies entry by entry. Write 'hess_inv @ vector', or "
    "'hess_inv.todense() * vector'."
)


@lru_cache(maxsize=64)
def _operator_attributes(n: int) -> dict[str, Any]:
    """What `LinearOperator.__init__` sets. Its checks would take a tenth of a small solve."""
    blank = object.__new__(InverseHessian)
    LinearOperator.__init__(blank, np.dtype(float), (n, n))
    return dict(vars(blank))


class InverseHessian(NDArrayOperatorsMixin, LbfgsInvHessProduct):
    """An inverse Hessian that serves as BFGS's array does, and as L-BFGS-B's operator does.

    `measured` is true if the Hessian was measured at the end of the run, and the standard errors
    from it were judged right to 10%. Otherwise this is only an estimate, which may be far out.

    Products, multiples, the diagonal and single rows take memory in proportion to n. For anything
    else the n by n matrix is formed, and is read-only. `todense()` gives a copy to write to.
    """

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        return object.__new__(cls)

    def __init__(
        self,
        n: int,
        make_form: Callable[[], Matrix | Updates],
        measured: bool = False,
        factor: float = 1.0,
    ) -> None:
        self.__dict__.update(_operator_attributes(n))
        self.measured, self._make_form, self._factor = measured, make_form, factor

    @cached_property
    def _form(self) -> Matrix | Updates:
        """Made at its first use, which most results never see."""
        return self._make_form()

    def _for_l_bfgs_b(self) -> "InverseHessian":
        return _ForLbfgsb(len(self), lambda: self._form, self.measured, self._factor)

    def _takes_as_operator(self, other: Any) -> bool:
        return isinstance(other, LinearOperator) and not isinstance(other, InverseHessian)

    def __reduce__(self) -> tuple[Any, ...]:
        """Where this package is not installed, it opens as plain values."""
        form = self._form
        parts = {field.name: getattr(form, field.name) for field in dataclasses.fields(form)}
        plain = operator.itemgetter("matrix") if "matrix" in parts and self._factor == 1 else dict
        star_is_product = isinstance(self, _ForLbfgsb)
        parts.update(measured=self.measured, factor=self._factor, star_is_product=star_is_product)
        return IfInstalled(_restored, plain), (parts,)

    def __str__(self) -> str:
        return str(self.todense()) if len(self) <= _PRINTED_UP_TO else repr(self)

    def __repr__(self) -> str:
        kind = "measured" if self.measured else "estimated"
        return f"<{len(self)}x{len(self)} {kind} inverse Hessian>"

    # As an operator

    def _matmat(self, columns: Any) -> Array:
        columns = columns.toarray() if issparse(columns) else np.asarray(columns)
        if columns.ndim > 2:
            return self.todense() @ columns
        return self._factor * self._form.apply(columns)

    def _matvec(self, vector: Any) -> Array:
        vector = np.asarray(vector)
        return self._matmat(vector.reshape(-1, len(self)).T).T.reshape(vector.shape)

    def _adjoint(self) -> "InverseHessian":
        return self

    _transpose = _adjoint

    def todense(self) -> Array:
        matrix = self._form.dense()
        matrix *= self._factor
        return matrix

    def dot(self, other: Any) -> Any:
        if self._takes_as_operator(other):
            return super().dot(other)
        if isinstance(other, Real):
            return self * other
        other = other.toarray() if issparse(other) else np.asarray(other)
        if other.shape[-2:][:1] != (len(self),):
            raise ValueError(f"{self!r} cannot multiply an array of shape {other.shape}")
        return self._matmat(other)

    def __call__(self, other: Any) -> Any:
        return self.dot(other)

    def __rmatmul__(self, other: Any) -> Any:
        other = other.toarray() if issparse(other) else np.asarray(other)
        return other @ self.todense() if other.ndim > 2 else (self @ other.T).T

    def __matmul__(self, other: Any) -> Any:
        if np.isscalar(other):
            raise ValueError("'@' does not take a number: use '*'")
        return self.dot(other)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Real):
            factor = self._factor * float(other)
            return type(self)(len(self), lambda: self._form, self.measured, factor)
        if self._takes_as_operator(other):
            return self.dot(other)
        if np.ndim(other) == 1:
            raise TypeError(_AMBIGUOUS)
        return self.todense() * other

    def __rmul__(self, other: Any) -> Any:
        return self * other

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / np.float64(other)) if isinstance(other, Real) else np.divide(self, other)

    def __add__(self, other: Any) -> Any:
        return (LinearOperator.__add__ if self._takes_as_operator(other) else np.add)(self, other)

    def __sub__(self, other: Any) -> Any:
        return self + -other if self._takes_as_operator(other) else np.subtract(self, other)

    def __neg__(self) -> Any:
        return self * -1

    def _not_in_place(self, other: Any) -> Any:
        return NotImplemented  # so `H *= 2` is `H = H * 2`

    __iadd__ = __isub__ = __imul__ = __itruediv__ = __ipow__ = __imatmul__ = _not_in_place
    __hash__ = LinearOperator.__hash__

    # As an array. The mixin sends the other operators to `__array_ufunc__`.

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self.todense().astype(dtype or float, copy=False)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        if method == "__call__" and not keywords:  # NumPy's operators come this way
            if ufunc is np.matmul:
                return self @ inputs[1] if inputs[0] is self else self.__rmatmul__(inputs[0])
            if ufunc is np.multiply and inputs[0] is not self:
                return self.__rmul__(np.asarray(inputs[0])[()])
        return getattr(ufunc, method)(*_read_only(inputs), **_read_only(keywords))

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        if len(args) == 1 and args[0] is self and not keywords and function in _WITHOUT_MATRIX:
            return _WITHOUT_MATRIX[function](self)
        if function is np.dot and not keywords and all(np.ndim(each) in (1, 2) for each in args):
            return np.matmul(*args)
        return function(*_read_only(args), **_read_only(keywords))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not callable(getattr(np.ndarray, name, None)):
            raise AttributeError(f"'InverseHessian' object has no attribute {name!r}")
        return lambda *args, **keywords: getattr(_read_only(self), name)(*args, **keywords)

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def size(self) -> int:
        return len(self) ** 2

    def diagonal(self, offset: int = 0) -> Array:
        return self.todense().diagonal(offset) if offset else self._factor * self._form.diagonal()

    def trace(self, offset: int = 0) -> float:
        return self.diagonal(offset).sum()

    def __getitem__(self, index: Any) -> Any:
        both = index if isinstance(index, tuple) else (index, slice(None))
        if len(both) == 2 and all(type(i) is slice or _is_position(i) for i in both):
            for one, other in both, both[::-1]:  # a column is a row
                if _is_position(one):
                    unit = np.zeros(len(self))
                    unit[one] = 1.0
                    return self._matmat(unit)[other]
        return self.todense()[index]

    def __iter__(self) -> Iterator[Array]:
        return iter(self.todense())


class _ForLbfgsb(InverseHessian):
    """For its swapped callers, who mean matrix products by `*` and `**`."""

    def _takes_as_operator(self, other: Any) -> bool:
        return isinstance(other, LinearOperator)

    def __mul__(self, other: Any) -> Any:
        return super().__mul__(other) if isinstance(other, Real) else self.dot(other)

    def __rmul__(self, other: Any) -> Any:
        return self * other if isinstance(other, Real) else self.__rmatmul__(other)

    def __pow__(self, power: Any) -> Any:
        return LinearOperator.__pow__(self, power)


def _read_only(value: Any) -> Any:
    """With each inverse Hessian in it as an array. A write to that would be lost, so it raises."""
    if isinstance(value, InverseHessian):
        value = value.todense()
        value.flags.writeable = False
    elif isinstance(value, dict):
        return {key: _read_only(item) for key, item in value.items()}
    elif isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return (tuple if isinstance(value, tuple) else list)(map(_read_only, value))
    return value


def _is_position(index: Any) -> bool:
    return isinstance(index, Integral) and not isinstance(index, bool)


_WITHOUT_MATRIX: dict[Any, Callable[[InverseHessian], Any]] = {
    np.diag: InverseHessian.diagonal,
    np.diagonal: InverseHessian.diagonal,
    np.trace: InverseHessian.trace,
    np.transpose: InverseHessian.transpose,
    np.shape: operator.attrgetter("shape"),
    np.ndim: operator.attrgetter("ndim"),
    np.size: operator.attrgetter("size"),
}


def _restored(parts: dict[str, Any]) -> InverseHessian:
    parts = dict(parts)
    factor, star_is_product = parts.pop("factor"), parts.pop("star_is_product")
    measured = parts.pop("measured", "matrix" in parts)  # 0.2.0 did not store it
    form = Matrix(**parts) if "matrix" in parts else Updates(**parts)
    n = len(parts["matrix"]) if "matrix" in parts else parts["n"]
    return (_ForLbfgsb if star_is_product else InverseHessian)(n, lambda: form, measured, factor)
