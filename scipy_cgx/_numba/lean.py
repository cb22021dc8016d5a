"""numba's passes, cut down to what plain scalar code needs. Only `deferred.py` imports this.

Compiling takes time in proportion to the statements of numba's IR, and to the instructions that it
writes for LLVM. Many of each serve exceptions, debuggers and reference counts, and we have none.
"""

import collections
import operator
from typing import Any

from numba import types
from numba.core import cgutils, interpreter, ir, lowering, typed_passes, untyped_passes
from numba.core.compiler_machinery import PassManager, register_pass
from numba.extending import intrinsic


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


class _Interpreter(interpreter.Interpreter):
    def post_process(self, peepholes: Any, function: Any) -> Any:
        """In the place of numba's rewrites, which are for lists, dicts, `with` and `try`.

        numba calls a function for each `max` and `min`, and `bool` before each branch. And it gives
        each integer constant a type of its own, to which it would hold a variable.
        """
        for block in function.blocks.values():
            for statement in block.body:
                match statement:
                    case ir.Assign(value=ir.Global(name="max" | "min" as name)):
                        statement.value.value = _SELECTIONS[name]
                    case ir.Assign(value=ir.Global(value=int(whole)) | ir.Const(value=int(whole))):
                        statement.value = ir.Const(whole, statement.loc, use_literal_type=False)
            match block.body[-3:]:
                case [ir.Assign(value=ir.Global(name="bool")), call, ir.Branch() as branch]:
                    (branch.cond,) = call.value.args
                    block.body[-3:] = [branch]
        return function


@register_pass(mutates_CFG=True, analysis_only=False)
class _Translation(untyped_passes.TranslateByteCode):
    _name = "scipy_cgx_translation"

    def run_pass(self, state: Any) -> bool:
        state.func_ir = _Interpreter(state.func_id).interpret(state.bc)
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
        self.found: dict[Any, Any] = {}

    def lower_block(self, block: Any) -> None:
        for statement in block.body:
            self.loc = statement.loc
            if isinstance(statement, ir.Assign):
                name = statement.target.name
                self.storevar(self.lower_assign(self.typeof(name), statement), name)
            else:
                self.lower_inst(statement)

    def post_lower(self) -> None:
        packer = self.context.get_arg_packer(self.fndesc.argtypes)
        self.library.prototype = self.function.function_type, self.function.name, packer
        self.fndesc.typemap = self.fndesc.calltypes = None  # they would keep all the IR alive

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

    def _declare(self, function: Any, signature: Any) -> tuple[Any, Any] | None:
        """One of our helpers, and what packs its arguments. None for any other function."""
        libraries = getattr(self.context.get_function(function, signature), "libs", ())
        if not (libraries and hasattr(libraries[0], "prototype")):
            return None
        self.context.add_linking_libs(libraries)
        kind, name, packer = libraries[0].prototype
        return cgutils.get_or_insert_function(self.module, kind, name), packer

    def _lower_call_normal(self, function: Any, call: Any, signature: Any) -> Any:
        """No helper raises an exception, so no call of one need look for it and pass it on."""
        context, builder, key = self.context, self.builder, (function, signature)
        if key not in self.found:
            self.found[key] = self._declare(*key)
        if self.found[key] is None:
            return super()._lower_call_normal(function, call, signature)
        helper, packer = self.found[key]
        result, error = helper.function_type.args[:2]
        returned = cgutils.alloca_once(builder, result.pointee)
        arguments = [self._cast_var(*each) for each in zip(call.args, signature.args, strict=True)]
        builder.call(helper, [returned, error(None), *packer.as_arguments(builder, arguments)])
        return context.get_returned_value(builder, signature.return_type, builder.load(returned))


@register_pass(mutates_CFG=False, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "scipy_cgx_lowering"
    lowering_class = _Lower


def pass_manager() -> Any:
    """It has no static single assignment, so a variable has one type throughout its function."""
    manager = PassManager("scipy_cgx")
    for each in (
        _Translation,
        typed_passes.NopythonTypeInference,
        _Lowering,
        typed_passes.NoPythonBackend,
    ):
        manager.add_pass(each, each.name())
    manager.finalize()
    return manager
