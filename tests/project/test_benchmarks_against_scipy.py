"""The commands that set us beside SciPy: their answers are right, and they count fairly."""

import numpy as np
import pytest
from printed_tables import benchmarks_importable, column, tables
from scipy.optimize import OptimizeResult, minimize

import scipy_cgx as cgx

with benchmarks_importable():
    from asv_benchmarks import everyday, regret, whole_runs
    from asv_benchmarks.benchmarks.common import convex, default_call, large, race
    from asv_benchmarks.benchmarks.common import everyday as problems


def assert_is_gradient(fun, gradient, x, way):
    slope = (fun(x + 1e-6 * way) - fun(x - 1e-6 * way)) / 2e-6
    assert gradient @ way == pytest.approx(slope, rel=1e-5)


def boasts(fun, x0, **_):
    fun(x0)
    return OptimizeResult(x=x0, success=True)


@pytest.mark.parametrize("family", convex.FAMILIES)
def test_a_convex_fits_reference_meets_the_conditions_for_a_minimum(family):
    random = np.random.default_rng(1)
    model = convex.FAMILIES[family](random, 30)
    best, fun = model.minimiser(), model.value_and_gradient
    assert_is_gradient(lambda w: fun(w)[0], fun(best / 2)[1], best / 2, best * random.random(30))
    projected = best - np.clip(best - fun(best)[1], *model.limits or (-np.inf, np.inf))
    assert abs(projected).max() <= 1e-9 * abs(fun(np.zeros(30))[1]).max()


def test_regret_counts_the_calls_to_the_first_accurate_point(monkeypatch, capsys):
    monkeypatch.setitem(convex.SIZES, convex.distributed_lags, (30,))
    regret.main(["--families", "distributed_lags", "--seed", "3"])
    (row,), (total,) = tables(capsys.readouterr().out)
    (fit,) = convex.fits_of("distributed_lags", 3)

    def arrival(method, **options):
        values = []

        def fun(x):
            values.append(fit.value_and_gradient(x)[0])
            return fit.value_and_gradient(x)

        minimize(fun, np.zeros(30), method=method, jac=True, **options)
        return 1 + np.flatnonzero(np.array(values) <= fit.least * (1 + 1e-6))[0]

    best = min(arrival(name, tol=1e-13) for name in ("BFGS", "L-BFGS-B", "CG"))
    assert (row["Calls"], row["Its calls"]) == (str(arrival(cgx.auto)), str(best))
    assert total["Mean regret"] == row["Regret"] == f"{arrival(cgx.auto) / best:.2f}"
    assert total["Unsolved"] == "0"


def test_a_method_that_quits_has_a_large_regret():
    score = race.score([race.race(next(convex.fits_of("unmixing")), boasts)])
    assert (score.unsolved, score.false_successes) == (1, 1)
    assert score.mean_regret > 10


@pytest.mark.parametrize("problem", problems.every_problem(), ids=lambda problem: problem.name)
def test_an_everyday_problem_has_its_minimum_at_its_answer(problem):
    best, random = problem.x_min, np.random.default_rng(0)
    assert_is_gradient(problem.fun, problem.jac(problem.x0), problem.x0, best * random.random())
    assert abs(problem.jac(best) * best).max() <= 1e-10 * abs(problem.jac(problem.x0) * best).max()
    for way in 1e-3 * best * random.normal(size=(5, problem.n)):
        assert problem.fun(best + way) > problem.fun(best)


def test_everyday_judges_answers_and_verdicts_and_divides_by_cgs_calls(monkeypatch, capsys):
    problem = problems.every_problem()[0]
    monkeypatch.setattr(problems, "every_problem", lambda seed: [problem])
    monkeypatch.setattr(cgx, "methods", {"auto": cgx.auto, "boasts": boasts})
    monkeypatch.setitem(default_call.METHODS, "boasts", {"method": boasts})
    monkeypatch.setitem(everyday.MOST_CALLS, False, 5)
    everyday.main(["--methods", "auto", "boasts"])
    (table,) = tables(capsys.readouterr().out)
    ours, cg = (
        minimize(problem.fun, problem.x0, jac=problem.jac, method=method).nfev
        for method in (cgx.auto, "CG")
    )
    assert column(table, "Calls over CG's, gradient")[:2] == ["1.00", f"{ours / cg:.2f}"]
    assert column(table, "Right, gradient") == ["1", "1", "0"]
    assert column(table, "Right, no gradient") == ["0", "0", "0"]
    assert column(table, "False verdicts, no gradient") == ["0", "0", "1"]


@pytest.mark.parametrize("name", large.MAKERS)
def test_a_large_problem_has_the_gradient_of_its_value(name):
    (fun, x0, _), random = large.problem(name), np.random.default_rng(0)
    assert 600 <= x0.size <= 30_000
    x = x0 + 0.01 * random.random(x0.size)
    assert_is_gradient(lambda x: fun(x)[0], fun(x)[1], x, random.normal(size=x.size))


def test_whole_runs_counts_every_call_and_judges_the_answer_itself(monkeypatch, capsys):
    small = problems.every_problem()[0]
    monkeypatch.setattr(problems, "every_problem", lambda seed: [small])
    monkeypatch.setattr(large, "WITHOUT_BOUNDS", ["sensor_network"])
    monkeypatch.setattr(default_call, "load", lambda method: None)
    monkeypatch.setitem(default_call.METHODS, "boasts", {"method": boasts})
    monkeypatch.setattr(whole_runs, "LABELS", {m: m for m in ("L-BFGS-B", "smr", "boasts")})
    whole_runs.main(["--peer", "L-BFGS-B"])
    (table,) = tables(capsys.readouterr().out)
    big = large.problem("sensor_network")
    for group, (fun, x0, jac) in {
        "Small": (small.fun, small.x0, small.jac),
        "Small, no gradient": (small.fun, small.x0, None),
        "Large": (big.value_and_gradient, big.x0, True),
    }.items():
        ours, peer = (minimize(fun, x0, jac=jac, method=m).nfev for m in (cgx.smr, "L-BFGS-B"))
        assert column(table, f"{group}: calls")[:2] == ["1.00", f"{ours / peer:.2f}"]
        assert column(table, f"{group}: right, of 1")[1:] == ["1", "0"]
