"""The cache of compiled code: where it is, what it notices, and what it survives.

Most tests run a copy of the package in a new process. The copy has only the modules that compile,
and two tiny entry points in place of the solver, so each process takes a fraction of the time.
"""

import compileall
import importlib.util
import inspect
import io
import os
import py_compile
import re
import shutil
import sys
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.util import cache_from_source
from pathlib import Path

import numba
import pytest
from support import run_python

import scipy_cgx as cgx
from scipy_cgx._cli import compile as compile_command
from scipy_cgx._cli.main import main
from scipy_cgx._numba import cache, deferred, notice, sources
from scipy_cgx._numba.jit import EntryPoint

SOURCES = {
    "__init__.py": "from ._entry import SCALE",
    "_entry.py": """
        from numba import float64
        from ._numba.jit import EntryPoint
        from ._new.deep.factor import factor

        def scale(x):
            return factor() * x

        SCALE = EntryPoint(scale, float64(float64))
    """,
    "_new/__init__.py": "",
    "_new/deep/__init__.py": "",
    "_new/deep/factor.py": """
        from ..._numba.jit import jitted

        @jitted
        def factor():
            return 2.0
    """,
    "_lazy.py": """
        from numba import float64
        from ._numba.jit import EntryPoint

        def adding(term):
            def add(x):
                return x + term

            return EntryPoint(add, float64(float64))

        ADD_3, ADD_4 = adding(3), adding(4)
    """,
}
PLUMBING = """
    __init__ jit deferred lean interpreter sources cache cached_cfunc collector compiling notice
    versions
"""
PRELUDE = """
import ctypes, os, pathlib, signal, sys, threading
sys.modules["scipy"] = None  # numba would spend a third of the process's time importing it
import numba
from numba.core import event
import scipy_cgx
from scipy_cgx import SCALE

def call(entry=SCALE):
    return ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(entry.address)(1.0)

def report(entry=SCALE):
    with event.install_recorder("numba:run_pass") as passes:
        print(f"{call(entry):g}", "compiled" if passes.buffer else "loaded", flush=True)
"""
COMPILE = """
from scipy_cgx._cli import compile
try:
    compile.run(None)
except OSError as error:
    print(error)
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals or limits")


class Install:
    def __init__(self, root):
        self.root, self.site = root, root / "site"
        self.package = self.site / "scipy_cgx"
        self.factor = self.package / "_new/deep/factor.py"
        self.cache = root / "user" / "scipy_cgx"
        for name, source in SOURCES.items():
            (self.package / name).parent.mkdir(parents=True, exist_ok=True)
            (self.package / name).write_text(textwrap.dedent(source))
        (self.package / "_numba").mkdir()
        for name in PLUMBING.split():
            shutil.copy(Path(cgx.__file__).parent / f"_numba/{name}.py", self.package / "_numba")
        (self.package / "_cli").mkdir()
        shutil.copy(compile_command.__file__, self.package / "_cli")

    def run(self, code="report()", **variables):
        ignored = "NUMBA_", "PYTHONDONTWRITEBYTECODE", "PYTHONPYCACHEPREFIX"
        environment = {k: v for k, v in os.environ.items() if not k.startswith(ignored)}
        user = self.cache.parent
        ours = {"PYTHONPATH": self.site, "XDG_CACHE_HOME": user, "LOCALAPPDATA": user} | variables
        environment |= {name: str(value) for name, value in ours.items()}
        return run_python(PRELUDE + textwrap.dedent(code), cwd=self.root, env=environment).strip()

    def set_factor(self, text):
        head, _ = self.factor.read_text().split("return")
        self.factor.write_text(f"{head}return {text}\n")


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def files(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def test_nothing_is_left_beside_the_package_and_the_users_own_caches_stay_put(install):
    (install.root / "mine.py").write_text("import numba\nf = numba.njit(cache=True)(lambda: 1)")
    assert install.run("report(); import mine; mine.f()") == "2 compiled"
    assert {path.suffix for path in files(install.site)} == {".py", ".pyc"}
    assert len(files(install.cache.parent)) == 1
    assert list(install.root.glob("__pycache__/mine*.nbi"))
    assert install.run() == "2 loaded"


def test_numba_cache_dir_wins_unless_it_cannot_be_written(install):
    named = install.root / "named"
    assert install.run() == "2 compiled"
    assert install.run(NUMBA_CACHE_DIR=named) == "2 compiled"
    assert len(files(named)) == 1
    assert install.run(NUMBA_CACHE_DIR=install.factor) == "2 loaded"  # a file, even to root


@pytest.mark.parametrize(
    ("platform", "variables", "expected"),
    [
        ("linux", {}, "home/.cache"),
        ("linux", {"XDG_CACHE_HOME": "{}/xdg"}, "xdg"),
        ("linux", {"XDG_CACHE_HOME": "relative"}, "home/.cache"),
        ("darwin", {}, "home/Library/Caches"),
        ("win32", {"LOCALAPPDATA": "{}/local", "XDG_CACHE_HOME": "{}/xdg"}, "local"),
    ],
)
def test_the_folder_follows_the_platform(platform, variables, expected, monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    for name, value in ({"HOME": "{}/home", "USERPROFILE": "{}/home"} | variables).items():
        monkeypatch.setenv(name, value.format(tmp_path))
    monkeypatch.setattr(sys, "platform", platform)
    assert cache.folders() == [tmp_path / expected / "scipy_cgx"]


@pytest.mark.parametrize(
    "move",
    [
        "del numba.core.codegen.CodeLibrary._get_compiled_object",
        "del numba.core.codegen.JITCPUCodegen.__base__.magic_tuple",
    ],
)
def test_a_numba_whose_private_names_have_moved_compiles_each_time(install, move):
    assert install.run(f"{move}; report()") == "2 compiled"
    assert not files(install.cache)


# numba's other documented settings that bear on compiling for a CPU, in sets that can be combined.
OTHER_SETTINGS = (
    "OPT=0 BOUNDSCHECK=1 EXTEND_VARIABLE_LIFETIMES=1 LLVM_REFPRUNE_PASS=0 LLVM_PASS_TIMINGS=1 "
    "CPU_NAME=generic DEBUG_NRT=1 NRT_STATS=1 JIT_COVERAGE=1 ENABLE_SYS_MONITORING=1 "
    "ALWAYS_WARN_UNINIT_VAR=1 DEVELOPER_MODE=1 CHROME_TRACE=trace.json DISABLE_INTEL_SVML=1",
    "OPT=max LOOP_VECTORIZE=0 SLP_VECTORIZE=1 ENABLE_AVX=0 USE_LLVMLITE_MEMORY_MANAGER=1 DEBUG=1 "
    "DEBUG_FRONTEND=1 DEBUG_TYPEINFER=1 DUMP_ANNOTATION=1 DEBUG_PRINT_WRAP=all TRACE=1 "
    "ENABLE_PROFILING=1 DEBUGINFO=0",
)


@pytest.mark.parametrize("settings", ["DEBUGINFO=1", "ENABLE_PROFILING=1", *OTHER_SETTINGS])
def test_numbas_settings_change_no_result(install, settings):
    install.set_factor("min(3.0, 2.0 if len((1, 2)) > 1 else 1.0)")
    variables = dict(f"NUMBA_{each}".split("=") for each in settings.split())
    assert "2 compiled" in install.run(**variables).splitlines()


@pytest.mark.parametrize("name", ["DEBUGINFO", "DEBUG_JIT"])
def test_a_setting_made_after_import_holds_and_its_code_is_cached_apart(install, name):
    printed = install.run(f"os.environ['NUMBA_{name}'] = '1'; report()")
    assert "2 compiled" in printed.splitlines()
    (path,) = files(install.cache)
    assert {"DEBUGINFO": b"debug_line", "DEBUG_JIT": b"DEBUGJIT"}[name] in path.read_bytes()
    assert install.run() == "2 compiled"


def test_closures_of_one_function_are_cached_apart(install):
    prefix = "from scipy_cgx._lazy import *; "
    assert install.run(prefix + "report(ADD_3)") == "4 compiled"
    assert install.run(prefix + "report(ADD_4); report(ADD_3)") == "5 compiled\n4 loaded"


def test_code_that_the_digest_does_not_cover_is_not_cached(monkeypatch, tmp_path):
    def double(x):
        return 2 * x

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert EntryPoint(double, numba.float64(numba.float64)).address
    assert not files(tmp_path)


def test_compiled_code_takes_nothing_from_what_the_digest_leaves_out():
    assert {"scipy_cgx._numba.jit", "scipy_cgx._loop.solver"} < set(sources.modules())
    for name in set(sources.modules()) - {"scipy_cgx", "scipy_cgx._methods"}:
        module = importlib.import_module(name)
        for relative in re.findall(r"^ *from (\.\S*) import", inspect.getsource(module), re.M):
            assert sources.covers(importlib.util.resolve_name(relative, module.__package__)), name


def test_an_edit_anywhere_is_noticed_and_two_versions_share_a_cache(install):
    assert install.run() == "2 compiled"
    install.set_factor("30.0")
    assert install.run() == "30 compiled"
    install.set_factor("2.0")
    assert install.run() == "2 loaded"


def test_an_upgrade_between_import_and_solve_stores_nothing(install):
    upgrade = f"""
        path = pathlib.Path({str(install.factor)!r})
        path.write_text(path.read_text().replace("2.0", "30.0"))
        report()
    """
    assert install.run(upgrade) == "2 compiled"
    assert not files(install.cache)
    assert install.run() == "30 compiled"


def test_a_module_imported_during_an_edit_that_was_undone_is_not_stored(install):
    code = f"""
        path = pathlib.Path({str(install.package / "_lazy.py")!r})
        original = path.read_text()
        path.write_text(original.replace("x + term", "x - 2 * term"))
        from scipy_cgx._lazy import ADD_3
        path.write_text(original)
        report(ADD_3)
    """
    assert install.run(code) == "-5 compiled"
    assert not files(install.cache)


@pytest.mark.parametrize(("bytecode_time", "stored"), [(0.2, 0), (0.8, 1)])
def test_bytecode_is_distrusted_only_if_older_than_its_source(install, bytecode_time, stored):
    second = int(time.time())
    os.utime(install.factor, (second, second))
    bytecode = py_compile.compile(install.factor, cache_from_source(install.factor))
    os.utime(bytecode, (second + bytecode_time,) * 2)
    install.set_factor("3.0")
    os.utime(install.factor, (second + 0.5,) * 2)
    assert install.run() == "2 compiled"  # Python sees no edit of the same size in the same second
    assert len(files(install.cache)) == stored


@pytest.mark.parametrize(("zipped", "sources"), [(True, True), (False, False), (True, False)])
def test_zips_and_installs_without_sources_tell_versions_apart(install, zipped, sources):
    def run(factor, times):
        install.set_factor(factor)
        site = install.root / "shipped"
        shutil.rmtree(site, ignore_errors=True)
        shutil.copytree(install.site, site)
        if not sources:
            compileall.compile_dir(site, quiet=1, legacy=True)
            for path in site.rglob("*.py"):
                path.unlink()
        if zipped:
            site = shutil.make_archive(site, "zip", site)
        return [install.run(PYTHONPATH=site) for _ in range(times)]

    assert run("2.0", 2) == ["2 compiled", "2 loaded"]
    assert run("30.0", 1) == ["30 compiled"]


def test_a_bundled_program_is_known_by_its_executable(monkeypatch, tmp_path):
    program = tmp_path / "program"
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    monkeypatch.setattr(sys, "executable", str(program))
    program.write_text("one")
    first = sources._snapshot()
    program.write_text("another")
    assert first.digest != sources._snapshot().digest


def test_a_damaged_file_is_replaced(install):
    install.run()
    (path,) = files(install.cache)
    content = bytearray(path.read_bytes())
    content[len(content) // 4] ^= 1  # it still unpickles
    path.write_bytes(content)
    assert [install.run(), install.run()] == ["2 compiled", "2 loaded"]


@posix
@pytest.mark.parametrize(
    "moment",
    [
        "name == 'read_bytes' and frame.f_locals['self'].suffix == '.bin'",
        "name == 'run_pass'",
        "name == '_raw_object_cache_notify'",  # a callback from LLVM, which no exception can leave
        "name == 'write_bytes' and len(frame.f_locals['data'])",
    ],
    ids=["reading", "typing", "assembling", "writing"],
)
def test_a_users_alarm_gets_through_and_the_next_try_works(install, moment):
    code = f"""
        def ring(*_):
            raise TimeoutError("mine")

        def watch(frame, *_):
            name = frame.f_code.co_name
            if {moment}:
                signal.raise_signal(signal.SIGALRM)

        signal.signal(signal.SIGALRM, ring)
        sys.settrace(watch)
        try:
            call()
        except TimeoutError as error:
            print(error, call(), sys.unraisablehook is sys.__unraisablehook__)
    """
    assert install.run(code) == "mine 2.0 True"
    assert [path.suffix for path in files(install.cache)] == [".bin"]


@posix
def test_a_full_disk_compiles_once_and_leaves_no_scraps(install):
    code = """
        import resource
        sys.dont_write_bytecode = True  # the limit would cut those files short too
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        with event.install_recorder("numba:run_pass") as passes:
            print(call())
        starts = [each.data for _, each in passes.buffer if each.is_start]
        print(sum("scale" in s["qualname"] and "type_inference" in s["name"] for s in starts))
    """
    assert install.run(code).split() == ["2.0", "1"]
    assert not files(install.cache)


@posix
@pytest.mark.parametrize("work", ["call", "numba.njit(lambda: 1)"], ids=["solver", "objective"])
def test_a_fork_while_another_thread_compiles(install, work):
    code = f"""
        inside, forking = threading.Event(), threading.Event()

        class Pause(event.Listener):
            def on_start(self, _):
                inside.set()
                forking.wait()

            def on_end(self, _):
                pass

        event.register("numba:run_pass", Pause())
        os.register_at_fork(before=forking.set)
        threading.Thread(target={work}).start()
        inside.wait()
        if os.fork() == 0:
            signal.alarm(60)  # ends a deadlock
            os._exit(int(call()))
        print(os.waitstatus_to_exitcode(os.wait()[1]), call())
    """
    assert install.run(code) == "2 2.0"


def test_four_processes_compile_at_once_into_an_empty_cache(install):
    (install.root / "arrived").mkdir()
    code = """
        import time

        class Meet(event.Listener):  # all have missed the cache before any can fill it
            def on_start(self, _):
                pathlib.Path("arrived", str(os.getpid())).touch()
                while len(os.listdir("arrived")) < 4 and time.monotonic() < give_up:
                    time.sleep(0.01)

            def on_end(self, _):
                pass

        give_up = time.monotonic() + 120
        event.register("numba:run_pass", Meet())
        report()
    """
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(install.run, [code] * 4)) == ["2 compiled"] * 4
    assert len(files(install.cache)) == 1
    assert install.run() == "2 loaded"


def age(folder, days):
    folder.mkdir(exist_ok=True)
    (folder / "code.bin").touch()
    os.utime(folder, (time.time() - days * 86_400,) * 2)
    return folder


def test_a_version_is_removed_a_month_after_its_last_use(install):
    install.run()
    (in_use,) = install.cache.iterdir()
    age(in_use, 40)
    assert install.run() == "2 loaded"
    unused, recent = age(install.cache / ("a" * 16), 40), age(install.cache / ("b" * 16), 20)
    not_ours = age(install.cache / "notes", 40)
    install.set_factor("30.0")
    install.run()
    assert not unused.exists()
    assert files(in_use) and files(recent) and files(not_ours)


@pytest.mark.parametrize(("days", "kept"), [(0.5, 12), (2, 8)])
def test_the_versions_that_editing_piles_up_go_after_a_day(tmp_path, days, kept):
    versions = [age(tmp_path / f"{i:016x}", days + i / 100) for i in range(12)]
    cache.remove_unused(tmp_path)
    assert sorted(tmp_path.iterdir()) == versions[:kept]


def test_a_running_process_outlives_its_cache(install):
    code = f"""
        import shutil
        from scipy_cgx._lazy import ADD_3
        report()
        shutil.rmtree({str(install.cache)!r})
        print(call(), call(ADD_3))
    """
    install.run()
    assert install.run(code) == "2 loaded\n2.0 4.0"
    assert len(files(install.cache)) == 1


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(
    ("stream", "patience", "lines"),
    [(Terminal, 0, 1), (Notebook, 0, 1), (io.StringIO, 0, 0), (Terminal, float("inf"), 0)],
)
def test_a_slow_compilation_is_announced_once_to_whoever_watches(
    stream, patience, lines, monkeypatch, tmp_path
):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(notice, "PATIENCE", patience)
    rule = cgx.fr._definition.rule
    rule.store(cache.folders()[0])
    monkeypatch.setattr(notice, "_told", False)
    monkeypatch.setattr(sys, "stderr", stream())
    assert EntryPoint(rule.function, rule.signature).address and not sys.stderr.getvalue()
    rule.compile()
    rule.compile()
    assert sys.stderr.getvalue().count("\n") == sys.stderr.getvalue().count("compiling") == lines


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ((numba.config, "DEBUGINFO_DEFAULT", 0), "about ten seconds"),
        ((numba.config, "DEBUGINFO_DEFAULT", 1), "a minute or more because NUMBA_DEBUGINFO"),
        ((deferred, "TESTED_VERSIONS", ((), ())), f"or more because numba {numba.__version__} is"),
    ],
)
def test_the_notice_gives_the_wait_and_its_cause(change, said, monkeypatch):
    monkeypatch.setattr(notice, "PATIENCE", 0)
    monkeypatch.setattr(notice, "_told", False)
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(*change)
    cgx.fr._definition.rule.compile()
    assert said in sys.stderr.getvalue()


def test_compiling_needs_no_stderr(monkeypatch):
    monkeypatch.setattr(notice, "PATIENCE", 0)
    monkeypatch.setattr(notice, "_told", False)
    monkeypatch.setattr(sys, "stderr", None)
    assert cgx.fr._definition.rule.compile().address


def test_the_command_leaves_no_method_anything_to_compile():
    command = "from scipy_cgx._cli.main import main; raise SystemExit(main(['compile']))"
    assert str(cache.folders()[0]) in run_python(command)
    code = """
        import numba.core.event, scipy_cgx as cgx
        with numba.core.event.install_recorder("numba:run_pass") as passes:
            for method in cgx.methods.values():
                method(lambda x: x @ x, [1.0, 2.0])
        print(len(passes.buffer))
    """
    assert int(run_python(code)) == 0


def test_the_command_finds_lazy_modules_and_its_cache_survives_a_move(install):
    (install.package / "_extra.py").write_text("import an_extra_that_is_not_installed")
    built, moved = install.root / "built", install.root / "moved"
    assert "Compiled 3 functions" in install.run(COMPILE, NUMBA_CACHE_DIR=built)
    site = shutil.copytree(install.site, install.root / "elsewhere", copy_function=shutil.copy)
    built.rename(moved)
    assert "found 3 already" in install.run(COMPILE, NUMBA_CACHE_DIR=moved, PYTHONPATH=site)


@posix
def test_a_read_only_cache_is_used_and_another_processor_caches_elsewhere(install):
    shared = install.root / "shared"
    assert install.run("os.umask(0o022); report()", NUMBA_CACHE_DIR=shared) == "2 compiled"
    (path,) = files(shared)
    assert path.stat().st_mode & 0o777 == 0o644
    read_only = f"""
        import errno

        def refuse(action, arguments):  # permissions would not stop root
            writes = action == "open" and arguments[2] & os.O_WRONLY
            if writes or action in ("os.mkdir", "os.utime", "os.remove"):
                if str(arguments[0]).startswith({str(shared)!r}):
                    raise OSError(errno.EROFS, "Read-only file system")

        sys.addaudithook(refuse)
        report()
    """
    assert install.run(read_only, NUMBA_CACHE_DIR=shared) == "2 loaded"
    assert install.run(read_only, NUMBA_CACHE_DIR=shared, NUMBA_CPU_NAME="generic") == "2 compiled"
    assert files(shared) == [path] and len(files(install.cache)) == 1


def test_the_command_fails_before_compiling_if_it_cannot_write(monkeypatch, capsys):
    monkeypatch.setattr(numba.config, "CACHE_DIR", __file__)
    with numba.core.event.install_recorder("numba:run_pass") as passes:
        assert main(["compile"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert __file__ in line and "NUMBA_CACHE_DIR" in line and not passes.buffer


@posix
def test_the_command_fails_on_a_full_disk(install):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert "cannot fill the cache" in install.run(full + COMPILE, PYTHONDONTWRITEBYTECODE=1)


def test_the_command_has_nothing_to_do_without_the_jit(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    assert main(["compile"]) == 0
    assert "nothing to compile" in capsys.readouterr().out and not files(tmp_path)
