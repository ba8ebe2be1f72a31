"""Other libraries' joint distributions, and fitting their families."""

import distrax as dx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as ny
import pytest
from numpy.testing import assert_allclose
from oil import daily_returns
from references import slopes
from scipy import stats

import pl_upsample as pu

GRIDS = (pu.Grid.between(-3, 4, 3), pu.Grid.between(-3, 4, 3))
X = np.stack(np.meshgrid(*[np.arange(-3.0, 5)] * 2, indexing="ij"), axis=-1).reshape(-1, 2)
MEAN, COV = np.array([0.3, 0.6]), np.array([[1, 0.4], [0.4, 1.2]])
NORMAL, STUDENT = stats.multivariate_normal(MEAN, COV), stats.multivariate_t(MEAN, COV, df=4)
KDE = stats.gaussian_kde(NORMAL.rvs(20, random_state=0).T, 0.9)
RATES = np.array([1.0, 0.5])


def exponentials(x):
    return stats.expon.pdf(x, 0, 1 / RATES).prod(axis=-1)


JOINT = {
    "scipy normal": (NORMAL, NORMAL.pdf),
    "scipy t": (STUDENT, STUDENT.pdf),
    "scipy kde": (
        KDE,
        lambda x: sum(stats.multivariate_normal.pdf(x, m, KDE.covariance) for m in KDE.dataset.T),
    ),
    "numpyro normal": (ny.MultivariateNormal(MEAN, COV), NORMAL.pdf),
    "numpyro t": (ny.MultivariateStudentT(4.0, MEAN, np.linalg.cholesky(COV)), STUDENT.pdf),
    "numpyro shifted": (
        ny.TransformedDistribution(
            ny.Exponential(RATES).to_event(1), ny.transforms.AffineTransform(-1.0, 1.0)
        ),
        lambda x: exponentials(x + 1),
    ),
    "numpyro mixture": (
        ny.MixtureSameFamily(
            ny.Categorical(jnp.array([0.3, 0.7])),
            ny.MultivariateNormal(jnp.stack([MEAN, MEAN + 1]), COV),
        ),
        lambda x: 0.3 * NORMAL.pdf(x) + 0.7 * NORMAL.pdf(x - 1),
    ),
    "distrax normal": (
        dx.MultivariateNormalFullCovariance(jnp.array(MEAN), jnp.array(COV)),
        NORMAL.pdf,
    ),
    "distrax independent": (dx.Independent(dx.Gamma(1.0, RATES), 1), exponentials),
    "distrax joint": (dx.Joint([dx.Gamma(1.0, rate) for rate in RATES]), exponentials),
}


@pytest.mark.filterwarnings("ignore::pl_upsample.GridWarning")
@pytest.mark.parametrize("name", JOINT)
@pytest.mark.slow
def test_a_joint_distribution(name):
    foreign, density = JOINT[name]
    assert_allclose(pu.probabilities(foreign, GRIDS), density(X) / density(X).sum(), rtol=1e-9)


def test_the_gradient_of_a_joint_distribution():
    def exact(t):
        weights = stats.multivariate_normal.pdf(X, MEAN, [[1, t[0]], [t[0], 1]])
        return weights @ X.prod(axis=1) / weights.sum()

    def found(rho):
        joint = ny.MultivariateNormal(MEAN, jnp.array([[1, rho], [rho, 1]]))
        return pu.expectation(jnp.multiply, joint, GRIDS)

    assert jax.jit(jax.grad(found))(0.3) == pytest.approx(slopes(exact, [0.3])[0], abs=1e-9)


@pytest.mark.parametrize(
    ("foreign", "frozen"),
    [
        (stats.multivariate_normal([0.5], [[0.81]]), stats.norm(0.5, 0.9)),
        (stats.multivariate_t([0.5], [[0.81]], df=9), stats.t(9, 0.5, 0.9)),
        (stats.gaussian_kde([0, 1], 2**0.5), stats.Mixture([stats.Normal(mu=m) for m in (0, 1)])),
    ],
)
def test_scipys_classes_for_vectors_with_one_variable(foreign, frozen):
    expected = frozen.pdf(np.arange(-3.0, 5))
    assert_allclose(pu.probabilities(foreign, GRIDS[0]), expected / expected.sum(), rtol=1e-9)
    expected = np.diff(frozen.cdf(np.arange(-3.5, 5)))
    found = pu.probabilities(foreign, pu.Grid.between(-3, 4, 3, sampling="cell"))
    assert_allclose(found, expected / expected.sum(), rtol=1e-9)


@pytest.mark.parametrize(
    "foreign",
    [
        ny.Dirichlet(RATES),
        dx.Dirichlet(RATES),
        ny.Multinomial(3, RATES / 1.5),
        ny.Poisson(RATES).to_event(1),
    ],
)
def test_a_vector_without_a_density_is_refused(foreign):
    with pytest.raises(ValueError, match="discrete, or confined to a surface"):
        pu.probabilities(foreign, GRIDS)


RETURNS = daily_returns()
MOVES = abs(RETURNS[RETURNS != 0])
BY_SIZE = pu.Grid.between(1e-5, 200, 10, log=True)
# The share of a week's movement that was upward, over the weeks that moved both ways.
WEEKS = RETURNS.reshape(-1, 5)
SHARES = WEEKS.clip(0).sum(axis=1) / abs(WEEKS).sum(axis=1)
SHARES = SHARES[(SHARES > 0) & (SHARES < 1)]


def gamma_fit():
    shape, _, scale = stats.gamma.fit(MOVES, floc=0)
    return {"concentration": shape, "rate": 1 / scale}


def weibull_fit():
    shape, _, scale = stats.weibull_min.fit(MOVES, floc=0)
    return {"concentration": shape, "scale": scale}


def beta_fit():
    return dict(zip(["alpha", "beta"], stats.beta.fit(SHARES, floc=0, fscale=1)[:2], strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("initial", "data", "grid", "scipys"),
    [
        (ny.Gamma(3.0, 2.0), MOVES, BY_SIZE, gamma_fit),
        (ny.Weibull(1.0, 2.0), MOVES, BY_SIZE, weibull_fit),
        (
            dx.Beta(3.0, 0.5),
            SHARES,
            pu.Grid.between(2**-10, 1 - 2**-10, 9, sampling="cell"),
            beta_fit,
        ),
    ],
    ids=["gamma", "weibull", "beta"],
)
def test_a_fit_agrees_with_scipys_maximum_likelihood(initial, data, grid, scipys):
    result = pu.fit(initial, data, grid, progress=False)
    assert result.converged
    assert type(result.distribution) is type(initial)
    assert result.parameters == pytest.approx(scipys(), rel=0.01)
    for name, value in result.parameters.items():
        assert getattr(result.distribution, name) == value
        assert 0 < result.standard_errors[name] < 0.05 * value


@pytest.mark.slow
def test_nested_discrete_and_frozen_parameters():
    grid = pu.Grid.between(0, 7.5, 4)
    counts = stats.norm.pdf(grid.points, 1, 1.5)
    result = pu.fit(
        ny.TruncatedNormal(3.0, 1.5, low=0.0), None, grid, histogram=counts, frozen="scale"
    )
    assert result.parameters == pytest.approx({"base_dist.loc": 1}, abs=1e-3)
    counts = stats.binom.pmf(range(8), 7, 0.9)
    result = pu.fit(ny.Binomial(7, 0.2), None, pu.Grid.integers(3), histogram=counts)
    assert result.parameters == pytest.approx({"probs": 0.9}, abs=1e-4)


@pytest.mark.slow
def test_beside_our_own_parameters_they_are_trained_only_on_request():
    grid = pu.Grid.between(-8, 8, 5)
    counts = stats.norm.pdf(grid.points, -2) + 3 * stats.norm.pdf(grid.points, 2.5)
    start = pu.Mixture([1, 1], [pu.Normal(-2, 1), dx.Normal(2.0, 1.0)])
    fixed, trained = (
        pu.fit(start, None, grid, histogram=counts, train_foreign=each, progress=False)
        for each in (False, True)
    )
    assert "components[1].loc" not in fixed.parameters
    assert trained.parameters["components[1].loc"] == pytest.approx(2.5, abs=1e-3)
    assert_allclose(pu.probabilities(trained.distribution, grid), counts / counts.sum(), atol=1e-4)
