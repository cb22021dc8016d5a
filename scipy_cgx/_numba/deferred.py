"""A shortcut that shortens the first call's wait: compile each entry point once, as a whole.

numba would optimise, assemble and link every helper on its own, then again inside each of its
callers, and search each for features that none of them uses. Preventing that takes numba's private
methods, so it is done only for versions that it has been tested with. Nor is it done when numba is
to write debug information, which needs the stack slots that `lean.py` leaves out. Compiling is then
slower, and otherwise the same.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import llvmlite.binding
import numba

from .collector import collect_young
from .versions import TESTED_VERSIONS

_LEVEL = 2  # of one round of optimisation. numba's two at level 3 make our code no faster
_answers: dict[Any, Any] = {}


class _WithoutEnvironments:
    """A code generator for a helper that is never loaded alone, and so has no globals to fill."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


def _hashable(part: Any) -> Any:
    if type(part) is dict:
        return tuple(part.items())
    return tuple(part) if type(part) is list else part


@contextlib.contextmanager
def _remembered(owner: Any, name: str) -> Iterator[None]:
    """numba searches all of its templates at each use of a function or a field, even for a sum of
    two floats. Its lock is held, so no code but ours is being compiled."""
    search = getattr(owner, name)

    def look_up(*question: Any) -> Any:
        key = tuple(map(_hashable, question))
        if key not in _answers:
            _answers[key] = search(*question)
        return _answers[key]

    setattr(owner, name, look_up)
    try:
        yield
    finally:
        setattr(owner, name, search)


def _link_callees(module: Any, library: Any) -> None:
    """Link each once, and after all its callers: the linker takes only what is wanted so far."""
    ordered: dict[Any, None] = {}

    def visit(caller: Any) -> None:
        for callee in getattr(caller, "callees", ()):
            if callee not in ordered:
                visit(callee)
                ordered[callee] = None

    visit(library)
    for callee in reversed(ordered):
        is_helper = hasattr(callee, "callees")
        part = callee._final_module if is_helper else callee._get_module_for_linking()
        module.link_in(part, preserve=True)


def _is_tested() -> bool:
    oldest, newest = TESTED_VERSIONS
    return bool(oldest <= numba.version_info.short <= newest)


def obstacle() -> str | None:
    """Why the shortcut is not taken, in words for the user. None if it is."""
    if not _is_tested():
        return f"numba {numba.__version__} is not a version that it was tested with"
    if numba.config.DEBUGINFO_DEFAULT:
        return "NUMBA_DEBUGINFO or NUMBA_ENABLE_PROFILING is set"
    return None


def pipelines() -> tuple[dict[str, Any], dict[str, Any]]:
    """Options for numba's compiler: those for a helper, and those for an entry point."""
    if not _is_tested():
        return {}, {}
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler
    from numba.core.typing.context import BaseContext

    from . import lean

    class Library(JITCodeLibrary):
        def __init__(self, codegen: Any, name: str) -> None:
            super().__init__(codegen, name)
            self.callees: list[Any] = []

        def add_linking_library(self, library: Any) -> None:
            self.callees.append(library)

    class Helper(Library):
        @property
        def codegen(self) -> Any:
            return _WithoutEnvironments(self._codegen)

        def add_ir_module(self, module: Any) -> None:
            for function in module.functions:
                if function.blocks and not function.linkage:
                    function.linkage = "linkonce_odr"
            self._final_module = llvmlite.binding.parse_assembly(str(module))

        def finalize(self) -> None:
            self._finalized = True

        def _get_module_for_linking(self) -> Any:  # for a caller that numba compiles as usual
            whole = self._final_module.clone()
            _link_callees(whole, self)
            return whole

    class Entry(Library):
        def finalize(self) -> None:
            _link_callees(self._final_module, self)
            super().finalize()

        def _optimize_final_module(self) -> None:
            options = llvmlite.binding.create_pipeline_tuning_options(min(numba.config.OPT, _LEVEL))
            options.loop_vectorization = numba.config.LOOP_VECTORIZE
            options.slp_vectorization = numba.config.SLP_VECTORIZE
            builder = llvmlite.binding.create_pass_builder(self._codegen._tm, options)
            builder.getModulePassManager().run(self._final_module, builder)

    class Pipeline(Compiler):
        def __new__(cls, *arguments: Any) -> Any:
            """The choice is made for each function, since settings can change after import."""
            *_, flags, _locals = arguments
            return Compiler(*arguments) if flags.debuginfo else super().__new__(cls)

        def define_pipelines(self) -> Any:
            return [lean.pass_manager()]

    class HelperPipeline(Pipeline):
        def compile_extra(self, function: Any) -> Any:
            collect_young()  # the last helper's IR, while that is still in the processor's cache
            self.state.library = Helper(self.state.targetctx.codegen(), function.__qualname__)
            return super().compile_extra(function)

    class EntryPipeline(Pipeline):
        def compile_extra(self, function: Any) -> Any:
            self.state.library = Entry(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            with (
                _remembered(numba.types.BaseFunction, "get_call_type"),
                _remembered(BaseContext, "resolve_getattr"),
            ):
                return super().compile_extra(function)

    return {"pipeline_class": HelperPipeline}, {"pipeline_class": EntryPipeline}
