import distrax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as numpyro
import pytest
from numpy.testing import assert_allclose
from references import slopes, table
from scipy import stats

import pl_upsample as pu

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the window:pl_upsample.GridWarning")


@pytest.mark.parametrize("tails", ["wrap", "truncate"])
@pytest.mark.parametrize(
    ("foreign", "frozen"),
    [
        (numpyro.StudentT(2.5, 1.0, 1.5), stats.t(2.5, 1, 1.5)),
        (numpyro.Exponential(0.5), stats.expon(scale=2)),
        (numpyro.Uniform(-1.0, 2.0), stats.uniform(-1, 3)),
        (numpyro.HalfCauchy(1.0), stats.halfcauchy()),
        (distrax.Logistic(1.0, 1.5), stats.logistic(1, 1.5)),
        (distrax.Gamma(3.0, 1.0), stats.gamma(3)),
        (distrax.Gamma(1.0, 0.5), stats.expon(scale=2)),
        (distrax.VonMises(0.0, 2.0), stats.vonmises_line(2)),
        (stats.skewnorm(4, 0, 2), stats.skewnorm(4, 0, 2)),
        (stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
    ],
)
def test_continuous(foreign, frozen, tails):
    grid = pu.Grid(5, 1.0, 10.0, 0.01, tails=tails)
    assert_allclose(pu.probabilities(foreign, grid), table(frozen, grid, 5000), rtol=1e-9)


@pytest.mark.parametrize(
    ("foreign", "frozen"),
    [
        (numpyro.Poisson(2.0), stats.poisson(2)),
        (numpyro.Binomial(9, 0.3), stats.binom(9, 0.3)),
        (numpyro.Categorical(jnp.array([0.7, 0.3])), stats.bernoulli(0.3)),
        (distrax.Categorical(probs=jnp.array([0.7, 0.3])), stats.bernoulli(0.3)),
        (distrax.Bernoulli(probs=0.3), stats.bernoulli(0.3)),
        (stats.nbinom(3, 0.8), stats.nbinom(3, 0.8)),
        (stats.rv_discrete(values=([0, 1], [0.7, 0.3])), stats.bernoulli(0.3)),
    ],
)
def test_discrete(foreign, frozen):
    found = pu.probabilities(foreign, pu.Grid.between(-2, 29, 5))
    assert_allclose(found, frozen.pmf(np.arange(-2, 30)), rtol=1e-10)


GRID = pu.Grid(4, 3.0, 12.0, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [numpyro.Gamma, distrax.Gamma])
def test_gradients_beside_the_edge_of_the_support(gamma):
    expected = slopes(lambda t: table(stats.gamma(t[0], scale=1 / t[1]), GRID, 20), [3.0, 1.2])
    found = jax.jit(jax.jacrev(lambda t: pu.probabilities(gamma(*t), GRID)))(jnp.array([3.0, 1.2]))
    assert_allclose(found, expected, atol=1e-9)


def test_gradient_of_a_discrete_distribution():
    grid = pu.Grid.integers(5)
    slope = jax.grad(lambda rate: pu.probabilities(numpyro.Poisson(rate), grid) @ grid.points**2)
    assert slope(2.0) == pytest.approx(5)


@pytest.mark.parametrize("normal", [numpyro.Normal, distrax.Normal, stats.norm])
@pytest.mark.slow
def test_a_batch(normal):
    expected = [table(stats.norm(mu), GRID, 3) for mu in (1.0, 4.0)]
    assert_allclose(pu.probabilities(normal(jnp.array([1.0, 4.0]), 1.0), GRID), expected)


def test_scipy_works_inside_jit_but_refuses_a_gradient():
    def mean(center):
        grid = pu.Grid(5, center, 16.0)
        return pu.probabilities(stats.norm(1), grid) @ grid.points

    assert jax.jit(mean)(0.5) == pytest.approx(1)
    with pytest.raises(TypeError, match="SciPy distribution has no derivative"):
        jax.grad(mean)(0.5)


def test_scipy_components_leave_the_rest_of_a_mixture_differentiable():
    grid = pu.Grid(5, 0.0, 16.0)
    mixture = pu.Mixture([0.5, 0.5], [stats.norm(-1), pu.Normal(1, 1)])
    slope = jax.jit(jax.grad(lambda m: pu.probabilities(m, grid) @ grid.points))(mixture)
    assert_allclose(slope.weights, [-1, 1], atol=1e-9)
    assert slope.components[1].mu == pytest.approx(0.5)
