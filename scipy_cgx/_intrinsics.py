"""The few machine-level operations that numba does not spell: pointers and calls through them."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def floats_at(typing_context: Any, address: Any) -> Any:
    """View an address as an indexable run of doubles."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(types.intp), generate


@intrinsic
def record_at(typing_context: Any, address: Any, like: Any) -> Any:
    """View an address as a record of the same type as `like`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], args[1].type)

    return like(types.intp, like), generate


@intrinsic
def fields_of(typing_context: Any, record: Any) -> Any:
    """View a record of doubles as an indexable run of them."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(record), generate


@intrinsic
def call_at(typing_context: Any, address: Any, record: Any) -> Any:
    """Call the C function `double f(record *)` at an address."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function_type = ir.FunctionType(ir.DoubleType(), [args[1].type])
        return builder.call(builder.inttoptr(args[0], function_type.as_pointer()), [args[1]])

    return types.float64(types.intp, record), generate


@intrinsic
def call_on_range(typing_context: Any, address: Any, record: Any, first: Any, last: Any) -> Any:
    """Call the C function `void f(record *, intptr_t, intptr_t)` at an address."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function_type = ir.FunctionType(ir.VoidType(), [arg.type for arg in args[1:]])
        builder.call(builder.inttoptr(args[0], function_type.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.void(types.intp, record, types.intp, types.intp), generate


@intrinsic
def magnitude_bits(typing_context: Any, value: Any) -> Any:
    """The bits of `abs(value)`, which sort as the magnitudes do, with NaN on top.

    A maximum of integers vectorises, where one of floats would need NaN ruled out.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        return builder.and_(builder.bitcast(args[0], word), word(2**63 - 1))

    return types.int64(types.float64), generate


@intrinsic
def from_bits(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.DoubleType())

    return types.float64(types.int64), generate
