"""An exception on a worker, sent back as a result: pools mishandle StopIteration and SystemExit,
and hang on an exception that they cannot unpickle."""

import copy
import traceback
from collections.abc import Callable
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any

from numba import cloudpickle


class WorkerTraceback(Exception):
    """The traceback of an exception in another process, shown as its cause."""


class Failure:
    def __init__(self, error: BaseException) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        error = self.error
        parts = cloudpickle.dumps((_stand_in(error), error.args, vars(error)))
        return _arrived, (parts, "".join(traceback.format_exception(error)))


def _stand_in(error: BaseException) -> Any:
    """The exception, if it survives pickling, or else its class or the name of that."""
    kind = type(error)
    if kind.__module__ == "__main__" and "<" not in kind.__qualname__:
        return f"__main__:{kind.__qualname__}"  # by value it would arrive as another class
    with suppress(Exception):  # its constructor may not take its `args`
        if str(copy.copy(error)) == str(error):
            return error
    return kind


def _arrived(parts: bytes, text: str) -> Failure:
    sent, args, attributes = cloudpickle.loads(parts)
    sent = resolve_name(sent) if isinstance(sent, str) else sent
    error = sent if isinstance(sent, BaseException) else sent.__new__(sent)
    error.args, error.__cause__ = args, WorkerTraceback(f"\n{text}")
    vars(error).update(attributes)
    return Failure(error)


def attempt(function: Callable[..., Any], *args: Any) -> Any:
    try:
        return function(*args)
    except BaseException as error:
        return Failure(error)


def unwrap(outcome: Any) -> Any:
    if isinstance(outcome, Failure):
        raise outcome.error
    return outcome
