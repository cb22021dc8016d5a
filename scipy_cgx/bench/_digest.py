"""A short digest of the user's code, which changes when that code is edited.

It covers what a function could compute with: its instructions, constants, defaults and closure,
and the global names that it reads, followed as far as the user's own modules go. Comments, line
numbers and the file's path are left out. Where it errs, it should err by changing, since that costs
only a repeated run.
"""

import dis
import functools
import hashlib
import inspect
import pickle
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .._front.method import Method

LENGTH = 8  # hexadecimal digits: two versions of one rule collide once in four billion edits
_LIBRARY_FOLDERS = sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()
_NEVER_THE_USERS = "scipy_cgx", "numpy", "scipy", "numba"
_PLAIN = type(None), int, float, complex, str, bytes, np.generic


def digest(root: Any) -> str:
    """The same in every process, for one version of Python."""
    walk, sha = _Walk(), hashlib.sha256()
    for text in walk.describe(root):
        sha.update(text.encode("utf-8", "backslashreplace") + b"\0")
    return sha.hexdigest()[:LENGTH]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """With those of the functions and comprehensions inside it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


class _Walk:
    def __init__(self) -> None:
        # By id, each object's place and the object itself, so that no other can get that id.
        self.seen: dict[int, tuple[int, Any]] = {}
        self.home: str | None = None  # the rule's package, which is the user's even if installed

    def is_users(self, module: str | None) -> bool:
        package = (module or "").partition(".")[0]
        if package in _NEVER_THE_USERS or package in sys.stdlib_module_names:
            return False
        self.home = self.home or package
        path = getattr(sys.modules.get(package), "__file__", None) or ""
        return package in (self.home, "__main__") or not path.startswith(_LIBRARY_FOLDERS)

    def describe(self, value: Any) -> Iterator[str]:
        if isinstance(value, _PLAIN):
            yield repr(value)
        elif isinstance(value, set | frozenset):  # their order differs from process to process
            yield from sorted(" ".join(self.describe(part)) for part in value)
        elif isinstance(value, tuple):  # equal ones may or may not be one object
            yield f"tuple of {len(value)}"
            for part in value:
                yield from self.describe(part)
        elif id(value) in self.seen:
            yield f"the object at place {self.seen[id(value)][0]}"
        else:
            self.seen[id(value)] = len(self.seen), value
            yield type(value).__name__
            yield from self.describe(self.parts(value))

    def parts(self, value: Any) -> tuple[Any, ...]:
        """What an object's behaviour depends on."""
        if isinstance(value, list):
            return tuple(value)
        if isinstance(value, Mapping):
            return tuple(value.items())
        if isinstance(value, Method):
            return value.__reduce__()
        if isinstance(value, functools.partial):
            return value.func, value.args, value.keywords
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return (value.fget,)
        if isinstance(value, functools.cached_property):
            return (value.func,)
        if isinstance(value, ModuleType):  # the function that reads it names what it takes from it
            return (value.__name__,)
        if isinstance(value, CodeType):
            arguments = value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
            return value.co_code, value.co_consts, value.co_names, arguments
        if isinstance(value, FunctionType):
            return self.parts_of_function(value)
        if isinstance(value, type):
            own = (vars(base) for base in value.__mro__ if self.is_users(base.__module__))
            members = (pair for each in own for pair in each.items() if pair[0] != "__slotnames__")
            return value.__name__, *(
                (name, member) for name, member in members if callable(member) or name[:2] != "__"
            )
        if inspect.getattr_static(value, "__wrapped__", None):  # as by numba, or by a cache
            return (value.__wrapped__,)
        if self.is_users(type(value).__module__):
            return type(value), object.__getstate__(value)
        if callable(value) and hasattr(value, "__dict__"):  # it may hold a function of the user's
            return getattr(value, "__name__", None), vars(value)
        try:
            return (hashlib.sha256(pickle.dumps(value)).digest(),)
        except Exception:  # an open file or a lock, say, which holds no formula
            return ()

    def parts_of_function(self, function: FunctionType) -> tuple[Any, ...]:
        cells = function.__closure__ or ()
        closure = [cell.cell_contents for cell in cells if cell != CellType()]
        if not self.is_users(function.__globals__.get("__name__")):
            return function.__qualname__, closure  # a library's decorator may hold the user's code
        used = [(step.opname, step.argval) for step in _instructions(function.__code__)]
        names = {name for operation, name in used if operation == "LOAD_GLOBAL"}
        attributes = {name for operation, name in used if operation in ("LOAD_ATTR", "LOAD_METHOD")}
        read = [function.__globals__.get(name) for name in sorted(names)] + closure
        for module in read:  # the list grows, so that `package.module.function` is reached too
            if isinstance(module, ModuleType) and self.is_users(module.__name__):
                found = (vars(module).get(name) for name in sorted(attributes))
                read += [each for each in found if not any(each is other for other in read)]
        return function.__code__, function.__defaults__, function.__kwdefaults__, read
