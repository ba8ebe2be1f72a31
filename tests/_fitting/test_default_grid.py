"""Fits that are given no grid, from starts that are far off."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pl_upsample as pu

Z = np.random.default_rng(0).normal(size=(2, 1000))


def test_a_normal_that_is_far_from_the_data():
    data = 1000 + 0.01 * Z[0]
    result = pu.fit(pu.Normal(0, 1), data)
    assert (result.converged, result.classical) == (True, False)
    assert_allclose([*result.parameters.values()], [data.mean(), data.std()], atol=3e-5, rtol=0)
    ends = (np.asarray(result.grid.points)[[0, -1]] - data.mean()) / data.std()
    assert_allclose(ends, [-4, 4], atol=0.1)


@pytest.mark.slow
def test_heavy_tails_reach_past_the_data():
    data = stats.t(3, 0, 0.01).rvs(300, random_state=0)
    result = pu.fit(pu.StudentT(10, 0, 1), data)
    best = stats.t.fit(data)
    assert_allclose([*result.parameters.values()], best, rtol=0.02, atol=2e-5)
    low, high = np.asarray(result.grid.points)[[0, -1]]
    assert low < data.min() < data.max() < high
    assert stats.t(*best).cdf(low) + stats.t(*best).sf(high) < 1e-4


@pytest.mark.slow
def test_a_lognormal_gets_a_log_grid_and_a_frozen_parameter_stays():
    result = pu.fit(pu.LogNormal(0, 0.5), np.exp(8 + 0.4 * Z[0]), frozen="sigma")
    assert result.grid.log
    assert result.distribution.sigma == 0.5
    assert result.parameters["mu"] == pytest.approx(8 + 0.4 * Z[0].mean(), abs=1e-3)


@pytest.mark.slow
def test_a_density_keeps_to_its_support():
    data = stats.gamma(3, scale=0.7).rvs(2000, random_state=0)
    result = pu.fit(pu.Density(lambda x, k, s: (k - 1) * jnp.log(x) - x / s, 2.0, 1.0), data)
    shape, _, scale = stats.gamma.fit(data, floc=0)
    assert_allclose(result.distribution.params, [shape, scale], rtol=0.01)
    assert 0 < result.grid.points[0] < 0.1


@pytest.mark.slow
def test_counts_far_from_zero():
    numpyro = pytest.importorskip("numpyro.distributions")
    data = np.random.default_rng(0).poisson(400, 500)
    result = pu.fit(numpyro.Poisson(1.0), data)
    assert result.parameters["rate"] == pytest.approx(data.mean(), rel=1e-5)
    assert (result.grid.n_qubits, result.grid.spacing) == (8, 1)


@pytest.mark.slow
def test_every_row_has_mass_on_the_grid():
    """The parent's window reaches past its data, and the child's mean then goes much further."""
    child = pu.Conditional(lambda x, a, sigma: pu.Normal(a * x * x, sigma), on=0, params=(0.0, 1.0))
    x = Z[0, :200]
    result = pu.fit((pu.Normal(0, 1), child), np.column_stack([x, x * x + 0.4 * Z[1, :200]]))
    assert_allclose(result.distribution[1].params, [1, 0.4], atol=0.05)
    assert pu.probabilities(result.distribution, result.grid).sum() == pytest.approx(1)


@pytest.mark.slow
def test_the_spacing_resolves_each_variable_given_the_others():
    data = np.random.default_rng(0).normal(size=(500, 5))
    data[:, 1] = data[:, 0] + 0.05 * data[:, 1]
    result = pu.fit(pu.MultivariateNormal(np.zeros(5), np.eye(5)), data)
    assert [grid.n_qubits for grid in result.grid] == [8, 8, 6, 6, 6]
    given_the_others = np.diag(np.linalg.inv(np.cov(data.T))) ** -0.5
    assert ([grid.spacing for grid in result.grid] <= given_the_others).all()


@pytest.mark.slow
def test_covering_sums_of_noises():
    """Sums of Cauchy noises are Cauchy, and sums of normal ones are normal."""
    factor = np.array([[1.0, 0, 0], [-2, 1, 0], [0.5, -0.5, 3]])
    for noise, scales, family in [
        (pu.Normal(1, 1), np.linalg.norm(factor, axis=1), stats.norm),
        (pu.Cauchy(1, 1), abs(factor).sum(axis=1), stats.cauchy),
    ]:
        grids = pu.Grid.covering(pu.Correlated((noise,) * 3, factor, 2.0), 10, mass=0.95)
        for grid, centre, scale in zip(grids, 2 + factor.sum(axis=1), scales, strict=True):
            ends = np.asarray(grid.points)[[0, -1]]
            assert_allclose(family(centre, scale).cdf(ends), [0.0225, 0.9775], atol=2e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": None, "histogram": [1, 2]}, "grid must be given with a histogram"),
        ({"data": [2.0, 2.0]}, "is constant, at 2"),
        ({"initial": pu.Binomial(3, 0.5), "data": [0.5, 1]}, "must be integers"),
        ({"initial": pu.Normal([0, 1], 1)}, "is a batch"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        pu.fit(**{"initial": pu.Normal(0, 1), "data": [0.0, 1.0]} | arguments)
