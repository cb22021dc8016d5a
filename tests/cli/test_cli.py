import itertools
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import minimize
from support import Recorded

import scipy_cgx as cgx
from scipy_cgx import bench, problems
from scipy_cgx._cli.main import main
from scipy_cgx._cli.papers import PAPERS, hybrid, ras, spdy

pytest.importorskip("pandas")
pytest.importorskip("matplotlib")

COMPARE = "compare smr --problems booth"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command that should succeed, in an empty directory, and return its output."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        assert main(command.split()) == 0
        output, errors = capsys.readouterr()
        assert not errors
        return output

    return run


@pytest.fixture
def refuse(capsys, tmp_path, monkeypatch):
    """Run a command that should be refused, and return the complaint."""
    monkeypatch.chdir(tmp_path)

    def refuse(command):
        assert main(command.split()) == 2
        output, errors = capsys.readouterr()
        assert not output
        assert errors.startswith("scipy_cgx: error: ") and errors.count("\n") == 1
        return errors

    return refuse


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(bench, "compare", lambda *_, **__: pytest.fail("the work began"))


@pytest.fixture
def small_suites(monkeypatch):
    whole = problems.suite
    kept = ("himmelblau", "denschnb", "diagonal_4")
    monkeypatch.setattr(problems, "suite", lambda name: [p for p in whole(name) if p.name in kept])


def rows(output, label):
    """The cells of every table row that begins with `label`."""
    lines = (re.split(r"  +", line) for line in output.splitlines())
    return [cells[1:] for cells in lines if cells[0] == label]


def test_list_runs_as_a_module_with_no_extras(tmp_path):
    script = (
        "import runpy, sys\n"
        "sys.modules.update(dict.fromkeys('pandas matplotlib tqdm pycgdescent'.split()))\n"
        "runpy.run_module('scipy_cgx', run_name='__main__')"
    )
    command = [sys.executable, "-W", "error", "-c", script, "list"]
    words = subprocess.check_output(command, cwd=tmp_path, text=True).split()
    assert {*cgx.methods, *problems.names(), "L-BFGS-B", "180"} <= set(words)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows reports a closed pipe differently")
def test_a_closed_pipe_ends_the_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        command = [sys.executable, "-m", "scipy_cgx", "list"]
        ended = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE)
    assert (ended.returncode, ended.stderr) == (141, b"")


def test_compare_reports_the_counts_of_plain_runs(run):
    flags = "--gtol 1e-4 --norm inf --line-search strong-wolfe --c1 0.01 --c2 0.3 --restart 7"
    output = run(f"compare prp smr --problems rosenbrock:10 hager:5 {flags}")
    output = output.replace("(c1=0.01 c2=0.3 line_search='strong-wolfe' restart=7)", "")
    options = {"line_search": "strong-wolfe", "c1": 0.01, "c2": 0.3, "restart": 7, "rescale": False}
    prp, smr = np.array(
        [
            [
                minimize(p.fun, p.x0, jac=p.jac, method=method, tol=1e-4, options=options).nfev
                for p in (problems.get("rosenbrock", 10), problems.get("hager", 5))
            ]
            for method in (cgx.prp, cgx.smr)
        ]
    )
    assert rows(output, "prp") == [["2", str(sum(prp <= smr)), "1.00"]]
    assert rows(output, "smr") == [["2", str(sum(smr <= prp)), f"{np.prod(smr / prp) ** 0.5:.2f}"]]


def test_compare_says_in_one_line_that_the_rules_are_set_up_differently(capsys):
    assert main(["compare", "prp", "smr", "--problems", "booth"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert re.match("scipy_cgx: warning: .* c2=0.1 for prp; c2=0.5 for smr", line)


def test_compare_gives_a_failure_no_credit(run):
    output = run("compare auto steepest --problems rosenbrock --maxiter 100 --cost nit")
    assert rows(output, "steepest") == [["0", "0", "-"]]


def test_compare_counts_a_repeated_name_once(run):
    run("compare prp PRP --problems ras ras booth:2 booth --output runs.csv")
    distinct = {(p.name, p.n, p.start) for p in [*problems.suite("ras"), problems.get("booth")]}
    assert len(bench.read_runs("runs.csv")) == len(distinct)


def test_as_published_applies_to_the_methods_that_have_a_paper(run):
    run("compare ras auto CG --problems booth --as-published --output runs.csv")
    assert list(bench.read_runs("runs.csv")["solver"]) == ["ras(as_published=True)", "auto", "CG"]


def test_compare_goes_on_from_its_output_file(run, refuse, tmp_path):
    run(f"{COMPARE} --output runs.csv")
    earlier = (tmp_path / "runs.csv").read_bytes()
    run(f"{COMPARE} beale --output runs.csv")
    later = (tmp_path / "runs.csv").read_bytes()
    assert later.startswith(earlier) and later.count(b"\n") == earlier.count(b"\n") + 1
    assert "gtol=0.1" in refuse(f"{COMPARE} --output runs.csv --gtol 0.1")


def test_workers_give_the_same_summary(run):
    command = [sys.executable, "-m", "scipy_cgx", *f"{COMPARE} beale --workers 2".split()]
    assert subprocess.check_output(command, text=True) == run(f"{COMPARE} beale")


@pytest.mark.parametrize(("name", "start"), [("p.png", b"\x89PNG"), ("p.PDF", b"%PDF")])
def test_plot_takes_its_format_from_its_name(run, tmp_path, name, start):
    run(f"{COMPARE} --plot {name}")
    assert (tmp_path / name).read_bytes().startswith(start)


def test_a_run_that_raises_is_pointed_out(monkeypatch, capsys):
    broken = problems.Problem("broken", lambda x: 1 // 0, [1.0])
    monkeypatch.setattr(problems, "get", lambda *_: broken)
    assert main(COMPARE.split()) == 0
    assert re.search("1 of smr's runs raised.*ZeroDivisionError", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("", "list,compare,reproduce"),
        ("plot", "list.*compare.*reproduce"),
        ("reproduce", "paper"),
        ("reproduce fr", "smr.*ras.*spdy.*cgbb.*hybrid"),
        ("reproduce ras --ful", "--ful"),
        ("compare smr", "--problems"),
        ("compare srm --problems booth", "'srm'.*smr.*L-BFGS-B"),
        ("compare dogleg --problems booth", "Hessian"),
        ("compare smr --problems boot", "'boot'.*spdy.*booth"),
        ("compare smr --problems ras:4", "suite"),
        ("compare smr --problems powell:6", "multiple of 4"),
        ("compare smr --problems powell:big", "whole number"),
        ("compare smr --problems sphere:10000000000000000", "allocate"),
        ("compare smr --problems cutest/../x", "such as 'BARD'"),
        ("compare smr --problems ras --max-n 0", "max_n"),
        (f"{COMPARE} --gtol -1", "gtol"),
        (f"{COMPARE} --gtol small", "gtol"),
        (f"{COMPARE} --norm 0", "norm"),
        (f"{COMPARE} --maxiter 0", "maxiter"),
        (f"{COMPARE} --workers 0", "workers"),
        (f"{COMPARE} --cost calls", "nfev.*seconds"),
    ],
)
def test_a_mistake_gets_one_line_of_advice(refuse, command, advice):
    assert re.search(advice, refuse(command))


@pytest.mark.parametrize("command", [COMPARE, "reproduce ras"])
@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("--plot missing/p.png", "cannot write"),
        ("--plot folder.png", "cannot write"),
        ("--plot p.docx", ".png"),
        ("--plot p", ".png"),
        ("--output missing/runs.csv --plot new.png", "cannot write"),
        ("--output folder.png --plot old.png", "cannot write"),
        ("--output new.png --plot ./new.png", "different files"),
    ],
)
def test_a_bad_path_is_caught_before_the_work(refuse, no_work, tmp_path, command, flags, advice):
    (tmp_path / "folder.png").mkdir()
    (tmp_path / "old.png").write_text("kept")
    assert advice in refuse(f"{command} {flags}")
    assert sorted(os.listdir()) == ["folder.png", "old.png"]
    assert (tmp_path / "old.png").read_text() == "kept"


def test_a_file_of_something_else_is_left_alone(refuse, tmp_path):
    (tmp_path / "notes.csv").write_text("a,b\n1,2\n")
    assert "not a CSV file of runs" in refuse(f"{COMPARE} --output notes.csv")
    assert (tmp_path / "notes.csv").read_text() == "a,b\n1,2\n"


@pytest.mark.parametrize("command", [COMPARE, "reproduce ras"])
@pytest.mark.parametrize("package", ["pandas", "matplotlib"])
def test_a_missing_extra_says_how_to_install_it(refuse, no_work, monkeypatch, command, package):
    monkeypatch.setitem(sys.modules, package, None)
    assert f"pip install {package}" in refuse(f"{command} --plot p.png")


def test_ctrl_c_leaves_no_traceback(monkeypatch, capsys):
    def interrupt(x):
        raise KeyboardInterrupt

    monkeypatch.setattr(problems, "get", lambda *_: problems.Problem("slow", interrupt, [1.0]))
    assert main(COMPARE.split()) == 130
    assert "--output" in capsys.readouterr().err


def test_transcribed_tables_add_up_to_the_printed_totals():
    counts = np.array(list(spdy.COUNTS.values()))
    # The paper prints 335 for DY's restarts, but its column adds up to 338.
    assert counts[:15].sum(axis=0).tolist() == [
        [816, 1423, 329],
        [825, 1427, 338],
        [795, 1382, 304],
    ]
    assert counts[15:].sum(axis=0).tolist() == [
        [2234, 3753, 963],
        [2203, 3733, 957],
        [1952, 3179, 758],
    ]
    totals = np.sum(list(hybrid.COUNTS.values()), axis=0)
    assert totals.tolist() == [[402, 1292], [418, 1305], [349, 1118]]
    times = np.array(list(ras.SECONDS.values()), float)
    assert sum(times[:, 0] == np.nanmin(times, axis=1)) == 8  # "8 out of 14"
    assert sum(row[0] == 0 for row in ras.FINAL_VALUES.values()) == 9  # "9 out of 14"


def test_reproduce_ras_matches_the_papers_rows(run, tmp_path, monkeypatch):
    monkeypatch.setattr(ras, "_ROUNDS", 2)
    output = run("reproduce ras --plot p.svg")
    assert rows(output, "himmelblau")[0] == ["7 (7)", "7 (7)", "9 (9)", "6 (6)", "10 (10)"]
    iterations, times, values = rows(output, "six_hump")
    assert (iterations, values) == (["4 (4)"] * 5, ["-0.22 (-0.22)"] * 5)
    assert re.fullmatch(r"[\d.]+ \(40\.9\)", times[0])
    assert rows(output, "fastest, or tied")[0][0].endswith("(8)")
    assert rows(output, "three_hump")[0][2].endswith("(fail)")
    assert "subset" not in output
    assert "iterations" in (tmp_path / "p.svg").read_text()


@pytest.mark.parametrize(
    ("name", "label", "problem", "cells"),
    [
        ("spdy", "SPDY", ("maratos", 1000), {"nit": 63, "nfev": 147, "nrestart": 29}),
        ("hybrid", "hybrid", ("cubic", 100), {"nit": 17, "njev": 41}),
    ],
)
def test_reproduce_puts_a_published_run_beside_its_printed_row(run, name, label, problem, cells):
    output = run(f"reproduce {name} --output runs.csv")
    p = problems.get(*problem)
    result = cgx.methods[name](p.fun, p.x0, jac=p.jac, as_published=True)
    (row,) = rows(output, f"{p.name}:{p.n}")
    assert row[-len(cells) :] == [f"{result[key]} ({printed})" for key, printed in cells.items()]
    table = bench.read_runs("runs.csv")
    assert table["success"].all()
    totals = [int(row[-len(cells)].split()[0]) for row in rows(output, "total of 15")]
    assert sum(totals) == table[table["method"] == label]["nit"].sum()


def test_reproduce_hybrid_counts_the_gradients_taken_halfway_along_a_step(run):
    midpoints = 0
    for p in problems.suite("hybrid"):
        jac = Recorded(p.jac)
        x = np.array(cgx.hybrid(p.fun, p.x0, jac=jac, as_published=True, return_all=True).allvecs)
        for old, new in itertools.pairwise(x):
            gaps = np.linalg.norm(np.array(jac.points) - (old + new) / 2, axis=1)
            arrival = np.flatnonzero((np.array(jac.points) == new).all(axis=1))[0]
            midpoints += gaps[arrival:].min() < 1e-6 * np.linalg.norm(new - old)
    assert f"Sloboda's step in {midpoints} of its" in run("reproduce hybrid")


def test_a_failed_run_is_shown_and_kept_out_of_the_totals(capsys):
    experiment = PAPERS["hybrid"].experiment(False)
    table = bench.compare(experiment.methods, experiment.problems, gtol=1e-5, progress=False)
    table.loc[0, "success"] = False  # FR on Powell's function
    PAPERS["hybrid"].report(table)
    output = capsys.readouterr().out
    assert rows(output, "powell:4")[0][:2] == ["fail (79)", "fail (193)"]
    assert rows(output, "total of 14")[0][4].endswith(f"({349 - 50})")


def test_the_hybrid_papers_fr_has_both_its_restarts_and_no_midpoint():
    method, options = PAPERS["hybrid"].experiment(False).methods["FR"]
    p = problems.get("sum_squares", 4)
    exact = options | {"line_search": "exact", "gtol": 1e-8}
    ours, plain = (m(p.fun, p.x0, jac=p.jac, **exact) for m in (method, cgx.fr))
    assert (ours.nit, ours.njev) == (4, plain.njev)
    p = problems.get("cubic", 2)
    result = method(p.fun, p.x0, jac=p.jac, **options)
    assert result.success and result.nrestart >= (result.nit - 1) // 2


def test_reproduce_smr_says_when_it_runs_a_subset(run, small_suites):
    quick, full = run("reproduce smr"), run("reproduce smr --full")
    assert "subset" in quick and "subset" not in full
    assert rows(quick, "SMR")[0][:2] == ["36", "100.00 (99.75)"]
    assert rows(full, "DY")[0][:2] == ["72", "100.00 (71.52)"]


@pytest.mark.parametrize("name", PAPERS)
def test_the_full_experiment_is_the_whole_suite_under_the_papers_stopping_rule(name):
    experiment, published = PAPERS[name].experiment(True), cgx.methods[name]._definition.published
    assert len(experiment.problems) == len(problems.suite(name))
    assert (experiment.gtol, experiment.norm) == (published.gtol, published.norm)
    assert published.maxiter in (None, experiment.maxiter)


def test_reproduce_cgbb_says_when_hz_stands_in(run, small_suites, monkeypatch):
    monkeypatch.setitem(sys.modules, "pycgdescent", None)
    output = run("reproduce cgbb --output runs.csv")
    assert "hz rule stands in" in output and "subset" in output
    assert not rows(output, "CG_DESCENT")
    nit = bench.read_runs("runs.csv").set_index("method")["nit"]
    excess = nit["CGBB"].to_numpy(int) - nit["HZ"].to_numpy(int)
    summary, pairs = rows(output, "HZ")
    assert summary[:2] == ["2", "12"]
    assert pairs == [str(sum(np.sign(excess) == sign)) for sign in (-1, 0, 1)]


def test_reproduce_cgbb_uses_cg_descent_if_it_can(run, small_suites):
    pytest.importorskip("pycgdescent")
    output = run("reproduce cgbb --output runs.csv")
    assert "cg_descent(theta=2)" in set(bench.read_runs("runs.csv").solver)
    assert rows(output, "CG_DESCENT")[0][:2] == ["2", "12"] and not rows(output, "HZ")


def test_compare_takes_cg_descent_by_name_and_processor_time_as_the_cost(run):
    pytest.importorskip("pycgdescent")
    output = run("compare CG_DESCENT smr --problems spdy --max-n 100 --cost cpu_seconds")
    assert "Problems: 15." in output and rows(output, "CG_DESCENT")[0][0] == "15"
