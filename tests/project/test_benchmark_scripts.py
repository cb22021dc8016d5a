"""The benchmark commands at tiny sizes. Nothing here depends on how fast anything runs."""

import csv
import dataclasses
import math

import numpy as np
import pytest
from printed_tables import benchmarks_importable, column, tables
from scipy.optimize import Bounds, OptimizeResult, approx_fprime, minimize, rosen, rosen_der

import scipy_cgx as cgx
from scipy_cgx import problems

with benchmarks_importable():
    from asv_benchmarks import limits, markdown, no_gradient, units
    from asv_benchmarks.benchmarks import counts, solves, threads
    from asv_benchmarks.benchmarks import units as tracked_units
    from asv_benchmarks.benchmarks.common import (
        fits,
        grid,
        kernel_pass,
        meters,
        new_process,
        quartic,
        small_fits,
        solvers,
        springs,
        verdicts,
    )
    from asv_benchmarks.benchmarks.common.formulas import FORMULAS
    from asv_benchmarks.cutest import __main__ as cutest
    from asv_benchmarks.cutest import referee
    from asv_benchmarks.speed import __main__ as speed


@pytest.fixture(autouse=True)
def without_cg_descent(monkeypatch):
    monkeypatch.setattr(solvers.CgDescent, "installed", False)


def add_solver(monkeypatch, name, method):
    monkeypatch.setitem(solvers.SOLVERS, name, solvers.Minimize(method))


def claims_success_at_once(fun, x0, **_):
    return OptimizeResult(x=x0, success=True, message="trust me", nit=1)


def test_the_quartic_has_the_gradient_of_its_value():
    curvatures, x, h = np.array([1.0, 30.0, 300.0]), np.array([-0.5, 0.3, 2.0]), 1e-6
    differences = [
        quartic.value_and_gradient(x + step, curvatures)[0]
        - quartic.value_and_gradient(x - step, curvatures)[0]
        for step in h * np.eye(3)
    ]
    gradient = quartic.value_and_gradient(x, curvatures)[1]
    np.testing.assert_allclose(gradient, np.divide(differences, 2 * h), rtol=1e-6)


def test_only_the_jitted_entry_sees_the_jitted_objective():
    problem = quartic.Quartic(4)
    given = {
        name: solvers.SOLVERS[name].prepare(quartic.value_and_gradient, problem.x0, maxiter=1)
        for name in solvers.AUTO
    }
    native = [name for name, solve in given.items() if solve.args[0] is quartic.value_and_gradient]
    assert native == ["auto-0-jit"]


def test_time_prints_its_tables_and_saves_its_plot(tmp_path, capsys):
    plot = tmp_path / "img" / "time.png"
    speed.main(["time", "--sizes", "10", "1e2", "--rounds", "1", "--plot", str(plot)])
    output = capsys.readouterr()
    times, ratios = tables(output.out)
    assert column(times, "Solver") == [*solvers.AUTO, *FORMULAS, "SciPy-CG", "L-BFGS-B"]
    assert list(ratios[0]) == ["Ours", "Peer", "n = 10", "n = 100"]
    assert "CG_DESCENT-0, CG_DESCENT-11" in output.err
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_solver_that_fails_gets_no_time(monkeypatch):
    add_solver(monkeypatch, "auto", claims_success_at_once)
    with pytest.raises(RuntimeError, match="auto failed at n = 10"):
        speed.main(["threads", "--sizes", "10"])


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("own-time --sizes 10 --rounds 1", ["SciPy-CG", *solvers.PAPERS]),
        ("threads --sizes 10 --rounds 1", solvers.AUTO),
        ("memory --sizes 100 --solvers smr SciPy-CG", ["smr", "SciPy-CG"]),
        ("scaling --sizes 10 100", ["auto-0", "auto-0"]),
        ("warm-start --rounds 1", ["auto", "SciPy-CG"]),
    ],
)
def test_each_figure_has_a_row_for_each_solver(command, expected, capsys):
    speed.main(command.split())
    (table,) = tables(capsys.readouterr().out)
    assert column(table, "Solver") == expected


def test_small_fits_are_timed_at_default_options_and_with_a_tolerance(monkeypatch, capsys):
    fit = small_fits.every_fit()["logistic"]
    monkeypatch.setattr(small_fits, "every_fit", lambda: {"logistic": fit})
    speed.main(["small", "--rounds", "1"])
    (table,) = tables(capsys.readouterr().out)
    assert column(table, "Stop") == ["default"] * 3 + ["gtol"] * 2
    for name, method in ("Calls", cgx.auto), ("L-BFGS-B's calls", "L-BFGS-B"):
        result = minimize(fit.jitted.py_func, fit.x0, fit.args, method, jac=True)
        assert column(table, name)[1] == str(result.nfev)


def test_the_springs_have_the_gradient_of_their_energy():
    x = np.random.default_rng(0).uniform(-1, 1, 7)
    expected = approx_fprime(x, lambda x: springs.energy_and_forces(x)[0])
    np.testing.assert_allclose(springs.energy_and_forces(x)[1], expected, atol=1e-5)


def test_springs_times_each_solver_and_refuses_one_that_stops_early(monkeypatch, capsys):
    speed.main(["springs", "--sizes", "1000", "--rounds", "1"])
    printed = capsys.readouterr().out
    assert all(f"| {name} " in printed for name in filter(springs.is_installed, springs.SOLVERS))
    monkeypatch.setattr(springs, "TIGHT", 1.0)
    with pytest.raises(RuntimeError, match="auto stopped after"):
        springs.own_seconds_per_call("auto", 1000)


def test_each_cold_start_gets_its_own_empty_cache(monkeypatch, tmp_path):
    log = tmp_path / "caches"
    stand_in = (
        "import os; cache = os.environ['NUMBA_CACHE_DIR']; assert not os.listdir(cache);"
        f"print(cache, file=open({str(log)!r}, 'a'), flush=True)"
    )
    monkeypatch.setitem(new_process.FIRST_SOLVE, "auto", stand_in)
    speed.main(["cold-start", "--rounds", "2"])
    assert len(set(log.read_text().splitlines())) == 2


@pytest.mark.parametrize("arguments", ["time --sizes 0", "time --sizes 2.5", "memory --solvers x"])
def test_bad_arguments_are_refused(arguments, capsys):
    with pytest.raises(SystemExit):
        speed.main(arguments.split())
    assert f"argument {arguments.split()[1]}" in capsys.readouterr().err


def test_the_peak_counts_numpys_and_numbas_vectors_but_not_the_problems_own():
    problem = quartic.Quartic(100_000)

    def solve():
        return quartic.value_and_gradient(problem.x0.copy(), problem.curvatures)[0]

    assert meters.peak_vectors(solve, 100_000)[0] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(2.346e-6, "2.35 µs"), (0.0009996, "1 ms"), (61.23, "61.2 s"), (4e-9, "4 ns")],
)
def test_durations(seconds, text):
    assert markdown.duration(seconds) == text


def test_every_count_that_asv_tracks_rises_if_a_solver_quits(monkeypatch):
    def tracked():
        benchmark = counts.Quartic()
        benchmark.setup(1000, "smr")
        return benchmark.track_calls()

    sound = tracked()
    add_solver(monkeypatch, "smr", claims_success_at_once)
    assert tracked() > sound


def test_asv_gives_a_solver_that_quits_no_time_and_no_peak(monkeypatch):
    add_solver(monkeypatch, "smr", claims_success_at_once)
    for benchmark, case in (solves.Memory(), ()), (threads.Threads(), (1,)):
        benchmark.setup(10, "smr", *case)
        with pytest.raises(RuntimeError, match="smr failed"):
            benchmark.solve()
    with pytest.raises(RuntimeError, match="smr failed"):
        solves.Vectors().track_peak(10, "smr")


def test_asv_skips_a_peer_that_is_not_installed():
    with pytest.raises(NotImplementedError):
        grid.skip_unless_installed("CG_DESCENT-0")


@pytest.mark.parametrize("name", kernel_pass.PASSES)
def test_a_kernel_pass_writes_the_vectors_that_it_is_credited_with(name):
    kernel = kernel_pass.KernelPass(kernel_pass.PASSES[name][0], 70_000)  # several chunks
    before = {vector: getattr(kernel, vector).copy() for vector in ("x", "g", "d", "trial")}
    x, g, d = before["x"] + before["d"] / 2, (before["g"] + kernel.gradient) / 2, before["d"]
    changes = {
        "trial-point": {"trial": x},
        "products": {},
        "advance": {"x": x, "g": g, "d": (d - g) / 2, "trial": x + (d - g) / 4},
        "direction": {"d": (d - before["g"]) / 2},
    }
    kernel.run()
    for vector, expected in (before | changes[name]).items():
        np.testing.assert_allclose(getattr(kernel, vector), expected)


def valley(x):
    return rosen(x), rosen_der(x)


def ramp(x):
    return float(x.sum()), np.ones(x.size)


@pytest.fixture
def stand_ins(monkeypatch):
    """A valley, and a ramp that has a minimum only inside the box."""

    def suite(name):
        bounds = Bounds([-2, -2], [0.5, 2]) if name == "cutest-bounded" else None
        return [
            problems.Problem(fun.__name__.upper(), fun, [-1.2, 1], jac=True, bounds=bounds)
            for fun in (valley, ramp)
        ]

    monkeypatch.setattr(problems, "suite", suite)
    monkeypatch.setattr(referee, "MOST_CALLS", 500)


def test_cutest_without_bounds(stand_ins, tmp_path, capsys):
    cutest.main(["--csv", str(tmp_path / "runs.csv")])
    solved, compared, unsolved = tables(capsys.readouterr().out)
    assert column(solved, "Solver") == ["auto", "auto-0", "SciPy-CG", "L-BFGS-B"]
    assert column(solved, "Solved") == ["1"] * 4
    assert column(unsolved, "Problems") == ["RAMP"] * 2
    rows = csv.DictReader((tmp_path / "runs.csv").read_text().splitlines())
    calls = {row["solver"]: int(row["calls"]) for row in rows if row["problem"] == "VALLEY"}
    assert column(compared, "Calls") == [
        f"{calls[ours] / calls[peer]:.2f}"
        for ours in ("auto", "auto-0")
        for peer in ("SciPy-CG", "L-BFGS-B")
    ]


def test_cutest_with_bounds(stand_ins, capsys):
    cutest.main(["--bounded", "--methods", "auto", "--problems", "RAMP"])
    solved, _, _ = tables(capsys.readouterr().out)
    assert {row["Solver"]: row["Solved"] for row in solved} == dict.fromkeys(
        ["auto", "L-BFGS-B", "TNC"], "1"
    )


def test_cutest_runs_no_problem_that_is_not_listed(stand_ins, capsys):
    with pytest.raises(SystemExit):
        cutest.main(["--problems", "OTHER"])
    assert "not in the unconstrained suite: OTHER" in capsys.readouterr().err


def test_cutest_counts_false_successes(stand_ins, monkeypatch, capsys):
    add_solver(monkeypatch, "auto", claims_success_at_once)
    cutest.main(["--methods", "auto"])
    solved, _, _ = tables(capsys.readouterr().out)
    assert solved[0] == {"Solver": "auto", "Solved": "0", "False successes": "2"}


def test_a_stationary_point_outside_the_box_is_no_solution(stand_ins, monkeypatch):
    add_solver(monkeypatch, "stray", claims_success_at_once)
    problem = problems.suite("cutest-bounded")[1]
    for x0, is_solved in (-2 - 1e-9, False), (-2.0, True):
        problem.x0 = np.full(2, x0)
        assert referee.attempt("stray", problem).solved == is_solved


def test_a_run_ends_unsolved_when_its_calls_run_out(stand_ins, monkeypatch):
    monkeypatch.setattr(referee, "MOST_CALLS", 5)
    outcome = referee.attempt("auto", problems.suite("cutest")[0])
    assert (outcome.solved, outcome.claimed, outcome.calls) == (False, False, 5)


def test_a_comparison_uses_only_the_problems_that_both_solve():
    def outcomes(*runs):
        return [referee.Outcome("", "", solved, solved, calls, f) for solved, calls, f in runs]

    ours = outcomes((True, 10, 5.0), (True, 80, 1e-5), (False, 999, 9.0), (True, 1, 0.0))
    theirs = outcomes((True, 20, 1.0), (True, 10, 0.0), (True, 1, 0.0), (False, 999, 9.0))
    assert dataclasses.astuple(referee.compare(ours, theirs)) == (2, pytest.approx(2), 1, 0)
    assert dataclasses.astuple(referee.compare(theirs, ours)) == (2, pytest.approx(0.5), 0, 1)
    assert math.isnan(referee.compare(ours[2:], theirs[2:]).calls_ratio)


def test_the_limits_count_what_auto_finds(capsys):
    both, x = limits.weak_direction(5, 1e-2, 0), np.arange(5.0)
    np.testing.assert_allclose(both(x)[1], approx_fprime(x, lambda x: both(x)[0]), atol=1e-5)
    limits.report_weak_directions([20], 2)
    limits.report_kinks(1)
    printed = capsys.readouterr().out
    assert "| 20 | 2 | 2 |" in printed and "| With | 0 |" in printed


def test_the_limits_count_the_cost_of_an_easy_problem(capsys):
    pair = np.r_[np.zeros(5), 2 ** (1 / 6)]
    assert limits.lennard_jones(pair)[0] == pytest.approx(-1)
    x = np.r_[pair, 1.0, 0.3, 0.4]
    slopes = approx_fprime(x, lambda x: limits.lennard_jones(x)[0])
    np.testing.assert_allclose(limits.lennard_jones(x)[1], slopes, atol=1e-4)
    limits.report_easy_problems([4], 1)
    (table,) = tables(capsys.readouterr().out)
    assert column(table, "Worst") == [f"{limits.cost_of_relaxing(4, 0):.1f}"]


def test_the_calls_without_a_gradient(capsys):
    no_gradient.report([problems.Problem("rosen", rosen, [0.5, 0.5])])
    (table,) = tables(capsys.readouterr().out)
    ours, theirs = (minimize(rosen, [0.5, 0.5], method=m).nfev for m in (cgx.auto, "CG"))
    assert column(table, "Reports success") == ["1"] * 3
    assert float(column(table, "Calls / SciPy CG's")[2]) == pytest.approx(ours / theirs, abs=0.006)


def test_each_fit_has_its_minimum_at_its_solution_in_any_units():
    cases = fits.restated(fits.every_fit())
    assert 2 * len(cases) == 464
    for case in cases[::5]:
        best = case.origin + case.units * case.fit.solution
        assert case.error(best) < 1e-10 < case.error(best + 1e-6 * case.units)
        for i, step in enumerate(1e-3 * np.diag(case.units)):
            ahead, behind = case.fun(best + step), case.fun(best - step)
            assert min(ahead, behind) > case.fun(best)
            slope = (case.fun(best + 2 * step) - case.fun(best)) / (2 * step[i])
            assert case.jac(best + step)[i] == pytest.approx(slope, rel=1e-2, abs=0)


@pytest.fixture
def one_fit(monkeypatch):
    """Its 29 restatements, 4 of which start at the solution."""
    bowl = fits.Fit("bowl", lambda p: 1 + np.sum((p - 2) ** 2), [1, 3], [2, 2], 0)
    monkeypatch.setattr(fits, "every_fit", lambda: [bowl])


def stays_put(success):
    def solver(fun, x0, jac):
        for _ in range(7 if jac is None else 3):
            fun(x0)
        return OptimizeResult(x=x0, success=success, nfev=0)

    return solver


def test_units_judges_the_answer_and_the_verdict_and_counts_the_calls(one_fit, monkeypatch, capsys):
    monkeypatch.setitem(verdicts.METHODS, "boastful", stays_put(True))
    monkeypatch.setitem(verdicts.METHODS, "modest", stays_put(False))
    monkeypatch.setattr(verdicts, "HAVE_IMINUIT", False)
    units.main(["--solvers", "boastful", "modest", "iminuit", "auto"])
    output = capsys.readouterr()
    boastful, modest, auto = (list(row.values()) for row in tables(output.out)[0])
    assert boastful == ["boastful", "8", "50", "0", "7", "3"]
    assert modest == ["modest", "0", "0", "8", "7", "3"]
    assert auto[:4] == ["auto", "58", "0", "0"]
    assert "left out: iminuit" in output.err

    units.main(["--solvers", "boastful", "--kinds"])
    assert column(tables(capsys.readouterr().out)[0], "Right") == ["0"] * 7 + ["8"]


@pytest.mark.parametrize("solver", verdicts.METHODS)
def test_every_solver_of_the_units_benchmark_solves_a_fit_as_written(solver):
    if not verdicts.is_installed(solver):
        pytest.skip(f"{solver} is not installed")
    natural = fits.restated(fits.every_fit())[:1]
    assert verdicts.score(verdicts.attempt_all(solver, natural)).right == 2


def test_asv_tracks_the_units_table_with_wrong_runs_counted_and_charged(one_fit, monkeypatch):
    monkeypatch.setitem(verdicts.METHODS, "boastful", stays_put(True))
    monkeypatch.setattr(tracked_units, "SOLVERS", ("boastful", "iminuit"))
    monkeypatch.setattr(verdicts, "HAVE_IMINUIT", False)
    benchmark = tracked_units.Units()
    scores = benchmark.setup_cache()
    benchmark.setup(scores, "boastful")
    figures = "not_right", *verdicts.Score._fields[1:]
    tracked = [getattr(benchmark, f"track_{figure}")(scores, "boastful") for figure in figures]
    charged = [calls ** (4 / 29) * 10_000 ** (25 / 29) for calls in (7, 3)]
    assert tracked == pytest.approx([50, 50, 0, *charged])
    with pytest.raises(NotImplementedError):
        benchmark.setup(scores, "iminuit")
