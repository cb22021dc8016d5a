"""A digest of the package's code as it was imported, which names its compiled form on disk.

numba notices an edit only in an entry point's own file, not in those of the functions it calls.
"""

import contextlib
import functools
import hashlib
import importlib.resources
import os
import re
import sys
import zipfile
from collections.abc import Iterator
from importlib.machinery import SourceFileLoader, all_suffixes
from importlib.resources.abc import Traversable
from importlib.util import cache_from_source
from pathlib import Path
from typing import NamedTuple

PACKAGE = __name__.rsplit(".", 2)[0]
# Compiled code takes nothing from these, so an edit to them leaves the cache valid.
_NEVER_COMPILED = re.compile(
    r"(bench|problems|__main__|_cli|_constraints|_extras|_front|_inverse_\w+"
    r"|_many\.(?!driver)\w+|_hessian\.(sparse|whole)|_metric\.factor|_swap|_workers|_vectors\.array_api)(\.|$)"
)


def is_disk_error(error: OSError) -> bool:
    """As opposed to a user's alarm: `TimeoutError` is an `OSError` too."""
    return error.errno is not None and not isinstance(error, TimeoutError)


@contextlib.contextmanager
def ignoring_disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not is_disk_error(error):
            raise


def covers(module: str) -> bool:
    """Whether an edit to the module of this name changes the digest."""
    inside = module.removeprefix(f"{PACKAGE}.")
    return module == PACKAGE or (inside != module and not _NEVER_COMPILED.match(inside))


def _files(folder: Traversable, package: str) -> Iterator[tuple[str, Traversable]]:
    """Each module's name and file: its source, or its bytecode in an install with no sources."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        stem, dot, suffix = entry.name.partition(".")
        module = package if stem == "__init__" else f"{package}.{stem}"
        if stem.isidentifier() and stem != "__pycache__" and covers(module):
            if dot + suffix in all_suffixes():
                yield module, entry
            elif not dot and entry.is_dir():
                yield from _files(entry, module)


class _Snapshot(NamedTuple):
    digest: str
    modules: tuple[str, ...]
    stamps: dict[Path, tuple[int, int] | None]  # they reveal an edit, even one that was undone


def _stamp(file: Path) -> tuple[int, int] | None:
    with ignoring_disk_errors():
        found = file.stat()
        return found.st_size, found.st_mtime_ns
    return None


def _snapshot() -> _Snapshot | None:
    """None if the code cannot be read."""
    with ignoring_disk_errors(), contextlib.suppress(zipfile.BadZipFile):
        digest = hashlib.sha256()
        if getattr(sys, "frozen", False):  # a bundled program holds its modules in itself
            program = os.stat(sys.executable)
            digest.update(f"{sys.executable} {program.st_size} {program.st_mtime_ns}".encode())
            return _Snapshot(digest.hexdigest()[:16], (), {})
        files = list(_files(importlib.resources.files(PACKAGE), PACKAGE))
        stamps = {file: _stamp(file) for _, file in files if isinstance(file, Path)}
        for module, file in files:
            digest.update(module.encode() + hashlib.sha256(file.read_bytes()).digest())
        modules = tuple(module for module, _ in files)
        if __name__ in modules:
            return _Snapshot(digest.hexdigest()[:16], modules, stamps)
    return None


_AT_IMPORT = _snapshot()


def modules() -> tuple[str, ...]:
    """The names of all the modules that the digest covers."""
    return _AT_IMPORT.modules if _AT_IMPORT else ()


def digest() -> str | None:
    """None if the files have changed since import: this process may hold parts of both versions."""
    if _AT_IMPORT and all(_stamp(file) == then for file, then in _AT_IMPORT.stamps.items()):
        return _AT_IMPORT.digest
    return None


def bytecode_is_current() -> bool:
    """Python runs old bytecode if an edit keeps a file's size and its time, to the second."""
    return all(_matches_source(module) for module in modules() if module in sys.modules)


@functools.cache
def _matches_source(module: str) -> bool:
    loader = getattr(sys.modules[module], "__loader__", None)
    if not isinstance(loader, SourceFileLoader):
        return True
    # Bytecode that was written after its source is current, even if it differs from what this
    # Python would make: another patch release may have built it.
    with ignoring_disk_errors():
        if os.stat(cache_from_source(loader.path)).st_mtime_ns >= os.stat(loader.path).st_mtime_ns:
            return True
    source = loader.get_data(loader.path)
    return loader.get_code(module) == loader.source_to_code(source, loader.path)
