"""The machine code of a `numba.cfunc`, saved in our own files.

It is loaded by LLVM alone: numba's way would first import and register all that its compiler
knows, which takes as long as importing SciPy. numba has no public way to get at the code. If the
private names that are used here move, each process compiles, and nothing else changes.
"""

import contextlib
import hashlib
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm
import numba

from . import cache, sources

_MOVED = ImportError, AttributeError, TypeError
# The settings of numba that change the code it makes.
_SETTINGS = (
    "OPT",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "DEBUG_JIT",
    "USING_SVML",
)


class Loaded(NamedTuple):
    address: int
    engine: Any  # it owns the code


class Store:
    """One entry point's file: the name of its symbol, a line feed, and an object file.

    A solve goes on without the file if it must. If it is `required`, `OSError` says what is wrong.
    """

    def __init__(self, name: str | None, folders: Sequence[Path], required: bool = False) -> None:
        self._name, self._folders, self._required = name, folders, required
        self._path: Path | None = None

    def load(self) -> Loaded | None:
        """Look in each folder, as far as the first that can be written."""
        digest = sources.digest()
        if self._name is None:
            self._give_up("an entry point depends on more than the package's sources")
        elif digest is None:
            self._give_up("the package's files cannot be read, or have changed since import")
        else:
            with self._guarded():
                name = f"{self._name}-{_target()}.bin"
                for path in (folder / digest / name for folder in self._folders):
                    if (content := cache.read(path)) is not None:
                        return _linked(content)
                    with self._guarded():
                        cache.require_writable(path)
                        self._path = path
                        break
        return None

    def save(self, cfunc: Any) -> None:
        if self._path is None:
            return
        with self._guarded():
            code = cfunc._library._get_compiled_object()
            if cfunc._library.has_dynamic_globals or b"NRT_" in code:
                self._give_up(f"{self._name} needs an address that is valid in this process only")
            elif sources.digest() is None or not sources.bytecode_is_current():
                self._give_up("the code that was imported is not the code in the package's files")
            else:
                cache.remove_unused(self._path.parents[1])
                cache.write(self._path, f"{cfunc.native_name}\n".encode() + code)

    def _give_up(self, reason: str) -> None:
        if self._required:
            raise OSError(f"cannot fill the cache in {self._folders[0]}: {reason}")

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except _MOVED as error:
            self._give_up(f"numba {numba.__version__} is not supported ({error})")
        except OSError as error:
            if not sources.is_disk_error(error):
                raise
            self._give_up(f"{error.strerror}. Set NUMBA_CACHE_DIR to a folder that can be written.")


def _target() -> str:
    """A digest of all that compiled code depends on besides our sources, such as the processor.

    Making numba's context also tells LLVM of the few C functions of numba's that the code calls.
    """
    from numba.core.registry import cpu_target

    numba.config.reload_config()  # as the compiler will, in case the environment has changed
    processor = cpu_target.target_context.codegen().magic_tuple()
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    target = versions, getattr(sys, "abiflags", ""), settings, processor
    return hashlib.sha256(repr(target).encode()).hexdigest()[:12]


def _linked(content: bytes) -> Loaded:
    symbol, _, code = content.partition(b"\n")
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    if numba.config.ENABLE_PROFILING:  # so that a profiler learns the functions' names
        engine.enable_jit_events()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return Loaded(engine.get_function_address(symbol.decode()), engine)
