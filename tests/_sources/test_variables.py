"""Several variables: tuples of grids."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import angles_of, points, slopes, table
from scipy import stats

import pl_upsample as pu

MEAN, COV = np.array([0.3, -0.2]), np.array([[1.2, -0.5], [-0.5, 0.8]])
NORMAL = pu.MultivariateNormal(MEAN, COV)
GRIDS = (pu.Grid(3, 0.0, 7.0, 0.1), pu.Grid(4, 0.0, 6.0, tails="truncate"))
WRAPPED = (GRIDS[0], pu.Grid(4, 0.0, 6.0))


def weights(frozen, grids):
    axes = [points(g.n_qubits, g.center, g.width, g.zeta) for g in grids]
    x = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(grids))
    shifts = [g.width * np.arange(-6, 7) if g.tails == "wrap" else [0] for g in grids]
    return sum(frozen.pdf(x + shift) for shift in itertools.product(*shifts))


def joint_table(frozen, grids):
    return weights(frozen, grids) / weights(frozen, grids).sum()


def quadratic(x):
    return -(x - MEAN) @ np.linalg.inv(COV) @ (x - MEAN) / 2


@pytest.mark.parametrize("grids", [GRIDS, WRAPPED], ids=["mixed tails", "wrapped"])
@pytest.mark.parametrize(
    "distribution",
    [NORMAL, pu.Density(quadratic), pu.Density(lambda a, b: quadratic(jnp.stack([a, b])))],
    ids=["normal", "density of a vector", "density of two arguments"],
)
def test_joint_tables_and_angles(distribution, grids):
    expected = joint_table(stats.multivariate_normal(MEAN, COV), grids)
    assert_allclose(pu.probabilities(distribution, grids), expected, rtol=1e-10)
    assert_allclose(pu.angles(distribution, grids), angles_of(np.log(expected)), rtol=1e-10)


@pytest.mark.slow
def test_three_variables_a_batch_and_a_mixture():
    grids, cov = (pu.Grid(2, 0.0, 5.0),) * 3, 0.8 * np.eye(3) + 0.2
    means = np.array([[0, 0, 0], [0.2, -0.3, 0.1]])
    expected = [joint_table(stats.multivariate_normal(mean, 0.8 * cov), grids) for mean in means]
    with pytest.warns(pu.GridWarning, match="wrapped"):
        found = pu.probabilities(pu.MultivariateNormal(means + 5 * np.eye(3)[0], 0.8 * cov), grids)
    assert_allclose(found, expected, rtol=1e-10)

    other = stats.multivariate_normal(-MEAN, np.eye(2))
    mixed = weights(other, GRIDS) + 3 * weights(stats.multivariate_normal(MEAN, COV), GRIDS)
    for component, tolerance in ((NORMAL, 1e-10), (pu.Density(quadratic), 1e-7)):
        mixture = pu.Mixture([1, 3], [pu.MultivariateNormal(-MEAN, np.eye(2)), component])
        assert_allclose(pu.probabilities(mixture, GRIDS), mixed / mixed.sum(), rtol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(
    "distribution",
    [NORMAL, pu.Density(lambda y: quadratic(jnp.log(y)) - jnp.log(y).sum())],
    ids=["normal in the logarithms", "density of the prices"],
)
def test_correlated_lognormal_prices(distribution):
    grids = (pu.Grid(5, 0.0, 20.0, log=True), pu.Grid(5, 0.0, 16.0, tails="truncate", log=True))
    p = pu.probabilities(distribution, grids).reshape(32, 32)
    assert grids[0].points @ p @ grids[1].points == pytest.approx(
        np.exp(MEAN.sum() + COV.sum() / 2)
    )


def test_gradients_reach_the_mean_and_the_covariance():
    def build(t, family):
        return family([t[0], t[1]], [[t[2], t[3]], [t[3], t[4]]])

    at = np.array([0.3, -0.2, 1.2, -0.5, 0.8])
    found = jax.jit(jax.jacrev(lambda t: pu.probabilities(build(t, pu.MultivariateNormal), GRIDS)))
    expected = slopes(lambda t: joint_table(build(t, stats.multivariate_normal), GRIDS), at)
    assert_allclose(found(at), expected, atol=1e-9)


def test_independent_variables_cost_the_sum_of_their_circuits():
    parts, grids = (pu.Laplace(0, 1), stats.binom(3, 0.4)), (GRIDS[0], pu.Grid.integers(2))
    expected = np.kron(table(stats.laplace(), grids[0], 9), parts[1].pmf(range(4)))
    assert_allclose(pu.probabilities(parts, grids), expected, rtol=1e-12)
    assert_allclose(pu.probabilities_from_angles(pu.angles(parts, grids)), expected, rtol=1e-12)
    # 60 qubits: far past any table, but each circuit is small.
    wide = pu.DistributionStatePrep([pu.Normal(0, 1)] * 20, [GRIDS[0]] * 20, range(60))
    assert sum(gate.name == "CNOT" for gate in wide.decomposition()) == 20 * 4
    with pytest.raises(ValueError, match="at most 26"):
        wide.state_vector()


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_fitting_a_joint_normal(device):
    grids = (pu.Grid(5, 0.0, 12.0), pu.Grid(4, 0.0, 10.0))
    data, spacing = (
        np.random.default_rng(0).multivariate_normal(MEAN, COV, 2000),
        [12 / 32, 10 / 16],
    )
    binned = np.round(data / spacing) * spacing
    result = pu.fit(pu.MultivariateNormal([2, 1], np.eye(2)), data, grids, device=device)
    assert result.converged
    assert_allclose(result.distribution.mean, binned.mean(axis=0), atol=3e-4)
    assert_allclose(result.distribution.cov, np.cov(binned.T, bias=True), atol=5e-4)
    assert_allclose(result.standard_errors["mean"], binned.std(axis=0) / np.sqrt(2000), rtol=1e-3)


def test_fitting_a_product():
    grids = (pu.Grid.integers(2), pu.Grid.integers(3))
    first, second = pu.fit(
        (pu.Binomial(3, 0.5), pu.Binomial(5, 0.5)), [[1, 4], [0, 5]], grids
    ).distribution
    assert (first.p, second.p) == pytest.approx((1 / 6, 0.9), abs=1e-4)


@pytest.mark.parametrize(
    ("cov", "message"),
    [
        ([[1, 2], [2, 1]], "positive definite.*eigenvalue -1"),
        ([[1, 1], [1, 1]], "positive definite"),
        ([[-1, 0], [0, 1]], "positive definite"),
        ([[1, 0], [0.5, 1]], "symmetric"),
        ([[1, 0], [0, np.nan]], "finite"),
    ],
)
def test_a_bad_covariance(cov, message):
    with pytest.raises(ValueError, match=message):
        pu.MultivariateNormal(MEAN, cov)
    assert np.isnan(traced_table(np.array(cov, float))).all()


@jax.jit
def traced_table(cov):
    return pu.probabilities(pu.MultivariateNormal(MEAN, cov), GRIDS)


@pytest.mark.parametrize(
    ("distribution", "grid", "message"),
    [
        (NORMAL, GRIDS[0], "has 1 where the distribution has 2"),
        (pu.Normal(0, 1), GRIDS, "has 2 where the distribution has 1"),
        ((pu.Normal(0, 1),), GRIDS, "one entry for each of the 2 grids"),
        (pu.Density(lambda x: -(x**2)), GRIDS, "one number for a point of 2 variables"),
        (pu.MultivariateNormal([0, 99], COV), GRIDS, "has none of it"),
        (NORMAL, (pu.Grid(14, 0, 9),) * 2, "at most 26"),
    ],
)
def test_grids_that_do_not_fit(distribution, grid, message):
    with pytest.raises(ValueError, match=message):
        pu.probabilities(distribution, grid)


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        (pu.MultivariateNormal(MEAN, [[1, 0.999], [0.999, 1]]), "too coarse"),
        (pu.Density(lambda x: -2 * jnp.log1p(x @ x)), "has not converged"),
    ],
)
def test_warnings(distribution, message):
    with pytest.warns(pu.GridWarning, match=message):
        pu.probabilities(distribution, WRAPPED)
