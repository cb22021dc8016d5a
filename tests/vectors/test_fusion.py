"""The fused loop of plain CG's usual step, against the eight operations that it stands for."""

import numpy as np
import pytest
from records import laid_out

from scipy_cgx._vectors import operations as vec
from scipy_cgx._vectors.kernels import fusion
from scipy_cgx._vectors.kernels.passes import BLOCK_LENGTH, CHUNK


def usual_step(data, fused, beta):
    s, vectors, _ = laid_out(data[0])
    v, rows = s.vectors, s.vectors.rows
    vectors[:5] = data
    vec.place(v, rows.x_best, 0.9)
    vec.move(v, 0.7)
    vec.interpolate(v, rows.g, rows.g, 0.7 / 0.9, rows.g_trial)
    vec.measure_point(v, rows.g)
    vec.measure_gradient(v, rows.g, 0.0)
    vec.combine(v, rows.d, -1.3, rows.g, beta)
    vec.measure_largest(v, rows.d)
    vec.place_trial(v, 0.3)
    if not fused:
        vec.measure_direction(v)  # a ninth, which changes no vector
    assert fusion.is_usual_step(v) == fused
    sums = vec.flush(v)
    return vectors[:5], [sums.xmax, sums.gmax, sums.largest], sums.sensitivity


@pytest.mark.parametrize("n", [1, 7, BLOCK_LENGTH + 1, CHUNK + BLOCK_LENGTH + 3])
@pytest.mark.parametrize("beta", [0.4, 0.0])
def test_it_gives_the_same_elements_as_the_operations_and_as_numpy(n, beta):
    x, g, d, end, _ = data = np.random.default_rng(n).standard_normal((5, n))
    fused, apart = usual_step(data, True, beta), usual_step(data, False, beta)
    np.testing.assert_equal(fused[:2], apart[:2])
    new_x, new_g = x + 0.7 * d, g + 0.7 / 0.9 * (end - g)
    new_d = beta * d - 1.3 * new_g
    expected = np.array([new_x, new_g, new_d, new_x + 0.3 * new_d, x + 0.9 * d])
    np.testing.assert_allclose(fused[0], expected, rtol=0, atol=1e-14)
    assert fused[1] == pytest.approx(abs(expected[:3]).max(axis=1))
    assert [fused[2], apart[2]] == pytest.approx([abs(new_g) @ abs(new_x)] * 2, rel=1e-12)


@pytest.mark.parametrize("row", range(4))
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_it_passes_on_what_is_not_finite(row, bad):
    data = np.random.default_rng(0).standard_normal((5, 50))
    data[row, 17] = bad
    fused, apart = usual_step(data, True, 0.4), usual_step(data, False, 0.4)
    np.testing.assert_equal(fused[:2], apart[:2])
    assert not np.isfinite(fused[1]).all()
