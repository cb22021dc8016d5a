"""Processes of our own: the standard library's pool, given the function once and ended at once."""

import functools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing.connection import wait
from multiprocessing.util import Finalize
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numba
from numba import cloudpickle

from .pool import Function, Pool

# What objects that cannot be pickled raise: ctypes has ValueError, multiprocessing RuntimeError.
UNPICKLABLE = (pickle.PicklingError, AttributeError, TypeError, ValueError, RuntimeError)
EXIT_SECONDS = 0.5  # for idle workers to exit by themselves
_inherited: Any = None  # in a forked worker, the function
_loading = threading.Lock()  # held in a worker while it imports the function's modules


def start_method() -> str:
    """`multiprocessing`'s, but a fork of JAX, PyTorch or OpenMP would hang or abort.

    A fork server is no safer: it imports the main script, which may start their threads in it.
    """
    chosen = multiprocessing.get_start_method(allow_none=True)  # without fixing it
    method = chosen or multiprocessing.get_all_start_methods()[0]
    has_threads = not sys.modules.keys().isdisjoint(("jax", "torch"))
    with suppress(ValueError):  # numba has no parallel code
        has_threads = has_threads or numba.threading_layer() == "omp"
    return "spawn" if has_threads else method


class ProcessPool(Pool):
    keeps_function = True

    def __init__(self, count: int) -> None:
        # Windows can wait for 61. Elsewhere each takes three files, of half of the allowance.
        most = 61 if sys.platform == "win32" else os.sysconf("SC_OPEN_MAX") // 6
        super().__init__(self._submit, lambda: max(1, min(count, most)))
        self.executor: Any = None
        self.folder: TemporaryDirectory[str] | None = None
        self.version = 0  # of the function in the folder

    def assign(self, function: Function) -> None:
        """A fork inherits it. Otherwise, or once it has changed, the workers read it from a file:
        as an argument of their start, it would block us for good if one of them failed."""
        if _loading.locked():  # or each would start workers too, without end
            raise RuntimeError("a module starts 'workers' while a worker imports it")
        if self.executor is None:
            self._start(function)
            if self.is_forked:
                return
        self.folder, self.version = self.folder or TemporaryDirectory(), self.version + 1
        path = Path(self.folder.name, "function")
        try:
            with path.open("wb") as file:
                cloudpickle.dump(function, file)
        except UNPICKLABLE as error:
            if self.is_forked:  # new forks have it as it is now
                self.close()
                return self._start(function)
            raise TypeError(
                f"'workers' sends the work to other processes, but it cannot be pickled ({error}). "
                "Define functions at the top level of a module, or pass a ThreadPoolExecutor."
            ) from error
        self.function = functools.partial(_call, (path, self.version))

    def _start(self, function: Function) -> None:
        method = start_method()
        self.is_forked, self.function = method == "fork", functools.partial(_call, None)
        context, inherited = multiprocessing.get_context(method), self.is_forked and function
        self.executor = ProcessPoolExecutor(self.width(), context, _begin, (inherited,))
        self.executor.submit(int)  # it forks now, before a progress bar has started its thread

    def _submit(self, function: Function, calls: list[Any]) -> Iterator[Any]:
        return (self.executor.submit(function, call) for call in calls)

    def close(self) -> None:
        is_idle = not self.pending
        executor, self.executor, self.pending = self.executor, None, set()
        if executor:
            # `shutdown` alone would wait for calls, and for the rest of a reply that was cut short.
            processes = list(executor._processes.values())
            if is_idle and not self.is_forked:
                _let_exit(executor, processes)
            else:
                _kill(processes)
                executor._result_queue._writer.close()
                executor.shutdown()
        if self.folder:
            self.folder.cleanup()
            self.folder = None


def _kill(processes: list[Any]) -> None:
    for process in processes:
        # It may end by itself just now. Windows then denies access to it.
        with suppress(ProcessLookupError, PermissionError):
            if process.is_alive():  # inside joblib's workers it has no `kill`
                os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        process.join()


def _let_exit(executor: Any, processes: list[Any]) -> None:
    """Outside a fork, locks such as numba's and tqdm's are named semaphores. Python would warn of
    each one that a killed worker left behind."""
    executor._result_queue._writer.close()
    timer = threading.Timer(EXIT_SECONDS, _kill, (processes,))
    timer.start()
    executor.shutdown()
    timer.cancel()
    timer.join()


# The rest runs in the workers.


def _begin(function: Any) -> None:
    global _inherited
    _inherited = function
    # Ctrl-C is the parent's to act on. SIG_IGN would pass on to the objective's subprocesses.
    signal.signal(signal.SIGINT, lambda *_: None)
    # Once its locks are given up, it need not spend half a second taking the interpreter apart.
    Finalize(None, os._exit, (0,), exitpriority=-sys.maxsize)
    if (parent := multiprocessing.parent_process()) and parent.sentinel:  # end when it does
        threading.Thread(
            target=lambda: wait([parent.sentinel]) and os._exit(1), daemon=True
        ).start()


@functools.lru_cache(maxsize=1)
def _stored(path: Path, version: int) -> Function:
    with _loading, path.open("rb") as file:
        return pickle.load(file)


def _call(where: tuple[Path, int] | None, *args: Any) -> Any:
    try:
        return (_stored(*where) if where else _inherited)(*args)
    finally:
        print(end="", flush=True)  # this process will be ended without notice
