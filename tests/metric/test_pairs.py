"""Stored pairs, against dense matrices."""

import numpy as np
import pytest
from records import assign, laid_out
from support import random_quadratic

from scipy_cgx._metric import applying, learning
from scipy_cgx._vectors import operations as vec


def with_pairs(pairs, memory, box=None):
    """The state after these steps s and changes y. The values of f add no correction."""
    s, vectors, scalars = laid_out(np.zeros(len(pairs[0][0])), box, memory=memory)
    v, rows = s.vectors, s.vectors.rows
    s.progress.search.noise = np.inf
    learning.forget(s)
    for step, change in pairs:
        learning.open_pair(s)
        vec.flush(v)
        vectors[rows.x] += step
        vectors[rows.g], vectors[rows.g_prev] = change, 0
        learning.close_pair(s)
        vec.flush(v)
        learning.keep_pair(s)
    vec.flush(v)
    return s, vectors, scalars


def direction(s, vectors, g):
    rows = s.vectors.rows
    vectors[rows.g] = g
    applying.apply(s, rows.d, -1.0, rows.g)
    vec.flush(s.vectors)
    return vectors[rows.d].copy()


def dense_bfgs(diagonal, pairs, end_curvature=1.0):
    """Nocedal and Wright (2006), equation 6.17, with Biggs's factor on its last term."""
    inverse = np.diag(diagonal)
    for s, y in pairs:
        left = np.eye(len(s)) - np.outer(s, y) / (s @ y)
        inverse = left @ inverse @ left.T + np.outer(s, s) / (s @ y) / end_curvature
    return inverse


def pairs_of(hessian, count, seed=0):
    """Steps that are shorter where the curvature is higher, as a run's are."""
    draws = np.random.default_rng(seed).standard_normal((count, len(hessian)))
    return [(s, hessian @ s) for s in draws @ np.linalg.inv(np.linalg.cholesky(hessian))]


ROTATED, DIAGONAL = random_quadratic(8, 1e4)[1], np.diag(np.geomspace(1, 1e4, 8))
GRADIENT = np.random.default_rng(1).standard_normal(8)


@pytest.mark.parametrize(("count", "memory"), [(1, 1), (3, 5), (5, 5), (12, 5), (4, 1)])
@pytest.mark.parametrize("learned", [False, True])
@pytest.mark.parametrize("end_curvature", [1.0, 2.5])
def test_the_two_loop_recursion_is_the_dense_update(count, memory, learned, end_curvature):
    pairs = pairs_of(ROTATED, count)
    s, vectors, scalars = with_pairs(pairs, memory)
    diagonal = vectors[s.vectors.rows.diagonal] if learned else np.ones(8)
    assign(s.progress.pairs, evidence=float(learned), scale=0.3)
    scalars[:, 1] = end_curvature
    expected = -dense_bfgs(0.3 * diagonal, pairs[-memory:], end_curvature) @ GRADIENT
    np.testing.assert_allclose(direction(s, vectors, GRADIENT), expected, rtol=1e-9)


def test_active_variables_are_left_out_and_so_is_a_pair_with_no_curvature_in_the_rest():
    free = np.arange(8) < 5
    useless = np.ones(8), np.where(free, -1.0, 10.0)
    pairs = pairs_of(DIAGONAL, 3)
    s, vectors, _ = with_pairs([pairs[0], useless, *pairs[1:]], 5, (-1e9, 1e9))
    vectors[s.vectors.rows.free], s.progress.direction.some_active = free, True
    assign(s.progress.pairs, evidence=0.0, scale=0.3)
    inverse = dense_bfgs(np.full(5, 0.3), [(step[free], change[free]) for step, change in pairs])
    found = direction(s, vectors, GRADIENT * free)
    np.testing.assert_allclose(found[free], -inverse @ GRADIENT[free], rtol=1e-9)


def test_a_pair_of_negative_curvature_is_not_kept():
    good = pairs_of(ROTATED, 2)
    clean = with_pairs(good, 5)[:2]
    mixed = with_pairs([*good, (np.ones(8), -np.ones(8))], 5)[:2]
    np.testing.assert_allclose(direction(*mixed, GRADIENT), direction(*clean, GRADIENT))


def test_the_diagonal_is_used_where_it_predicts_new_pairs():
    s, vectors, _ = with_pairs(pairs_of(DIAGONAL, 12), 1)
    newton = -np.linalg.solve(DIAGONAL, GRADIENT)
    np.testing.assert_allclose(direction(s, vectors, GRADIENT), newton, rtol=0.2)


@pytest.mark.parametrize("spread", [1, 4])
def test_a_diagonal_that_predicts_little_better_than_a_scalar_is_not_used(spread):
    scales = np.geomspace(1, spread, 8)
    pairs = pairs_of(scales * ROTATED * scales[:, None], 30)
    s, vectors, _ = with_pairs(pairs, 2)
    step, change = pairs[-1]
    inverse = dense_bfgs(np.full(8, step @ change / (change @ change)), pairs[-2:])
    np.testing.assert_allclose(direction(s, vectors, GRADIENT), -inverse @ GRADIENT, rtol=1e-7)


def test_the_evidence_for_the_diagonal_outlasts_one_odd_pair_but_not_a_change_of_problem():
    scaled, rotated = pairs_of(DIAGONAL, 100), pairs_of(ROTATED, 30)
    assert with_pairs(scaled + rotated[:1], 1)[0].progress.pairs.evidence > 0
    assert with_pairs(scaled + rotated, 1)[0].progress.pairs.evidence < 0


def end_curvature(cubic, noise=0.0, first_breakpoint=np.inf):
    """After a unit step along -a + a^2 + cubic a^3, whose mean curvature is 2 + 3 cubic."""
    run = laid_out([0.0])[0].progress
    assign(run.step, alpha=1.0, decrease=-1.0)
    run.iterate.f, run.search.noise = cubic, noise
    run.direction.first_breakpoint = first_breakpoint
    return learning._end_curvature(run, 2 + 3 * cubic)


@pytest.mark.parametrize("cubic", [0.0, 0.5, -0.2, 30.0])
def test_a_pair_carries_the_curvature_at_the_end_of_its_step(cubic):
    assert end_curvature(cubic) * (2 + 3 * cubic) == pytest.approx(2 + 6 * cubic)


def test_the_end_curvature_stays_positive_where_the_cubic_turns_concave():
    assert end_curvature(-0.33) == 0.1 and end_curvature(-0.5) == 1


def test_the_mean_curvature_is_kept_where_values_cannot_tell_more():
    assert end_curvature(0.5, noise=0.1) == end_curvature(0.5, first_breakpoint=0.5) == 1
