import csv
import multiprocessing
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.optimize import OptimizeResult, minimize, rosen, rosen_der

import scipy_cgx as cgx
from scipy_cgx import bench, problems
from scipy_cgx.bench import read_runs
from scipy_cgx.problems import Problem

compare = partial(bench.compare, progress=False)
ROSEN = Problem("rosen", rosen, [-1.2, 1], rosen_der, f_min=0, x_min=[1, 1])
SMALL = [problems.get("booth"), problems.get("himmelblau")]
VERSION_1 = Path(__file__).parents[1] / "data" / "runs_version_1.csv"
VERSION_2 = VERSION_1.with_name("runs_version_2.csv")
VERSION_3 = VERSION_1.with_name("runs_version_3.csv")
AWKWARD = ["=1+1", "+PRP", "-g+d", "@home", "'tis", "'=A1", "0.10", "1e5", "TRUE", "β", "_mine"]
BOXED = Problem("boxed", rosen, [-1.2, 1], rosen_der, bounds=[(None, 0.5), (0, 2)])


unequal_on_purpose = pytest.mark.filterwarnings("ignore:These rules differ")


def only_row(*args, **kwargs):
    table = compare(*args, **kwargs)
    assert len(table) == 1
    return table.iloc[0]


def untimed(table):
    return table.drop(columns=["seconds", "cpu_seconds"])


def untouchable(x):
    pytest.fail("the problem was evaluated")


@pytest.mark.parametrize(
    ("method", "options"), [("CG", {}), ("BFGS", {}), (cgx.smr, {"as_published": True})]
)
def test_a_row_agrees_with_a_direct_run(method, options):
    row = only_row((method, options), ROSEN)
    options = options | {"gtol": 1e-6, "norm": 2}
    direct = minimize(rosen, ROSEN.x0, jac=rosen_der, method=method, options=options)
    assert (row.success, row.outcome, row.fun) == (True, "solved", direct.fun)
    assert (row.nit, row.nfev, row.njev) == (direct.nit, direct.nfev, direct.njev)
    assert row.nrestart == direct.nrestart if "nrestart" in direct else row.nrestart is pd.NA
    assert (row.gnorm, row.f_error) == (np.linalg.norm(direct.jac), direct.fun)
    assert row.x_error == np.linalg.norm(direct.x - 1)


@unequal_on_purpose
def test_ways_to_name_a_method():
    mine = cgx.from_beta(lambda g, p, d: 0.0, name="mine")
    published = partial(cgx.fr, as_published=True)
    methods = ["fr", cgx.hs, "l-bfgs-b", mine, ("fr", {"as_published": True})]
    table = compare(methods, SMALL)
    assert list(table.method) == ["fr", "hs", "L-BFGS-B", "mine", "fr(as_published=True)"] * 2
    assert table.success.all()
    labelled = compare({"paper": published}, SMALL)
    assert list(labelled.method) == ["paper"] * 2
    assert list(labelled.nfev) == list(table.nfev[4::5])


def test_our_cg_rules_keep_the_problems_variables_unless_told_otherwise():
    def direct(method, **options):
        return method(rosen, ROSEN.x0, jac=rosen_der, gtol=1e-6, norm=2, **options).nfev

    methods = ["smr", partial(cgx.smr, c2=0.5), ("smr", {"rescale": True}), "auto"]
    plain, rescaled = direct(cgx.smr, rescale=False), direct(cgx.smr, rescale=True)
    assert list(compare(methods, ROSEN).nfev) == [plain, plain, rescaled, direct(cgx.auto)]


def test_a_method_is_not_taken_at_its_word():
    def boasts(fun, x0, jac):
        fun(x0), fun(x0), jac(x0)
        return OptimizeResult(x=x0, fun=0.0, success=True, nfev=1, njev=0)

    def is_modest(fun, x0, args, bounds):
        return OptimizeResult(x=np.ones(2), success=False)

    first, second = compare([boasts, is_modest], ROSEN).itertuples()
    assert (first.outcome, first.nfev, first.njev) == ("stopped", 2, 1)
    assert (first.fun, first.x_error) == pytest.approx((24.2, 2.2))
    assert second.success


def test_lbfgsb_runs_until_the_rule_holds_and_no_further():
    problem = problems.get("perturbed_quadratic", 40)
    solve = partial(minimize, problem.fun, problem.x0, jac=problem.jac, method="L-BFGS-B")
    assert np.linalg.norm(solve(options={"gtol": 1e-6, "ftol": 0}).jac) > 1e-6
    row = only_row("L-BFGS-B", problem)
    last, before = (solve(options={"gtol": 0, "ftol": 0, "maxiter": row.nit - k}) for k in (0, 1))
    assert np.linalg.norm(last.jac) <= 1e-6 < np.linalg.norm(before.jac)
    assert (row.success, row.nfev) == (True, last.nfev)


@pytest.mark.parametrize(
    "method", ["TNC", "Newton-CG", "SLSQP", "trust-constr", "Nelder-Mead", "Powell", "COBYLA"]
)
def test_scipys_other_tests_do_not_end_a_run_early(method):
    assert only_row(method, problems.get("denschnb"), gtol=1e-7).success


def test_a_callable_that_knows_only_the_max_norm_can_meet_the_rule():
    def descent(fun, x, jac, gtol):
        while abs(jac(x)).max() > gtol:
            x = x - jac(x) / 100
        return {"x": x}

    assert only_row(descent, problems.get("sphere", 100)).success


@pytest.mark.parametrize("method", ["smr", "CG", "L-BFGS-B", "SLSQP"])
def test_the_budget_holds(method):
    row = only_row(method, ROSEN, maxiter=3)
    assert (row.outcome, row.nit) == ("budget", 3)
    for gradient in True, False:
        row = only_row(method, ROSEN, maxfun=20, gradient=gradient)
        assert (row.outcome, row.success) == ("budget", False)
        assert 15 <= row.nfev <= 20 and row.fun < 24.2


def test_the_budget_stops_a_method_that_ignores_it():
    def endless(fun, x0):
        while True:
            fun(x0)

    row = only_row(endless, ROSEN, maxfun=50)
    assert (row.outcome, row.nfev) == ("budget", 50)


def test_without_gradients():
    problem = problems.get("hager", 5)
    withheld = compare(["smr", "BFGS"], problem, gradient=False, gtol=1e-5)
    absent = compare(["smr", "BFGS"], Problem("bare", problem.fun, problem.x0), gtol=1e-5)
    assert withheld.success.all() and not withheld.njev.any()
    assert (withheld.nfev > 5 * withheld.nit).all()
    assert list(absent.nfev) == list(withheld.nfev)
    assert list(absent.gnorm) == pytest.approx(list(withheld.gnorm), abs=1e-8)
    assert absent.f_error.isna().all() and absent.x_error.isna().all()
    central = compare(["BFGS", ("BFGS", {"jac": "3-point"})], ROSEN, gradient=False)
    assert list(central.success) == [False, True]


def test_only_the_run_itself_is_timed(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(time, "process_time", lambda: clock[0] / 4)

    def takes_a_second(function, x):
        clock[0] += 1
        return function(x)

    def loads_slowly(fun, x0, jac, callback):
        clock[0] += 0 if clock[0] else 1000
        return minimize(fun, x0, jac=jac, callback=callback, tol=1e-12)

    slow = Problem(
        "slow", partial(takes_a_second, rosen), [0, 0], partial(takes_a_second, rosen_der)
    )
    row = only_row(loads_slowly, slow)
    assert row.success and row.seconds == 4 * row.cpu_seconds == row.nfev + row.njev


def test_each_runs_x_is_kept_on_request(tmp_path):
    methods, output = ["CG", lambda fun, x0: None], tmp_path / "runs.csv"
    table = compare(methods, ROSEN, keep_x=True, output=output)
    direct = minimize(rosen, ROSEN.x0, jac=rosen_der, method="CG", tol=1e-6, options={"norm": 2})
    assert (list(table.x[0]), table.x[1]) == (list(direct.x), None)
    assert only_row("CG", ROSEN, keep_x=True, output=output).x is None
    assert "x" not in compare(methods, ROSEN)


@unequal_on_purpose
def test_a_joint_value_and_gradient_gives_the_same_runs():
    joint = Problem("rosen", lambda x: (rosen(x), rosen_der(x)), ROSEN.x0, jac=True)
    methods = ["hybrid", ("smr", {"line_search": "armijo"}), "CG", "Nelder-Mead"]
    columns = ["success", "nit", "nfev", "njev", "fun", "gnorm"]
    assert_frame_equal(compare(methods, joint)[columns], compare(methods, ROSEN)[columns])


def test_with_bounds_the_projected_gradient_is_judged():
    def passes_them_on(fun, x0, jac, bounds):
        return minimize(fun, x0, jac=jac, bounds=bounds, tol=1e-14)

    def ignores_them(fun, x0, bounds):
        return {"x": [1, 1]}

    methods = ["auto", "spdy", "L-BFGS-B", "TNC", passes_them_on, ignores_them]
    table = compare(methods, BOXED, keep_x=True)
    assert list(table.success) == [True] * 5 + [False]
    np.testing.assert_allclose(list(table.x[:5]), [[0.5, 0.25]] * 5, atol=1e-8)


def test_without_a_gradient_the_judge_stays_inside_the_bounds():
    def fun(x):
        assert 0 <= x[0] <= 1 and x[1] == 2
        return (x[0] + 1) ** 2 + x[1]

    assert only_row("auto", Problem("edge", fun, [0.5, 2], bounds=[(0, 1), (2, 2)])).success


def test_cg_descent_is_stopped_at_the_first_iterate_that_meets_the_rule():
    pytest.importorskip("pycgdescent")
    # A quadratic with four distinct curvatures takes four steps.
    row = only_row("cg_descent", problems.get("sum_squares", 4))
    assert (row.method, row.solver, row.outcome) == ("CG_DESCENT", "cg_descent", "solved")
    assert row.nit == 4
    table = compare(["CG_DESCENT", ("CG_DESCENT", {"memory": 11})], problems.get("powell", 4))
    assert table.method[1] == "CG_DESCENT(memory=11)" and table.success.all()
    assert table.nit[0] != table.nit[1]
    assert only_row(("CG_DESCENT", {"theta": 2}), problems.get("powell", 4)).nit != table.nit[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gradient": False}, "needs a gradient"),
        ({"problems": BOXED}, "CG_DESCENT takes no bounds"),
        ({"methods": ("CG_DESCENT", {"memroy": 5})}, "memroy"),
        ({"methods": ("CG_DESCENT", {"memory": 2})}, "at least 3"),
        ({"methods": ("CG_DESCENT", {"theta": 0})}, "above 1/4"),
    ],
)
def test_cg_descent_refuses_what_it_cannot_run(changes, message):
    pytest.importorskip("pycgdescent")
    with pytest.raises(ValueError, match=message):
        compare(**{"methods": "CG_DESCENT", "problems": ROSEN} | changes)


def test_an_exception_costs_only_its_own_run():
    def fails_near_the_end(x):
        if rosen(x) < 1:
            raise ArithmeticError("two\nlines")
        return rosen(x)

    broken = Problem("broken", fails_near_the_end, [-1.2, 1], rosen_der)
    table = compare(["smr", "CG", lambda fun, x0: None], [broken, ROSEN])
    assert list(table.success) == [False, False, False, True, True, False]
    assert list(table.message[:2]) == ["ArithmeticError: two lines"] * 2
    assert (table.nfev[:2] > 1).all() and "must return a result" in table.message[5]


def test_progress_is_shown(capsys):
    bench.compare(["CG", "BFGS"], SMALL)
    assert "4/4" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"methods": "smrr"}, "'smrr'.*spdy.*L-BFGS-B"),
        ({"methods": "dogleg"}, "Hessian"),
        ({"methods": []}, "'methods' is empty"),
        ({"methods": [3]}, "name, a callable or a pair"),
        ({"methods": {3: "CG"}}, "label"),
        ({"methods": ["smr", cgx.smr]}, "two methods are labelled 'smr'"),
        ({"methods": [("CG", {"gtol": 1})]}, "'gtol' cannot be an option"),
        ({"methods": ["CG", ("smr", {"as_publishd": True})]}, "as_publishd"),
        ({"methods": [("L-BFGS-B", {"maxcorr": 3})]}, "maxcorr"),
        ({"methods": [("smr", {"c2": 5})]}, "'c2'"),
        ({"methods": "Newton-CG", "gradient": False}, "Jacobian"),
        ({"problems": "smr"}, "problems.suite"),
        ({"problems": [ROSEN, BOXED]}, "CG takes no bounds, but boxed has them"),
        ({"methods": lambda fun, x0: None, "problems": BOXED}, "takes no bounds"),
        ({"problems": []}, "'problems' is empty"),
        ({"problems": [ROSEN, ROSEN]}, "rosen with n=2.*twice"),
        ({"gtol": np.nan}, "'gtol'"),
        ({"norm": 0}, "'norm'"),
        ({"maxiter": 2.5}, "'maxiter'"),
        ({"maxfun": None}, "'maxfun'"),
        ({"gradient": "no"}, "'gradient'"),
        ({"output": 3}, "path"),
        ({"output": Path(__file__).parent / "no such folder" / "runs.csv"}, "no such folder"),
        *(({"workers": bad}, "'workers'") for bad in (0, -2, 1.5, "2", True, ThreadPoolExecutor)),
        ({"workers": 10**6}, "'workers'.*at most"),
    ],
)
def test_bad_input_is_refused_before_any_run(changes, message):
    arguments = {"methods": "CG", "problems": Problem("p", untouchable, [0, 0], untouchable)}
    with pytest.raises((TypeError, ValueError, OSError), match=message):
        compare(**arguments | changes)


@pytest.mark.parametrize(
    ("package", "extra", "method"),
    [("pandas", "bench", "CG"), ("pycgdescent", "cg-descent", "CG_DESCENT")],
)
def test_a_missing_extra_says_how_to_install_it(monkeypatch, package, extra, method):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=rf"pip install {package}.*\[{extra}\]"):
        compare(method, Problem("p", untouchable, [0, 0]))


def test_importing_loads_no_extra():
    code = "import sys, scipy_cgx.bench, scipy_cgx.problems; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "matplotlib", "dask", "distributed", "tqdm"} & set(loaded)


@pytest.fixture(params=["serial", "processes", "all cores", "threads", "pool", "eager map"])
def workers(request):
    if request.param == "threads":
        with ThreadPoolExecutor(2) as executor:
            yield executor
    elif request.param == "pool":
        with multiprocessing.Pool(2) as pool:
            yield pool.map
    else:
        simple = {"serial": None, "processes": 2, "all cores": -1}
        yield simple.get(request.param, lambda fn, items: [fn(item) for item in items])


def test_workers_change_nothing(workers):
    others = set(multiprocessing.active_children())
    arguments = ["prp", "hz", "Nelder-Mead"], problems.suite("ras")[:6]
    assert_frame_equal(untimed(compare(*arguments, workers=workers)), untimed(compare(*arguments)))
    assert set(multiprocessing.active_children()) == others


def test_a_slow_run_does_not_hold_back_the_saving_of_others(tmp_path):
    output, pause = tmp_path / "runs.csv", threading.Event()

    def waits_for_the_rest(x):
        for _ in range(3000):
            if output.read_bytes().count(b"\n") == 3:
                return rosen(x)
            pause.wait(0.01)
        raise TimeoutError

    slow = Problem("slow", waits_for_the_rest, [0, 0], rosen_der)
    with ThreadPoolExecutor(2) as executor:
        table = compare("smr", [slow, *SMALL], workers=executor, output=output)
    assert list(table.problem) == ["slow", "booth", "himmelblau"] and table.success.all()
    assert list(read_runs(output).problem) == ["booth", "himmelblau", "slow"]


def test_an_interrupted_comparison_continues(tmp_path):
    output = tmp_path / "runs.csv"

    def interrupt(x):
        if rosen(x) < 1:
            raise KeyboardInterrupt
        return rosen(x)

    with pytest.raises(KeyboardInterrupt):
        compare(["CG", "smr"], [ROSEN, Problem("b", interrupt, [-1, 1], rosen_der)], output=output)
    saved = read_runs(output)
    done, second = Problem("rosen", untouchable, ROSEN.x0), Problem("b", rosen, [-1, 1], rosen_der)
    table = compare(["CG", "smr"], [done, second], output=output)
    assert_frame_equal(table[:2], saved, check_exact=True)
    assert_frame_equal(table, read_runs(output), check_exact=True)
    assert_frame_equal(untimed(table), untimed(compare(["CG", "smr"], [ROSEN, second])))
    assert list(pd.read_csv(output).nfev) == list(table.nfev)


def test_a_file_cut_anywhere_keeps_its_whole_runs(tmp_path):
    output, methods = tmp_path / "runs.csv", {'β, "new"': "smr"}
    table = compare(methods, SMALL, output=output)
    data = output.read_bytes()
    ends = [match.start() for match in re.finditer(b"\n", data)]
    for size in [0, 2, 30, ends[0], *range(ends[1] - 2, ends[1] + 30), *range(-99, 0, 3), -2, -1]:
        output.write_bytes(data[:size])
        whole = sum(end <= size % len(data) for end in ends[1:])
        resumed = compare(methods, SMALL, output=output)
        assert resumed[:whole].equals(table[:whole]) and untimed(resumed).equals(untimed(table))
        assert output.read_bytes().rstrip().count(b"\n") == 2


def test_a_run_that_raised_is_tried_again(tmp_path):
    output = tmp_path / "runs.csv"
    assert only_row("CG", Problem("rosen", lambda x: 1 / 0, ROSEN.x0), output=output).nfev == 0
    assert list(read_runs(output).outcome) == ["error"]
    assert only_row("CG", ROSEN, output=output).success
    header, *lines = output.read_bytes().splitlines(keepends=True)
    output.write_bytes(b"".join([header, *reversed(lines)]))
    assert list(read_runs(output).outcome) == ["solved"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gtol": 1.001e-6}, "gtol=1e-06.*gtol=1.001e-06"),
        ({"norm": np.inf}, "norm=2.*norm=inf"),
        ({"maxiter": 5}, "maxiter=20000.*maxiter=5"),
        ({"maxfun": 5}, "maxfun=1000000.*maxfun=5"),
        ({"gradient": False}, "gradient=True.*gradient=False"),
        ({"methods": {"a": ("smr", {"c2": 0.3})}}, r"'a' were made by smr, not by smr\(c2=0.3\)"),
    ],
)
def test_runs_under_other_settings_are_not_mixed_in(tmp_path, changes, message):
    arguments = {"methods": {"a": "smr"}, "problems": SMALL, "output": tmp_path / "runs.csv"}
    compare(**arguments)
    before = arguments["output"].read_bytes()
    with pytest.raises(ValueError, match=message):
        compare(**arguments | changes)
    assert arguments["output"].read_bytes() == before


def with_decimal_commas(text):
    return re.sub(r"(;\d+)\.", r"\1,", text.replace(",", ";")).replace("\n", "\r\n").encode()


def with_notes_and_other_order(text):
    table = pd.read_csv(VERSION_1, dtype=str).assign(notes="see\nabove")
    return b"My runs\n\n" + table[table.columns[::-1]].to_csv(index=False).encode() + b",,,\n"


@pytest.mark.parametrize(
    "resave",
    [
        str.encode,
        lambda text: text.rstrip().encode(),
        lambda text: text.encode("utf-16"),
        lambda text: ("\ufeff" + text).encode("utf-16-be"),
        lambda text: text.encode("cp1252"),
        lambda text: (text + text).encode(),
        lambda text: text.replace("e-07", "E-07").replace(",1000,", ',"1,000",').encode(),
        with_decimal_commas,
        with_notes_and_other_order,
    ],
)
def test_a_version_1_file_is_continued_however_it_was_saved(tmp_path, resave):
    output, saved = tmp_path / "runs.csv", resave(VERSION_1.read_text("utf-8-sig"))
    output.write_bytes(saved)
    expected = pd.read_csv(VERSION_1).drop(columns="format")
    old = read_runs(output)
    assert {old.attrs["settings"]} == set(expected.pop("settings"))
    for name in expected:
        values = list(expected[name].dropna())
        if expected[name].dtype.kind == "f":
            values = pytest.approx(values, rel=1e-9, abs=0)
        assert list(old[name].dropna()) == values

    methods = {"Polak-Ribière": "CG", "paper": ("smr", {"as_published": True})}
    done = [
        Problem("rosenbrock", untouchable, [-1.2, 1] * 500),
        Problem("diagonal_2", untouchable, 1 / np.arange(1, 7)),
    ]
    table = compare(methods, [*done, ROSEN], maxiter=22, output=output)
    assert output.read_bytes().startswith(saved)
    absent = dict.fromkeys(["cpu_seconds", "c1", "c2"], np.nan) | {"line_search": "", "restart": ""}
    both = pd.concat([old, table[4:]], ignore_index=True).assign(**absent)
    assert_frame_equal(read_runs(output), both, check_exact=True)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text.replace("runs-1", "runs-4").encode(), "runs-4.*Upgrade"),
        (lambda text: text.replace("nfev", "calls").encode(), "missing: nfev"),
        (lambda text: text.replace(",1000,", ",####,", 1).encode(), "line 2: n '####'"),
        (lambda text: text.replace("norm=2", "norm=1", 1).encode(), "line 3.*norm=2.*norm=1"),
        (lambda text: text.replace(",scipy_cgx-runs-1", "", 1).encode(), "line 2.*not a whole run"),
        (lambda text: text.encode("mac_roman"), "CSV UTF-8"),
        (lambda text: b"a,b\n1,2", "not a CSV file of runs"),
    ],
)
def test_a_file_that_cannot_be_read_is_left_alone(tmp_path, damage, message):
    output, damaged = tmp_path / "runs.csv", damage(VERSION_1.read_text("utf-8-sig"))
    output.write_bytes(damaged)
    with pytest.raises(ValueError, match=message):
        compare("CG", ROSEN, maxiter=22, output=output)
    assert output.read_bytes() == damaged


def test_names_are_text_for_a_spreadsheet_and_come_back_as_they_were(tmp_path):
    output, problem = tmp_path / "runs.csv", Problem("=cmd", rosen, [0, 0], rosen_der)
    table = compare(dict.fromkeys(AWKWARD, "CG"), problem, output=output)
    assert list(table.method) == AWKWARD
    assert_frame_equal(read_runs(output), table, check_exact=True)
    rows = list(csv.DictReader(output.read_text("utf-8-sig").splitlines()))
    assert [row["method"] for row in rows] == [f"'{name}" for name in AWKWARD[:-2]] + AWKWARD[-2:]
    assert {row["problem"] for row in rows} == {"'=cmd"}


def test_a_version_2_file_opens():
    table, cells = read_runs(VERSION_2), pd.read_csv(VERSION_2, dtype=str)
    assert list(table.method) == ["Polak-Ribière", "-g+d", "'tis"] * 2
    assert list(table.problem) == ["rosenbrock"] * 3 + ["=1+1"] * 3
    assert list(table.cpu_seconds) == list(map(float, cells.cpu_seconds))
    assert list(table.nfev) == list(map(int, cells.nfev))


def test_a_version_3_file_opens():
    table = read_runs(VERSION_3)
    assert list(table.method) == ["β #b06c8b9f", "CG", "spdy", "β #e10c97a8"]
    assert list(table.line_search) == ["strong-wolfe", "", "strong-wolfe", "strong-wolfe"]
    assert list(table.restart) == ["powell", "", "powell", "powell"]
    assert list(table.c2.dropna()) == [0.2] * 3
    assert list(table.nfev) == list(pd.read_csv(VERSION_3).nfev)


@pytest.mark.parametrize("name", ["n×n", "Ribière", "µ±σ", "T°", "Å", "ß²"])  # noqa: RUF001
def test_utf_8_without_a_mark_is_read_and_continued_as_that(tmp_path, name):
    output = tmp_path / "runs.csv"
    compare("CG", Problem(name, rosen, [0, 0], rosen_der), output=output)
    pd.read_csv(output).to_csv(output, index=False)
    compare({"β": "CG"}, ROSEN, output=output)
    for table in read_runs(output), pd.read_csv(output):
        assert (list(table.problem), list(table.method)) == ([name, "rosen"], ["CG", "β"])


def test_a_users_column_in_an_older_file_is_not_taken_for_one_that_came_later(tmp_path):
    pd.read_csv(VERSION_2, dtype=str).assign(c1="see notes").to_csv(tmp_path / "runs.csv")
    assert_frame_equal(read_runs(tmp_path / "runs.csv"), read_runs(VERSION_2))


def test_an_apostrophe_in_a_version_1_file_is_part_of_the_name(tmp_path):
    output = tmp_path / "runs.csv"
    output.write_bytes(VERSION_1.read_bytes().replace(b"paper", b"'tis"))
    compare({"'twas": "CG"}, ROSEN, maxiter=22, output=output)
    assert set(read_runs(output).method) == {"Polak-Ribière", "'tis", "'twas"}


def test_a_name_that_the_files_encoding_lacks_is_refused_before_any_run(tmp_path):
    output, saved = tmp_path / "runs.csv", VERSION_1.read_text("utf-8-sig").encode("cp1252")
    output.write_bytes(saved)
    with pytest.raises(ValueError, match=r"'β'.*CSV UTF-8"):
        compare({"β": "CG"}, Problem("p", untouchable, [0, 0]), maxiter=22, output=output)
    assert output.read_bytes() == saved


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-8", "utf-16"])
def test_a_name_that_is_all_symbols_does_not_mislead_the_decoding(tmp_path, encoding):
    output, name = tmp_path / "runs.csv", "β⁺→∇²±§¤" * 20
    output.write_text(VERSION_1.read_text("utf-8-sig").replace("paper", name), encoding)
    assert read_runs(output).method[1] == name


def test_reading_a_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        read_runs(tmp_path / "absent.csv")
