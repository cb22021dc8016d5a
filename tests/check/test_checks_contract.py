"""The calls and steps that a check makes keep every guarantee that the loop's do."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from landscapes import MANY, chain, cooling, entropy, noisy, saddle, valley
from support import Recorded, assert_same_run

import scipy_cgx as cgx
from scipy_cgx._front.running import pacing

UNITS = np.array([1e-5, 1, 1e4])
BOXED_SADDLE = saddle(3).but(bounds=[(-0.5, 0.8), (-0.5, 0.8), (0, 1.5)])
# Between them they scale, take Newton steps, leave saddles, and measure noise.
CASES = {
    "scales": (cgx.auto, cooling().restated(1e-9, units=UNITS), True),
    "scales, no jac": (cgx.auto, chain(3).restated(1e9, units=UNITS), False),
    "saddle": (cgx.spdy, saddle(3), True),
    "saddle in a box": (cgx.auto, BOXED_SADDLE, True),
    "saddle in a box, no jac": (cgx.cgbb, BOXED_SADDLE, False),
    "noise": (cgx.auto, noisy(chain(2), 1e-7), False),
    "entropy": (cgx.auto, entropy(3, dearest=6), True),
    "many scales": (
        cgx.auto,
        chain(MANY, 1.0).restated(units=np.resize([1e8, *[1] * 19], MANY)),
        True,
    ),
    "saddle of many": (cgx.hybrid, saddle(MANY).but(bounds=[(-3, 1.9)] * MANY), True),
    "saddle of many, no jac": (cgx.auto, saddle(MANY), False),
}
every_case = pytest.mark.parametrize("case", CASES)


def run(case, earlier=None, **options):
    """Returns the result, once what must hold of any run has been checked."""
    method, problem, has_jac = CASES[case]
    return checked_run(method, problem, has_jac, earlier, **options)


def checked_run(method, problem, has_jac, earlier=None, **options):
    fun, jac = Recorded(problem.fun), Recorded(problem.jac)
    recorded = problem.but(fun=fun, jac=jac, x0=problem.x0 if earlier is None else earlier.x)
    result = recorded.solve(method, has_jac, resume=earlier, **options)
    assert result.fun == problem.fun(result.x)
    if earlier is None:
        assert result.nfev == fun.calls <= (options.get("maxfun") or np.inf)
        assert not has_jac or result.njev == jac.calls
        assert result.fun <= fun.values[0] + 1e-12 * abs(fun.values[0])
    if has_jac and result.reason != "maxfun":
        with np.errstate(divide="ignore"):
            np.testing.assert_array_equal(result.jac, problem.jac(result.x))
    if problem.bounds and fun.points:
        lower, upper = np.transpose(problem.bounds)
        assert (lower <= fun.points).all() and (fun.points <= upper).all()
    return result


def stops(total):
    """Every count for a short run. For a long one a sample, with some in its last check."""
    count = min(total, max(10_000 // total, 4))
    return sorted({*np.linspace(1, total, count, dtype=int).tolist(), total - 1, total * 9 // 10})


@every_case
def test_maxfun_at_any_call_and_then_resuming(case):
    whole = run(case)
    assert whole.success
    for maxfun in stops(whole.nfev):
        part = run(case, maxfun=maxfun)
        assert part.reason == "maxfun" or part.success
        assert_same_run(run(case, pickle.loads(pickle.dumps(part))), whole)


@pytest.mark.parametrize("case", ["scales", "saddle", "saddle in a box", "many scales"])
def test_the_gradient_is_that_of_x_wherever_maxfun_strikes(case):
    for maxfun in stops(run(case).nfev):
        part = run(case, maxfun=maxfun)
        np.testing.assert_array_equal(part.jac, CASES[case][1].jac(part.x))


@every_case
@pytest.mark.parametrize("limit", ["maxiter", "callback"])
def test_stopping_at_any_iteration_and_then_resuming(case, limit):
    whole = run(case, history=True)
    for nit in range(1, whole.nit, 1 + whole.nit * whole.nfev // 4000):
        left = iter(range(nit - 1))
        stop = nit if limit == "maxiter" else lambda x, left=left: next(left)
        part = run(case, history=True, **{limit: stop})
        assert (part.reason, part.nit) == (limit, nit)
        rest = run(case, part, history=True)
        assert_same_run(rest, whole)
        np.testing.assert_equal(rest.history, whole.history)


@every_case
def test_time_runs_out_at_any_call(case, monkeypatch):
    method, problem, has_jac = CASES[case]
    whole = run(case)
    for maxtime in stops(whole.nfev)[::3]:
        fun = Recorded(problem.fun)
        monkeypatch.setattr(pacing, "perf_counter", lambda fun=fun: fun.calls)
        part = problem.but(fun=fun).solve(method, has_jac, maxtime=maxtime)
        assert part.reason == "maxtime" or part.success
        assert part.nfev == fun.calls <= maxtime + 2 + (0 if has_jac else problem.x0.size)
        assert_same_run(run(case, part), whole)


@every_case
def test_resuming_a_finished_run_changes_nothing(case):
    whole = run(case)
    assert_same_run(run(case, whole), whole)


def test_a_run_may_resume_with_the_other_kind_of_stop():
    unchecked = run("saddle", gtol=1e-5)
    assert unchecked.fun == pytest.approx(1)
    checked = run("saddle", unchecked)
    assert checked.success and checked.fun < 1e-9
    finer = run("saddle", checked, gtol=1e-12)
    assert finer.reason == "gtol" and abs(finer.jac).max() <= 1e-12


@every_case
def test_observers_see_every_step_as_an_evaluated_point_and_change_nothing(case):
    seen, fun = [], CASES[case][1].fun

    def callback(intermediate_result):
        seen.append((intermediate_result.x.copy(), intermediate_result.fun))

    result = run(case, callback=callback, history=True, return_all=True)
    assert_same_run(result, run(case))
    assert len(seen) == result.nit and all(f == fun(x) for x, f in seen)
    np.testing.assert_array_equal(result.allvecs[1:], [x for x, _ in seen])
    np.testing.assert_array_equal(result.allvecs[-1], result.x)
    assert list(result.history["fun"]) == [fun(x) for x in result.allvecs]


@pytest.mark.parametrize("case", [case for case in CASES if not CASES[case][2]])
def test_workers_share_the_checks_calls_and_change_nothing(case):
    shared = []

    def mapper(function, items):
        shared.extend(items)
        return map(function, items)

    whole = run(case)
    assert_same_run(run(case, workers=mapper), whole)
    method, problem, _ = CASES[case]
    shared.clear()
    check = problem.but(x0=whole.x).solve(method, False, workers=mapper)  # little but checks
    assert len(shared) > max(2 * whole.x.size, check.nfev / 10)


@pytest.mark.parametrize("case", ["scales", "saddle in a box, no jac", "saddle of many"])
@pytest.mark.parametrize("kind", [KeyboardInterrupt, OSError])
def test_an_exception_ends_the_run_at_that_call(case, kind):
    method, problem, has_jac = CASES[case]
    for last in stops(run(case).nfev)[::4]:
        calls = itertools.count(1)

        def fun(x, calls=calls, last=last):
            if next(calls) == last:
                raise kind
            return problem.fun(x)

        with pytest.raises(kind):
            problem.but(fun=fun).solve(method, has_jac)
        assert next(calls) == last + 1


@pytest.mark.parametrize("n", [3, MANY])
def test_a_value_error_beside_the_answer_is_not_taken_for_the_edge_of_a_domain(n):
    problem = chain(n).but(x0=chain(n).best)

    def fun(x):
        if (x != problem.x0).any():
            raise ValueError("a fault in the objective")
        return problem.fun(x)

    with pytest.raises(ValueError, match="a fault in the objective"):
        problem.but(fun=fun).solve(cgx.auto)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    method=st.sampled_from([cgx.auto] * 4 + [cgx.smr, cgx.ras, cgx.spdy, cgx.cgbb, cgx.hybrid]),
    problem=st.sampled_from([chain(1), chain(4), valley(), saddle(3), noisy(chain(2), 1e-9)]),
    has_jac=st.booleans(),
    is_bounded=st.booleans(),
    decades=st.sampled_from([0, 3, 9]),
    seed=st.integers(0, 10_000),
    maxfun=st.integers(1, 120),
)
def test_any_default_run_keeps_the_contract(
    method, problem, has_jac, is_bounded, decades, seed, maxfun
):
    generator, n = np.random.default_rng(seed), len(problem.x0)
    if is_bounded:
        problem = problem.but(bounds=np.sort(generator.uniform(-2, 3, (n, 2))).tolist())
    factor, *units = 10 ** generator.uniform(-decades, decades, n + 1)
    problem = problem.restated(factor, units=np.array(units))
    whole = checked_run(method, problem, has_jac, maxiter=40)
    part = checked_run(method, problem, has_jac, maxiter=40, maxfun=maxfun)
    assert_same_run(checked_run(method, problem, has_jac, part, maxiter=40), whole)
