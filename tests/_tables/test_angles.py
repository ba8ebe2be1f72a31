import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from references import angles_of, log_table, points, slopes, state_of
from scipy import stats
from settings import precision

import pl_upsample as pu


@pytest.mark.parametrize(
    ("ours", "frozen"),
    [(pu.Normal(0.3, 1.5), stats.norm(0.3, 1.5)), (pu.Laplace(-0.4, 1), stats.laplace(-0.4, 1))],
)
def test_the_papers_formula_taken_literally(ours, frozen):
    n, w, zeta = 4, 9.0, 0.07
    x, j = points(n, 0.2, w, zeta), np.arange(-2000, 2001)

    def theta(m, i):
        above = frozen.pdf(x[i] + j * w / 2 ** (m - 1)).sum()
        below = frozen.pdf(x[i] + j * w / 2**m).sum()
        return 2 * np.arccos(np.sqrt(above / below))

    expected = [theta(n - k, i) for k in range(n) for i in range(2**k)]
    assert_allclose(pu.angles(ours, pu.Grid(n, 0.2, w, zeta)), expected, atol=1e-13)


@pytest.mark.parametrize("n", [8, 10, 15])
@pytest.mark.parametrize("tails", ["wrap", "truncate"])
def test_angles_are_right_where_probabilities_underflow(n, tails):
    grid = pu.Grid(n, 0.0, 10.0, tails=tails)
    expected = angles_of(log_table(stats.norm(0.1, 0.05), grid, 2))
    assert_allclose(pu.angles(pu.Normal(0.1, 0.05), grid), expected, rtol=1e-10, atol=1e-150)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.lists(st.just(0.0) | st.floats(1e-100, 1e100), min_size=5, max_size=8).filter(any))
def test_any_table_comes_back(weights):
    expected = np.pad(weights, (0, 8 - len(weights))) / sum(weights)
    angles = pu.angles_from_probabilities(weights)
    assert ((angles >= 0) & (angles <= np.pi)).all()
    assert_allclose(state_of(angles) ** 2, expected, atol=1e-13)
    assert_allclose(pu.probabilities_from_angles(angles), expected, atol=1e-13)


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize(("low", "high"), [(0, np.pi), (-20, 20)])
def test_large_tables_in_both_directions(x64, low, high):
    angles = np.random.default_rng(0).uniform(low, high, 2**15 - 1).astype(np.float32).astype(float)
    expected = state_of(angles) ** 2
    with precision(x64):
        found, back = pu.probabilities_from_angles(angles), pu.angles_from_probabilities(expected)
    assert_allclose(np.sqrt(found), np.sqrt(expected), atol=1e-15 if x64 else 1e-6)
    if x64:
        assert_allclose(back, angles_of(np.log(expected)), atol=1e-13)
    else:
        assert_allclose(state_of(np.array(back, float)) ** 2, expected, atol=1e-6)


@pytest.mark.slow
def test_derivatives_of_large_tables():
    grid = pu.Grid(15, 0.0, 12.0)

    def second_moment(t):
        return pu.probabilities_from_angles(pu.angles(pu.Normal(*t), grid)) @ grid.points**2

    at = jnp.array([0.3, 0.6])
    assert_allclose(jax.jit(jax.grad(second_moment))(at), 2 * at, atol=1e-10)
    assert_allclose(jax.jit(jax.hessian(second_moment))(at), 2 * np.eye(2), atol=1e-9)


def test_batches_and_the_shortest_tables():
    table = np.array([[1, 3, 0], [2, 2, 4]])
    back = pu.probabilities_from_angles(pu.angles_from_probabilities(table))
    assert_allclose(back, [[0.25, 0.75, 0, 0], [0.25, 0.25, 0.5, 0]], atol=1e-15)
    assert pu.angles_from_probabilities([5]).tolist() == [0]


def test_weights_outside_the_range_of_float32():
    with precision(x64=False):
        for unit in (1e-60, 1e60):
            assert_allclose(pu.angles_from_probabilities([unit, 3 * unit]), 2 * np.pi / 3, 1e-6)


@pytest.mark.slow
def test_derivatives_beside_zero_probabilities():
    p = np.array([0.2, 0, 0.3, 0, 0, 0, 0.4, 0.1])
    live = np.flatnonzero(p)

    def angles(values):
        return pu.angles_from_probabilities(jnp.zeros(8).at[live].set(values))

    expected = slopes(angles, p[live], 1e-4)
    for jacobian in (jax.jacfwd, jax.jacrev):
        found = jacobian(pu.angles_from_probabilities)(p)
        assert_allclose(found[:, live], expected, atol=1e-9)
        assert not found[:, p == 0].any()
    assert np.isfinite(jax.hessian(pu.angles_from_probabilities)(p)).all()
