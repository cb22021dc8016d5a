"""A shortcut that halves the first call's wait: optimise each entry point once, as a whole.

numba would optimise and assemble every helper on its own, then again inside each of its callers,
and search each for features that none of them uses. Preventing that takes numba's private methods,
so it is done only for versions that it has been tested with. With any other, compiling is slower
and otherwise the same.
"""

from typing import Any

import numba

TESTED_VERSIONS = (0, 61), (0, 68)
# Helpers are plain scalar code: no arrays, closures, exceptions, `with` or literal types.
_NEEDED_PASSES = {
    "translate_bytecode",
    "fixup_args",
    "ir_processing",
    "reconstruct_ssa",
    "nopython_type_inference",
    "strip_phis",
    "ir_legalization",
    "annotate_types",
    "native_lowering",
    "nopython_backend",
}


class _WithoutEnvironments:
    """A code generator for a helper that is never loaded alone, and so has no globals to fill."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


def deferring_options() -> dict[str, Any]:
    """Options for `numba.jit` that leave a helper as it is until it is linked."""
    oldest, newest = TESTED_VERSIONS
    if not oldest <= numba.version_info.short <= newest:
        return {}
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class Deferred(JITCodeLibrary):
        @property
        def codegen(self) -> Any:
            return _WithoutEnvironments(self._codegen)

        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._final_module.data_layout

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

    class Pipeline(Compiler):
        def define_pipelines(self) -> Any:
            (manager,) = super().define_pipelines()
            manager.passes = [each for each in manager.passes if each[0].name() in _NEEDED_PASSES]
            manager.finalize()
            return [manager]

        def compile_extra(self, function: Any) -> Any:
            self.state.library = Deferred(self.state.targetctx.codegen(), function.__qualname__)
            return super().compile_extra(function)

    return {"pipeline_class": Pipeline}
