"""A run that is stopped and resumed ends like one that was not."""

import copy
import itertools
import json
import pickle
import weakref
from pathlib import Path

import numpy as np
import pytest
from formulas import dai_liao
from scipy.optimize import rosen, rosen_der
from support import START, TUTORIAL_START, assert_same_run, run_python, stored

import scipy_cgx as cgx
from scipy_cgx._front.running import pacing

DATA = Path(__file__).parents[1] / "data"
BOX = [(-1, 1.2), (0, 0.9), (0, 1), (0, 2), (None, None)]
CASES = {
    "auto": (cgx.auto, {"jac": rosen_der}),
    "auto plain": (cgx.auto, {"jac": rosen_der, "memory": 0}),
    "auto bounded": (cgx.auto, {"jac": rosen_der, "memory": 3, "bounds": BOX}),
    "auto preconditioned": (cgx.auto, {"jac": rosen_der, "preconditioner": np.arange(1, 6)}),
    "auto differences": (cgx.auto, {}),
    "smr": (cgx.smr, {"jac": rosen_der, "gtol": 1e-2}),
    "ras published": (cgx.ras, {"jac": rosen_der, "as_published": True, "gtol": 1e-1}),
    "spdy differences": (cgx.spdy, {"bounds": BOX}),
    "cgbb preconditioned": (cgx.cgbb, {"jac": rosen_der, "preconditioner": np.arange(1, 6)}),
    "hybrid": (cgx.hybrid, {"jac": rosen_der}),
    "sloboda differences": (cgx.sloboda, {"gtol": 1e-3}),
    "zzl": (cgx.zzl, {"jac": rosen_der, "gtol": 1e-2}),
    "auto armijo": (cgx.auto, {"jac": rosen_der, "line_search": "armijo", "gtol": 1e-5}),
    "prp armijo differences": (cgx.prp, {"line_search": "armijo", "bounds": BOX, "gtol": 1e-1}),
    "own rule": (cgx.from_beta(dai_liao), {"jac": rosen_der, "bounds": BOX, "gtol": 1e-3}),
}


def run(case, earlier=None, **more):
    method, keywords = CASES[case]
    x0 = TUTORIAL_START if earlier is None else earlier["x"]
    return method(rosen, x0, resume=earlier, **keywords | more)


def stop_after(count):
    calls = iter(range(count - 1))
    return lambda x: next(calls)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("limit", ["maxiter", "maxfun", "callback"])
def test_stopping_anywhere(case, limit):
    whole = run(case, history=True, return_all=True)
    assert whole.success
    total = whole.nfev if limit == "maxfun" else whole.nit
    for k in sorted(
        {*range(1, min(total, 12)), *np.linspace(1, total - 1, 25, dtype=int).tolist()}
    ):
        stop = {limit: stop_after(k) if limit == "callback" else k}
        part = pickle.loads(pickle.dumps(run(case, history=True, return_all=True, **stop)))
        rest = run(case, part, history=True, return_all=True)
        assert_same_run(rest, whole)
        np.testing.assert_array_equal(rest.allvecs, whole.allvecs)
        np.testing.assert_equal(rest.history, whole.history)


@pytest.mark.parametrize("case", ["auto", "sloboda differences", "prp armijo differences"])
def test_time_runs_out_at_any_call(case, monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(pacing, "perf_counter", lambda: next(ticks))  # one for each call
    whole = run(case, maxiter=4, gtol=0)
    for maxtime in range(whole.nfev):
        part = run(case, maxiter=4, gtol=0, maxtime=maxtime)
        assert part.reason == "maxtime" or part.nit == 4
        assert_same_run(run(case, part, maxiter=4, gtol=0), whole)


@pytest.mark.parametrize("case", ["auto", "spdy differences"])
def test_resuming_again_and_again_and_twice_from_one_result(case):
    result = first = run(case, maxtime=0)
    for maxiter in itertools.count(1):
        if (result := run(case, result, maxiter=maxiter)).success:
            break
    assert_same_run(result, run(case))
    assert_same_run(result, run(case, first))


def test_a_finished_run_can_go_on_to_a_finer_tolerance():
    rough = run("auto", gtol=1e-2)
    assert_same_run(run("auto", rough, gtol=1e-2), rough)
    fine = run("auto", rough, gtol=1e-10)
    assert fine.success and abs(fine.jac).max() <= 1e-10 and fine.nit > rough.nit


def test_a_finer_ftol_is_judged_afresh():
    rough = run("auto", ftol=0.1)
    assert rough.reason == "ftol"
    assert_same_run(run("auto", rough, ftol=0.1), rough)
    assert run("auto", rough, ftol=1e-6).fun < 1e-5 < rough.fun


def test_in_another_process(tmp_path):
    path = tmp_path / "runs.pickle"
    path.write_bytes(pickle.dumps({case: run(case, maxiter=7) for case in CASES}))
    states = [result.state for result in pickle.loads(path.read_bytes()).values()]
    assert b"scipy_cgx" not in pickle.dumps(states)
    code = """
        import pathlib, pickle, sys
        import sys; sys.path.append('../front')
        from test_resume import run
        path = pathlib.Path(sys.argv[1])
        parts = pickle.loads(path.read_bytes())
        path.write_bytes(pickle.dumps({case: run(case, part) for case, part in parts.items()}))
    """
    run_python(code, path)
    for case, result in pickle.loads(path.read_bytes()).items():
        assert_same_run(result, run(case))


def test_format_2_still_opens():
    """These were stored in mid-run, and on the last iteration, when a check has notes."""
    released = json.loads((DATA / "resume-format-2.json").read_text())
    assert any("model" in earlier["state"]["notes"] for _, earlier in released)
    for case, earlier in released:
        result = run(case, earlier)
        assert result.success and result.fun == pytest.approx(run(case).fun, abs=1e-3)
        assert run(case, earlier, maxiter=0).nit == earlier["nit"] > 0


def test_format_1_still_opens():
    released = json.loads((DATA / "resume-format-1.json").read_text())
    for case, earlier in released["results"].items():
        result = run(case, earlier)
        assert result.success and result.fun == pytest.approx(run(case).fun, abs=1e-3)
        assert run(case, earlier, maxiter=0).nit == earlier["nit"] == 7


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"method": cgx.smr}, "method auto, not smr"),
        ({"x0": START, "bounds": None}, "n = 5"),
        ({"x0": TUTORIAL_START}, "x0 must be"),
        ({"memory": 2}, "memory"),
        ({"bounds": None}, "bounds"),
        ({"bounds": [(-9, 9)]}, "other bounds"),
        ({"bounds": [(-1, 1.25), *BOX[1:]]}, "other bounds"),
        ({"bounds": [(-1.5, 1.2), *BOX[1:]]}, "other bounds"),
        ({"jac": None}, "jac"),
        ({"norm": 1}, "norm"),
        ({"preconditioner": np.ones(5)}, "preconditioner"),
    ],
)
def test_a_state_that_does_not_fit_is_refused(change, text):
    earlier = run("auto bounded", maxiter=3)
    keywords = (
        {"method": cgx.auto, "x0": earlier.x, "resume": earlier} | CASES["auto bounded"][1] | change
    )
    if keywords["method"] is cgx.smr:
        del keywords["memory"]
    with pytest.raises(ValueError, match=text):
        keywords.pop("method")(rosen, **keywords)


@pytest.mark.parametrize(
    ("damage", "text"),
    [
        (lambda state: state.update(format=6), "format 6"),
        (lambda state: state.pop("scalars"), "damaged"),
        (lambda state: state.update(scalars=state["scalars"][:-1]), "damaged"),
        (lambda state: state.update(scalars=state["scalars"] + 1000), "damaged"),
        (lambda state: state.update(scalars=state["scalars"] * np.nan), "damaged"),
        (lambda state: state.update(vectors=state["vectors"][:-1]), "damaged"),
    ],
)
def test_a_damaged_state_is_refused(damage, text):
    earlier = copy.deepcopy(run("auto", maxiter=3))
    damage(earlier.state)
    with pytest.raises(ValueError, match=text):
        run("auto", earlier)


def test_fields_are_found_by_name_and_unknown_ones_are_ignored():
    earlier = run("auto", maxiter=5, gtol=1e-5)
    changed = copy.deepcopy(earlier)
    state = changed.state
    state["fields"] = ("from.a.later.release", *state["fields"][::-1])
    state["scalars"] = np.append(7.0, state["scalars"][::-1])
    state["pair_fields"] = (*state["pair_fields"][::-1], "later")
    state["pair_scalars"] = np.pad(state["pair_scalars"][:, ::-1], [(0, 0), (0, 1)])
    state["later"] = state["layout"]["later"] = True
    assert_same_run(run("auto", changed, gtol=1e-5), run("auto", earlier, gtol=1e-5))


def without(result, field):
    state = dict(result.state)
    kept = [k for k, name in enumerate(state["fields"]) if name != field]
    state["fields"], state["scalars"] = [state["fields"][k] for k in kept], state["scalars"][kept]
    return {**result, "state": state}


@pytest.mark.parametrize(("field", "fresh"), [("nrestart", 0), ("gain.gnorm", np.inf)])
def test_a_missing_field_has_its_value_in_a_fresh_run(field, fresh):
    earlier = run("hybrid", maxiter=5, restart=2, gtol=1e-5)
    later = run("hybrid", without(earlier, field), maxiter=5, gtol=1e-5)
    assert stored(earlier, field) != fresh == stored(later, field)
    assert later.nit == 5 and later.fun == earlier.fun


@pytest.mark.parametrize("row", ["x", "g", "d", "pairs"])
def test_a_state_without_a_vital_vector_is_refused(row):
    with pytest.raises(ValueError, match="damaged"):
        run("auto", without(run("auto", maxiter=5), f"rows.{row}"))


def test_the_state_holds_nothing_of_the_users_and_serves_as_a_dict_before_its_first_use():
    data = np.ones(3)
    held = weakref.ref(data)
    states = [cgx.auto(lambda x, a: x @ x + a @ x, np.ones(3), (data,)).state for _ in range(4)]
    data[:] = 2  # the checksum is that of the run's data
    del data
    assert held() is None
    copies = copy.copy(states[0]), states[1].copy(), states[2] | {}, copy.deepcopy(states[3])
    expected = cgx.auto(lambda x, a: x @ x + a @ x, np.ones(3), (np.ones(3),)).state
    assert all(each.keys() == expected.keys() for each in copies)
    assert {each["args"] for each in copies} == {expected["args"]}
