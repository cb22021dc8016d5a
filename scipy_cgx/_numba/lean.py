"""numba's passes, cut down to what plain scalar code needs. Only `deferred.py` imports this.

Compiling takes time in proportion to the statements of numba's IR, and to the instructions that it
writes for LLVM. Many of each serve exceptions, debuggers and reference counts, and we have none.
"""

import collections
import operator
from typing import Any

from numba import types
from numba.core import cgutils, ir, lowering, typed_passes
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.extending import intrinsic

# So a variable has one type throughout its function, and `max` and `min` take two arguments.
_KEPT = {
    "translate_bytecode",
    "fixup_args",
    "nopython_type_inference",
    "annotate_types",
    "native_lowering",
    "nopython_backend",
}


def _selection(beats: Any) -> Any:
    """`max` or `min` of two, as Python has them: the second wins only if it beats the first."""

    @intrinsic
    def select(typing_context: Any, first: Any, second: Any) -> Any:
        kind = typing_context.unify_types(types.unliteral(first), types.unliteral(second))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            compare = context.get_function(beats, types.boolean(kind, kind))
            return builder.select(compare(builder, values[::-1]), *values[::-1])

        return kind(kind, kind), generate

    return select


_SELECTIONS = {"max": _selection(operator.gt), "min": _selection(operator.lt)}


@register_pass(mutates_CFG=False, analysis_only=False)
class _Simplifying(FunctionPass):
    """numba calls a function for each `max` and `min`, and `bool` before each branch. And it gives
    each integer constant a type of its own, to which it would hold a variable."""

    _name = "scipy_cgx_simplifying"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in block.body:
                match statement:
                    case ir.Assign(value=ir.Global(name="max" | "min" as name)):
                        statement.value.value = _SELECTIONS[name]
                    case ir.Assign(
                        value=ir.Global(value=int(number)) | ir.Const(value=int(number))
                    ):
                        statement.value = ir.Const(number, statement.loc, use_literal_type=False)
            match block.body[-3:]:
                case [ir.Assign(value=ir.Global(name="bool")), call, ir.Branch() as branch]:
                    (branch.cond,) = call.value.args
                    block.body[-3:] = [branch]
        return True


class _Lower(lowering.Lower):
    def init(self) -> None:
        """A variable that is assigned once, and surely before each use, needs no stack slot."""
        assigned = {
            label: [each.target.name for each in block.find_insts(ir.Assign)]
            for label, block in self.blocks.items()
        }
        counts = collections.Counter(name for names in assigned.values() for name in names)
        self._singly_assigned_vars = {
            name
            for label, names in assigned.items()
            for name in names
            if counts[name] == 1 and (label == self.firstblk or name.startswith("$"))
        }
        self._blk_local_varmap: dict[str, Any] = {}
        self.library.function = self.fndesc
        self.found: dict[Any, Any] = {}

    def lower_block(self, block: Any) -> None:
        for statement in block.body:
            self.loc = statement.loc
            if isinstance(statement, ir.Assign):
                name = statement.target.name
                self.storevar(self.lower_assign(self.typeof(name), statement), name)
            else:
                self.lower_inst(statement)

    def storevar(self, value: Any, name: str) -> None:
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def alloca_lltype(self, name: str, lltype: Any, datamodel: Any = None) -> Any:
        return cgutils.alloca_once(self.builder, lltype)

    def lower_binop(self, result: Any, operation: Any, function: Any) -> Any:
        """numba would first look for a version for constants, of which it has been shown none."""
        signature = self.fndesc.calltypes[operation]
        operands = map(self._cast_var, (operation.lhs, operation.rhs), signature.args)
        if (function, signature) not in self.found:
            self.found[function, signature] = self.context.get_function(function, signature)
        value = self.found[function, signature](self.builder, [*operands])
        return self.context.cast(self.builder, value, signature.return_type, result)

    def _declare(self, function: Any, signature: Any) -> Any:
        """None unless it is one of our helpers."""
        libraries = getattr(self.context.get_function(function, signature), "libs", ())
        if not (libraries and hasattr(libraries[0], "function")):
            return None
        self.context.add_linking_libs(libraries)
        return self.context.declare_function(self.module, libraries[0].function)

    def _lower_call_normal(self, function: Any, call: Any, signature: Any) -> Any:
        """No helper raises an exception, so no call of one need look for it and pass it on."""
        context, builder, key = self.context, self.builder, (function, signature)
        if key not in self.found:
            self.found[key] = self._declare(*key)
        if (helper := self.found[key]) is None:
            return super()._lower_call_normal(function, call, signature)
        result, error = helper.function_type.args[:2]
        returned = cgutils.alloca_once(builder, result.pointee)
        arguments = [self._cast_var(*each) for each in zip(call.args, signature.args, strict=True)]
        arguments = context.get_arg_packer(signature.args).as_arguments(builder, arguments)
        builder.call(helper, [returned, error(None), *arguments])
        return context.get_returned_value(builder, signature.return_type, builder.load(returned))


@register_pass(mutates_CFG=False, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "scipy_cgx_lowering"
    lowering_class = _Lower


def passes(usual: list[tuple[Any, str]]) -> list[tuple[Any, str]]:
    """Each is a class and its description."""
    kept = {each.name(): (each, text) for each, text in usual if each.name() in _KEPT}
    kept["native_lowering"] = _Lowering, "lower scalar code"
    translation, *rest = kept.values()
    return [translation, (_Simplifying, "simplify builtins and constants"), *rest]
