"""`NUMBA_DISABLE_JIT=1` runs the loop as plain Python. Each case needs a process of its own."""

import json
import os
import textwrap

import numpy as np
import pytest
from support import TUTORIAL_START, rosen_pair, run_python, solve

import scipy_cgx as cgx

PRELUDE = """
import json, sys
import numpy as np
import pytest
import scipy_cgx as cgx
from support import START, rosen_pair, solve
"""


def interpreted(code, *args, **variables):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONWARNINGS": "error"} | variables
    return run_python(PRELUDE + textwrap.dedent(code), *args, env=environment)


def short_runs():
    options = {"gtol": 0, "initial_step": 0.1, "maxiter": 8}
    results = [
        solve(cgx.auto, rosen_pair, TUTORIAL_START, **options),
        solve(cgx.auto, rosen_pair, TUTORIAL_START, memory=0, **options),
        solve(cgx.zzl, rosen_pair, TUTORIAL_START, [(0, 1.05)] * 5, **options),
        solve(cgx.hz, rosen_pair, TUTORIAL_START, preconditioner=np.arange(1, 6), **options),
        solve(cgx.sloboda, rosen_pair, TUTORIAL_START, line_search="armijo", **options),
    ]
    return [[result.nfev, *result.x] for result in results]


@pytest.mark.parametrize("cache", ["warm", "cold"])
def test_it_takes_the_compiled_path_and_has_no_use_for_the_cache(cache, tmp_path):
    compiled = short_runs()
    empty = {"NUMBA_CACHE_DIR": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    code = """
        from scipy_cgx._loop import invariants
        import sys; sys.path.append('../loop')
        from test_interpreted import short_runs
        lines, check = [], invariants.check_line
        invariants.check_line = lambda s: lines.append(check(s))
        print(json.dumps(short_runs()))
        assert len(lines) >= 40, "compiled code ran"
    """
    printed = interpreted(code, **(empty if cache == "cold" else {}))
    np.testing.assert_allclose(json.loads(printed), compiled, rtol=1e-8)
    assert not list(tmp_path.iterdir())


def test_pdb_stops_in_the_loop_and_prints_its_records():
    code = """
        import io, pdb
        from scipy_cgx._loop import direction
        commands = "b direction.anticipate\\nc\\np s.progress.direction\\ncl 1\\nc\\n"
        debugger = pdb.Pdb(stdin=io.StringIO(commands), stdout=sys.stdout, readrc=False)
        debugger.run("result = solve(cgx.prp, rosen_pair, START, gtol=1e-5, rescale=False)")
        assert result.success
    """
    printed = interpreted(code)
    assert "anticipate()" in printed and "Direction(gamma=1.0, beta=0.0" in printed


def test_coverage_sees_the_loop_and_the_searches():
    pytest.importorskip("coverage")
    code = """
        import coverage, pathlib
        meter = coverage.Coverage(data_file=None, config_file=False, include="*/scipy_cgx/*")
        meter.start()
        solve(cgx.auto, rosen_pair, START, gtol=1e-5)
        meter.stop()
        data = meter.get_data()
        print(*(pathlib.Path(path).name for path in data.measured_files() if data.lines(path)))
    """
    assert {"solver.py", "learning.py", "_searches.py", "passes.py"} <= set(
        interpreted(code).split()
    )


def test_the_invariants_catch_algebra_that_lacks_a_term():
    interpreted("""
        from scipy_cgx._loop import algebra
        from scipy_cgx._vectors import operations as vec
        for owner, name, wrong, complaint in [
            (algebra, "slope", lambda new, p: new.beta * p.dg - p.gg, "the slope is not g.d"),
            (algebra, "squared_length", lambda new, p: p.gg + new.beta**2 * p.dd, "dd is not d.d"),
            (vec, "add_difference", lambda *arguments: None, "the slope is not g.d"),
        ]:
            assert solve(cgx.zzl, rosen_pair, START, gtol=1e-5, rescale=False).success
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(owner, name, wrong)
                with pytest.raises(AssertionError, match=complaint):
                    solve(cgx.zzl, rosen_pair, START, gtol=1e-5, rescale=False)
    """)


def test_the_users_functions_keep_their_errstate_and_the_loop_ignores_it():
    interpreted("""
        seen = []

        def fg(x):
            seen.append(np.geterr())
            return 1e200 * float(x @ x), 2e200 * x  # g.g overflows

        def nested(x):
            with np.errstate(all="warn"):
                solve(cgx.fr, rosen_pair, START, maxiter=1)
            seen.append(np.geterr())

        with np.errstate(over="raise", divide="raise", invalid="raise", under="ignore"):
            mine = np.geterr()
            assert solve(cgx.prp, fg, START, callback=nested, gtol=1e195).success
            assert len(seen) > 2 and all(each == mine for each in seen)
            with pytest.raises(FloatingPointError):
                solve(cgx.prp, lambda x: (x[0] / 0, x), START)
            assert np.geterr() == mine
    """)
