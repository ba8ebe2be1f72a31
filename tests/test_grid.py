import distrax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as numpyro
import pytest
from numpy.testing import assert_allclose
from references import points
from scipy import stats

import pl_upsample as pu


def test_points_follow_the_paper():
    grid = pu.Grid(4, 1.5, 7.0, 0.1)
    assert_allclose(grid.points, points(4, 1.5, 7.0, 0.1), atol=1e-15)
    assert (grid.n_qubits, grid.spacing, grid.nyquist) == (4, 7 / 16, 8 / 7)
    assert_allclose(pu.Grid(4, 1.5, 7.0, 0.1, log=True).points, np.exp(grid.points))


def test_points_are_differentiable():
    slopes = jax.jacobian(lambda g: g.points)(pu.Grid(2, 1.0, 4.0, 0.25))
    assert_allclose(slopes.center, 1)
    assert_allclose(slopes.width, np.arange(4) / 4 - 0.375)
    assert_allclose(slopes.zeta, 2)


@pytest.mark.parametrize("log", [False, True])
def test_between_hits_both_ends_exactly(log):
    for low, high in np.sort(np.random.default_rng(0).uniform(0.01, 9, (30, 2))):
        found = pu.Grid.between(low, high, 3, log=log).points
        assert_allclose(found, (np.geomspace if log else np.linspace)(low, high, 8), rtol=1e-13)
        assert (found[0], found[-1]) == (low, high)


@pytest.mark.slow
def test_between_keeps_the_ends_of_a_bounded_support():
    for low, span in np.random.default_rng(1).uniform(0.1, 3, (10, 2)):
        p = pu.probabilities(numpyro.Uniform(low, low + span), pu.Grid.between(low, low + span, 3))
        assert_allclose(p, 1 / 8)


def test_between_is_differentiable_in_its_ends():
    slope = jax.jit(jax.jacobian(lambda high: pu.Grid.between(1.0, high, 2).points))(4.0)
    assert_allclose(slope, np.linspace(0, 1, 4), atol=1e-15)


def test_grids_can_be_static_or_traced_arguments():
    grid = pu.Grid.between(0.1, 0.7, 2)
    for function in (jax.jit(lambda g: g.points), jax.jit(lambda g: g.points, static_argnums=0)):
        assert_allclose(function(grid), [0.1, 0.3, 0.5, 0.7])


def test_integers():
    assert pu.Grid.integers(5).points.tolist() == list(range(32))


def test_shifted_is_valid_random_and_traceable():
    grid = pu.Grid(5, 1.0, 3.0, tails="truncate", log=True)
    many = jax.jit(jax.vmap(grid.shifted))(jax.random.split(jax.random.key(0), 500))
    assert stats.kstest(many.zeta * 16, "uniform").pvalue > 0.01
    assert 0 <= many.zeta.min() < many.zeta.max() < 1 / 16
    assert (many.tails, many.log, many.n_qubits) == ("truncate", True, 5)


def test_a_grid_may_have_64_qubits():
    assert pu.Grid(64, 0.0, 8.0).spacing == 2.0**-61
    assert pu.Grid.between(0, 1, 64).n_qubits == pu.Grid.integers(64).n_qubits == 64
    assert 12 < pu.Grid.around(pu.Normal(0, 1), 64).width < 13


@pytest.mark.parametrize(
    ("distribution", "frozen", "mode"),
    [
        (pu.Normal(1e3, 0.01), stats.norm(1e3, 0.01), 1e3),
        (pu.Laplace(-2, 300), stats.laplace(-2, 300), -2),
        (pu.Cauchy(1, 2), stats.cauchy(1, 2), 1),
        (pu.StudentT(3, 0, 1e-4), stats.t(3, 0, 1e-4), 0),
        (stats.gamma(5, scale=2), stats.gamma(5, scale=2), 8),
        (stats.uniform(2, 2), stats.uniform(2, 2), 3),
        (numpyro.Gumbel(40, 2), stats.gumbel_r(40, 2), 40),
        (distrax.Beta(3.0, 2.0), stats.beta(3, 2), 2 / 3),
        (pu.Density(lambda x: -2 * (x - 500) ** 2), stats.norm(500, 0.5), 500),
    ],
)
@pytest.mark.filterwarnings("ignore:.*cannot take:pl_upsample.GridWarning")
@pytest.mark.slow
def test_around_centres_on_the_mode_and_holds_the_mass(distribution, frozen, mode):
    grid = pu.Grid.around(distribution, 8)
    assert grid.center == pytest.approx(mode, abs=grid.spacing / 20)
    half = grid.width / 2
    lost = frozen.cdf(grid.center - half) + frozen.sf(grid.center + half)
    assert lost < (0.01 if isinstance(distribution, pu.Cauchy) else 0.001)
    assert pu.probabilities(distribution, grid).max() < 0.4


def test_around_a_mixture_finds_the_joint_mode_and_covers_every_peak():
    close = pu.Mixture([1, 1], [pu.Normal(-0.5, 1), pu.Normal(0.5, 1)])
    assert pu.Grid.around(close, 6).center == pytest.approx(0, abs=1e-6)
    apart = pu.Grid.around(pu.Mixture([3, 1], [pu.Normal(0, 1), pu.Normal(30, 1)]), 8)
    assert apart.center == pytest.approx(0, abs=1e-6)
    assert apart.points[-1] > 33


def test_around_a_lognormal_is_a_log_grid():
    grid = pu.Grid.around(pu.LogNormal(0.7, 0.1), 5, width=1.0, zeta=0.01)
    assert (grid.log, grid.center, grid.width, grid.zeta) == (True, 0.7, 1.0, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("distribution", "frozen"),
    [(pu.Binomial(20, 0.4), stats.binom(20, 0.4)), (stats.poisson(1000), stats.poisson(1000))],
)
def test_around_a_discrete_distribution_gives_integers(distribution, frozen):
    grid = pu.Grid.around(distribution, 9)
    assert_allclose(pu.probabilities(distribution, grid), frozen.pmf(grid.points), atol=1e-12)


@pytest.mark.parametrize("transform", [jax.grad, jax.jit])
@pytest.mark.parametrize(
    "make", [lambda mu: pu.Normal(mu, 1), lambda mu: pu.Density(lambda x: -((x - mu) ** 2))]
)
def test_around_refuses_traced_parameters(transform, make):
    with pytest.raises(ValueError, match="gradient would be zero"):
        transform(lambda mu: pu.Grid.around(make(mu), 4).center)(0.5)


def test_around_takes_constants_inside_jit():
    inside = jax.jit(lambda: pu.Grid.around(pu.Normal(2, 1), 4).points)()
    assert_allclose(inside, pu.Grid.around(pu.Normal(2, 1), 4).points)


def test_around_refuses_a_density_without_finite_mass():
    with pytest.raises(ValueError, match="finite, non-zero mass"):
        pu.Grid.around(pu.Density(jnp.zeros_like), 4)
