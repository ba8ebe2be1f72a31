"""Every scalar family of NumPyro and Distrax, against SciPy or a closed form.

The grid has a point on each edge of each support. The density there is its limit from inside.
"""

import inspect

import distrax as dx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as ny
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import transforms
from references import slopes
from scipy import special, stats
from settings import precision
from tensorflow_probability.substrates.jax import distributions as tfd

import pl_upsample as pu

pytestmark = pytest.mark.filterwarnings("ignore::pl_upsample.GridWarning")

GRID = pu.Grid.between(-3.5, 4.25, 5)
X = np.arange(-14, 18) / 4
INTEGERS = pu.Grid.between(-16, 111, 7)
K = np.arange(-16, 112)
SHARES = np.array([0.25, 0.75])
CHOICE = {"ny": ny.Categorical(jnp.array(SHARES)), "dx": dx.Categorical(probs=SHARES)}


def cut(frozen, low, high=np.inf):
    return lambda x: frozen.pdf(x) * (low <= x) * (x <= high)


def blend(first, second):
    return lambda x: SHARES @ [first(x), second(x)]


def inside(formula, low=0, high=1):
    return lambda x: np.where((low < x) & (x < high), formula(x), 0)


def pushed(base, *steps):
    return ny.TransformedDistribution(base, list(steps))


def polya_gamma(x):
    n = np.arange(7)[:, None]  # NumPyro defines the density by this many terms
    series = ((-1) ** n * (2 * n + 1) * np.exp(-((2 * n + 1) ** 2) / (8 * x))).sum(axis=0)
    return series / np.sqrt(2 * np.pi * x**3)


def relaxed(x):
    return stats.logistic.pdf(2 * special.logit(x), 0.3) / (x * (1 - x))


CONTINUOUS = {
    "AsymmetricLaplace": (
        ny.AsymmetricLaplace(0.5, 1.2, 2.0),
        stats.laplace_asymmetric(2, 0.5, 1.2),
    ),
    "AsymmetricLaplaceQuantile": (
        ny.AsymmetricLaplaceQuantile(0.5, 1.2, 0.3),
        lambda x: np.exp(-(x - 0.5) * (0.3 - (x < 0.5)) / 1.2),
    ),
    "Beta": (ny.Beta(1.0, 3.0), stats.beta(1, 3)),
    "Beta flat": (ny.Beta(1.0, 1.0), stats.uniform()),
    "BetaProportion": (ny.BetaProportion(0.75, 4.0), stats.beta(3, 1)),
    "Cauchy": (ny.Cauchy(0.5, 2.0), stats.cauchy(0.5, 2)),
    "Chi2": (ny.Chi2(2.0), stats.chi2(2)),
    "Dagum": (ny.Dagum(0.5, 2.0, 1.5), inside(stats.burr(2, 0.5, scale=1.5).pdf, -1e-9, 9)),
    "DoublyTruncatedPowerLaw": (
        ny.DoublyTruncatedPowerLaw(-2.5, 1.0, 3.0),
        cut(stats.pareto(1.5), 1, 3),
    ),
    "ExpandedDistribution": (
        pushed(ny.Exponential(1.0), transforms.AffineTransform(1, 1)).expand((1,)),
        stats.expon(1),
    ),
    "Exponential": (ny.Exponential(1.0), stats.expon()),
    "FoldedDistribution": (ny.FoldedDistribution(ny.Normal(1.0, 1.0)), stats.foldnorm(1)),
    "FoldedDistribution bounded": (
        ny.FoldedDistribution(ny.Uniform(-1.0, 2.0, validate_args=False)),
        lambda x: (x >= 0) * ((x <= 1) * 1 + (x <= 2)),
    ),
    "Gamma": (ny.Gamma(1.0, 2.0), stats.expon(scale=0.5)),
    "Gamma rising": (ny.Gamma(1.01, 2.0), stats.gamma(1.01, scale=0.5)),
    "Gompertz": (ny.Gompertz(0.5, 0.8), stats.gompertz(0.5, scale=1.25)),
    "Gumbel": (ny.Gumbel(0.5, 2.0), stats.gumbel_r(0.5, 2)),
    "HalfCauchy": (ny.HalfCauchy(2.0), stats.halfcauchy(scale=2)),
    "HalfNormal": (ny.HalfNormal(2.0), stats.halfnorm(scale=2)),
    "ImproperUniform": (
        ny.ImproperUniform(ny.constraints.positive, (), ()),
        lambda x: 1.0 * (x >= 0),
    ),
    "Independent": (ny.Independent(ny.Exponential(1.0), 0), stats.expon()),
    "InverseGamma": (ny.InverseGamma(2.0, 1.5), stats.invgamma(2, scale=1.5)),
    "Kumaraswamy": (ny.Kumaraswamy(1.0, 3.0), stats.beta(1, 3)),
    "Kumaraswamy rising": (ny.Kumaraswamy(2.0, 1.0), stats.beta(2, 1)),
    "Laplace": (ny.Laplace(0.5, 2.0), stats.laplace(0.5, 2)),
    "LeftTruncatedDistribution": (
        ny.TruncatedNormal(0.5, 2.0, low=-1.0),
        cut(stats.norm(0.5, 2), -1),
    ),
    "LeftTruncatedGamma": (ny.TruncatedGamma(2.0, 1.0, low=1.0), cut(stats.gamma(2), 1)),
    "Levy": (ny.Levy(1.0, 2.0), stats.levy(1, 2)),
    "Logistic": (ny.Logistic(0.5, 2.0), stats.logistic(0.5, 2)),
    "LogNormal": (ny.LogNormal(0.0, 0.7), stats.lognorm(0.7)),
    "LogUniform": (ny.LogUniform(0.75, 3.0), stats.loguniform(0.75, 3)),
    "LowerTruncatedPowerLaw": (ny.LowerTruncatedPowerLaw(-2.5, 1.0), stats.pareto(1.5)),
    "MaskedDistribution": (ny.Exponential(1.0).mask(jnp.array(True)), stats.expon()),
    "MixtureGeneral": (
        ny.MixtureGeneral(
            CHOICE["ny"], [ny.Normal(-1.0), ny.Exponential(1.0)], support=ny.constraints.real
        ),
        blend(stats.norm(-1).pdf, stats.expon.pdf),
    ),
    "MixtureSameFamily": (
        ny.MixtureSameFamily(CHOICE["ny"], ny.Gamma(jnp.array([1.0, 3.0]))),
        blend(stats.expon.pdf, stats.gamma(3).pdf),
    ),
    "Normal": (ny.Normal(0.5, 2.0), stats.norm(0.5, 2)),
    "Pareto": (ny.Pareto(0.75, 2.0), stats.pareto(2, scale=0.75)),
    "RelaxedBernoulliLogits": (ny.RelaxedBernoulli(2.0, logits=0.3), inside(relaxed)),
    "RightTruncatedDistribution": (
        ny.TruncatedCauchy(0.5, 2.0, high=1.0),
        cut(stats.cauchy(0.5, 2), -9, 1),
    ),
    "RightTruncatedGamma": (ny.TruncatedGamma(1.0, 1.0, high=2.0), stats.truncexpon(2)),
    "SoftLaplace": (ny.SoftLaplace(0.5, 2.0), stats.hypsecant(0.5, 2)),
    "StudentT": (ny.StudentT(3.0, 0.5, 2.0), stats.t(3, 0.5, 2)),
    "TransformedDistribution": (
        pushed(ny.Exponential(1.0, validate_args=False), transforms.AffineTransform(1.0, 1.0)),
        stats.expon(1),
    ),
    "TransformedDistribution flipped": (
        pushed(ny.Gamma(1.0), transforms.AffineTransform(0.75, -0.7)),
        lambda x: stats.expon.pdf(0.75 - x, scale=0.7),
    ),
    "TransformedDistribution rounded": (
        pushed(ny.Uniform(0.1, 0.3), transforms.AffineTransform(-0.25, 10.0)),
        stats.uniform(0.75, 2),
    ),
    "TransformedDistribution composed": (
        pushed(
            ny.Exponential(1.0),
            transforms.ComposeTransform(
                [transforms.AffineTransform(0, -1), transforms.ExpTransform()]
            ),
        ),
        stats.uniform(),
    ),
    "TransformedDistribution squared": (
        pushed(
            ny.Normal(),
            transforms.AbsTransform(),
            transforms.AffineTransform(1, 1),
            transforms.PowerTransform(2),
        ),
        lambda x: np.where(x >= 1, stats.halfnorm.pdf(x**0.5, 1) / x**0.5, 0),
    ),
    "TruncatedPolyaGamma": (ny.TruncatedPolyaGamma(), inside(polya_gamma, 0, 2.501)),
    "TwoSidedTruncatedDistribution": (
        ny.TruncatedNormal(low=-1.0, high=2.0),
        stats.truncnorm(-1, 2),
    ),
    "TwoSidedTruncatedGamma": (
        ny.TruncatedGamma(2.0, 1.0, low=1.0, high=3.0),
        cut(stats.gamma(2), 1, 3),
    ),
    "Uniform": (ny.Uniform(-1.0, 2.0), stats.uniform(-1, 3)),
    "VonMises": (ny.VonMises(0.5, 2.0), cut(stats.vonmises(2, 0.5), -np.pi, np.pi)),
    "Weibull": (ny.Weibull(2.0, 1.0), stats.expon(scale=2)),
    "dx.Beta": (dx.Beta(1.0, 3.0), stats.beta(1, 3)),
    "dx.CategoricalUniform": (
        dx.CategoricalUniform(low=-1.0, high=2.0, logits=np.log(SHARES)),
        lambda x: (x >= -1) * (x <= 2) * SHARES[1 * (x >= 0.5)],
    ),
    "dx.Gamma": (dx.Gamma(1.0, 1.0), stats.expon()),
    "dx.Gumbel": (dx.Gumbel(0.5, 2.0), stats.gumbel_r(0.5, 2)),
    "dx.Independent": (dx.Independent(dx.Gamma(1.0, 1.0), 0), stats.expon()),
    "dx.Laplace": (dx.Laplace(0.5, 2.0), stats.laplace(0.5, 2)),
    "dx.Logistic": (dx.Logistic(0.5, 2.0), stats.logistic(0.5, 2)),
    "dx.LogStddevNormal": (dx.LogStddevNormal(0.5, np.log(2)), stats.norm(0.5, 2)),
    "dx.MixtureOfTwo": (
        dx.MixtureOfTwo(0.25, dx.Normal(-1.0, 1.0), dx.Gamma(2.0, 1.0)),
        blend(stats.norm(-1).pdf, stats.gamma(2).pdf),
    ),
    "dx.MixtureOfTwo circular": (
        dx.MixtureOfTwo(0.25, dx.Beta(1.0, 1.0), dx.VonMises(0.0, 1.0)),
        blend(stats.uniform.pdf, stats.vonmises_line(1).pdf),
    ),
    "dx.MixtureSameFamily": (
        dx.MixtureSameFamily(
            CHOICE["dx"], dx.Uniform(jnp.array([-2.0, 0.0]), jnp.array([-1.0, 3.0]))
        ),
        blend(stats.uniform(-2).pdf, stats.uniform(0, 3).pdf),
    ),
    "dx.Normal": (dx.Normal(0.5, 2.0), stats.norm(0.5, 2)),
    "dx.Transformed": (
        dx.Transformed(dx.Gamma(1.0, 1.0), dx.ScalarAffine(1.0, 2.0)),
        stats.expon(1, 2),
    ),
    "dx.Transformed squashed": (
        dx.Transformed(dx.Logistic(0.0, 1.0), dx.Sigmoid()),
        stats.uniform(),
    ),
    "dx.Transformed tanh": (
        dx.Transformed(dx.Normal(0.0, 1.0), dx.Tanh()),
        inside(lambda x: stats.norm.pdf(np.arctanh(x)) / (1 - x * x), -1),
    ),
    "dx.Transformed of TFP": (
        dx.Transformed(tfd.Gamma(np.float64(1), 1), dx.Shift(1.0)),
        stats.expon(1),
    ),
    "dx.Uniform": (dx.Uniform(-1.0, 2.0), stats.uniform(-1, 3)),
    "dx.VonMises": (dx.VonMises(0.5, 2.0), cut(stats.vonmises(2, 0.5), -np.pi, np.pi)),
}


def inflated(frozen):
    return blend(lambda k: k == 0, frozen.pmf)


def hurdle(frozen):
    return blend(lambda k: k == 0, lambda k: frozen.pmf(k) * (k > 0) / frozen.sf(0))


COIN, LOGIT = stats.bernoulli(0.75), np.log(3)
DISCRETE = {
    "BernoulliLogits": (ny.Bernoulli(logits=LOGIT), COIN),
    "BernoulliProbs": (ny.Bernoulli(0.75), COIN),
    "BetaBinomial": (ny.BetaBinomial(2.0, 3.0, 9), stats.betabinom(9, 2, 3)),
    "BetaNegativeBinomial": (ny.BetaNegativeBinomial(2.0, 30.0, 3.0), stats.betanbinom(3, 30, 2)),
    "BinomialLogits": (ny.Binomial(9, logits=LOGIT), stats.binom(9, 0.75)),
    "BinomialProbs": (ny.Binomial(9, 0.75), stats.binom(9, 0.75)),
    "CategoricalLogits": (ny.Categorical(logits=jnp.log(SHARES)), COIN),
    "CategoricalProbs": (CHOICE["ny"], COIN),
    "Delta": (ny.Delta(3.0), stats.randint(3, 4)),
    "DiscreteUniform": (ny.DiscreteUniform(-2, 5), stats.randint(-2, 6)),
    "GammaPoisson": (ny.GammaPoisson(3.0, 3.0), stats.nbinom(3, 0.75)),
    "GeometricLogits": (ny.Geometric(logits=LOGIT), stats.geom(0.75, -1)),
    "GeometricProbs": (ny.Geometric(0.75), stats.geom(0.75, -1)),
    "HurdleLogits": (ny.HurdleLogits(ny.Poisson(2.0), -LOGIT), hurdle(stats.poisson(2))),
    "HurdlePoisson": (ny.HurdlePoisson(0.25, 2.0), hurdle(stats.poisson(2))),
    "HurdleProbs": (ny.HurdleProbs(ny.Binomial(9, 0.3), 0.25), hurdle(stats.binom(9, 0.3))),
    "MixtureGeneral discrete": (
        ny.MixtureGeneral(
            CHOICE["ny"], [ny.Delta(0.0), ny.Poisson(2.0)], support=ny.constraints.real
        ),
        inflated(stats.poisson(2)),
    ),
    "NegativeBinomial2": (ny.NegativeBinomial2(1.0, 3.0), stats.nbinom(3, 0.75)),
    "NegativeBinomialLogits": (ny.NegativeBinomial(3, logits=-LOGIT), stats.nbinom(3, 0.75)),
    "NegativeBinomialProbs": (ny.NegativeBinomial(3, 0.25), stats.nbinom(3, 0.75)),
    "OrderedLogistic": (ny.OrderedLogistic(LOGIT, jnp.zeros(1)), COIN),
    "Poisson": (ny.Poisson(2.0), stats.poisson(2)),
    "TransformedDistribution discrete": (
        pushed(ny.Poisson(2.0), transforms.AffineTransform(-3.0, 2.0)),
        lambda k: stats.poisson.pmf((k + 3) / 2, 2),
    ),
    "ZeroInflatedLogits": (
        ny.ZeroInflatedDistribution(ny.Binomial(9, 0.3), gate_logits=-LOGIT),
        inflated(stats.binom(9, 0.3)),
    ),
    "ZeroInflatedPoisson": (ny.ZeroInflatedPoisson(0.25, 2.0), inflated(stats.poisson(2))),
    "ZeroInflatedProbs": (
        ny.ZeroInflatedDistribution(ny.Poisson(2.0), gate=0.25),
        inflated(stats.poisson(2)),
    ),
    "dx.Bernoulli": (dx.Bernoulli(probs=0.75, dtype=float), COIN),
    "dx.Categorical": (dx.Categorical(probs=SHARES, dtype=float), COIN),
    "dx.Deterministic": (dx.Deterministic(3.0), stats.randint(3, 4)),
    "dx.EpsilonGreedy": (dx.EpsilonGreedy(jnp.array([0.0, 1.0]), 0.5), COIN),
    "dx.Greedy": (dx.Greedy(jnp.array([0.0, 1.0])), stats.bernoulli(1)),
    "dx.MixtureOfTwo discrete": (
        dx.MixtureOfTwo(0.5, dx.Bernoulli(probs=0.6), dx.Bernoulli(probs=0.9)),
        COIN,
    ),
    "dx.MixtureSameFamily discrete": (
        dx.MixtureSameFamily(CHOICE["dx"], dx.Bernoulli(probs=jnp.array([0.3, 0.9]))),
        COIN,
    ),
    "dx.Quantized": (
        dx.Quantized(dx.Normal(0.3, 2.0), low=-2, high=3),
        lambda k: np.diff(
            np.select([k < -2, k >= 3], [0, 1], stats.norm.cdf(k, 0.3, 2)), prepend=0
        ),
    ),
    "dx.Softmax": (dx.Softmax(2 * jnp.log(SHARES), 2.0), COIN),
    "dx.Transformed discrete": (
        dx.Transformed(dx.Bernoulli(probs=0.75), dx.Shift(2)),
        stats.bernoulli(0.75, 2),
    ),
    "dx.Transformed of discrete TFP": (
        dx.Transformed(tfd.Poisson(np.float64(2)), dx.Shift(1.0)),
        stats.poisson(2, 1),
    ),
}

# Their formulas call jax.scipy.special.betaln, which is good to about 1e-6 in JAX 0.10.
THROUGH_BETALN = (
    "BetaBinomial", "BetaNegativeBinomial", "GammaPoisson", "NegativeBinomial2",
    "NegativeBinomialLogits", "NegativeBinomialProbs",
)  # fmt: skip

REFUSED = {
    "HurdleGamma": ny.HurdleGamma(0.25, 2.0, 1.0),
    "HurdleLogNormal": ny.HurdleLogNormal(0.25, 0.0, 1.0),
    "IntervalCensoredDistribution": ny.IntervalCensoredDistribution(ny.Normal(), False, False),
    "LeftCensoredDistribution": ny.LeftCensoredDistribution(ny.Normal(), True),
    "RightCensoredDistribution": ny.RightCensoredDistribution(ny.Normal(), True),
    "MaskedDistribution off": ny.Normal().mask(False),
    "MixtureGeneral of both kinds": ny.MixtureGeneral(
        CHOICE["ny"], [ny.Delta(0.0), ny.Normal()], support=ny.constraints.real
    ),
    "TransformedDistribution not one-to-one": pushed(ny.Normal(), transforms.PowerTransform(2)),
    "dx.Clipped": dx.Clipped(dx.Normal(0.0, 1.0), -1.0, 1.0),
    "dx.ClippedLogistic": dx.ClippedLogistic(0.0, 1.0, -1.0, 1.0),
    "dx.ClippedNormal": dx.ClippedNormal(0.0, 1.0, -1.0, 1.0),
}


def shares(reference, points, method):
    with np.errstate(all="ignore"):
        weights = getattr(reference, method, reference)(points)
    return weights / weights.sum()


@pytest.mark.slow
@pytest.mark.parametrize("name", CONTINUOUS)
def test_a_continuous_family(name):
    foreign, reference = CONTINUOUS[name]
    found = np.ravel(pu.probabilities(foreign, GRID))
    assert_allclose(found, shares(reference, X, "pdf"), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", DISCRETE)
def test_a_discrete_family(name):
    foreign, reference = DISCRETE[name]
    rtol = 1e-5 if name in THROUGH_BETALN else 1e-9
    assert_allclose(pu.probabilities(foreign, INTEGERS), shares(reference, K, "pmf"), rtol=rtol)
    with pytest.raises(ValueError, match="all its mass on the grid"):
        pu.probabilities(foreign, pu.Grid.between(-15.5, 111.5, 7))


@pytest.mark.parametrize("name", REFUSED)
def test_what_has_no_density_is_refused(name):
    with pytest.raises(ValueError, match=r"distribution must (have a density|describe one)"):
        pu.probabilities(REFUSED[name], (GRID, GRID) if REFUSED[name].event_shape else GRID)


SEVERAL_VARIABLES = (
    "CAR LKJ Circulant Dirichlet Euler Gaussian Wishart Multivariate MatrixNormal ZeroSum "
    "Projected Sine Multinomial Unit OneHot Joint"
)


@pytest.mark.parametrize(("library", "prefix"), [(ny, ""), (dx, "dx.")], ids=["numpyro", "distrax"])
def test_no_scalar_family_is_left_out(library, prefix):
    families = {
        prefix + name
        for name, value in vars(library).items()
        if inspect.isclass(value) and issubclass(value, library.Distribution)
        if name != "Distribution" and not any(map(name.count, SEVERAL_VARIABLES.split()))
    }
    assert families - {name.split()[0] for name in (*CONTINUOUS, *DISCRETE, *REFUSED)} == set()


@pytest.mark.parametrize("pole", [ny.Gamma(0.5), dx.Gamma(0.5, 1.0), ny.Beta(2.0, 0.5)])
def test_a_pole_on_a_grid_point_is_refused_as_scipys_is(pole):
    with pytest.raises(ValueError, match="finite density"):
        pu.probabilities(pole, GRID)


EDGES = {
    "exponential": (ny.Exponential, lambda t: stats.expon(scale=1 / t).pdf),
    "gamma": (lambda t: dx.Gamma(1.0, t), lambda t: stats.expon(scale=1 / t).pdf),
    "weibull": (lambda t: ny.Weibull(t, 1.0), lambda t: stats.expon(scale=t).pdf),
    "pareto": (lambda t: ny.Pareto(1.0, t), lambda t: stats.pareto(t).pdf),
    "mixture": (
        lambda t: dx.MixtureOfTwo(0.25, dx.Normal(-t, 1.0), dx.Gamma(2 * t, 1.0)),
        lambda t: blend(stats.norm(-t).pdf, stats.gamma(2 * t).pdf),
    ),
}


@pytest.mark.parametrize("name", EDGES)
@pytest.mark.slow
def test_gradients_under_jit_with_a_point_on_the_edge(name):
    foreign, reference = EDGES[name]
    found = jax.jit(jax.grad(lambda t: pu.probabilities(foreign(t), GRID) @ np.cos(X)))(1.3)
    expected = slopes(lambda t: shares(reference(t[0]), X, "pdf") @ np.cos(X), [1.3])[0]
    assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
def test_the_edge_in_float32_in_a_batch_and_when_wrapped():
    grid, rates = pu.Grid.between(0, 7.5, 4), np.array([1.0, 2.0])
    expected = special.softmax(-rates[:, None] * np.arange(16) / 2, axis=1)
    assert expected[0, 0] == pytest.approx(0.394, abs=1e-3)
    with precision(x64=False):
        assert_allclose(pu.probabilities(dx.Gamma(1.0, rates), grid), expected, rtol=1e-5)
    # An exponential's images add up to a multiple of itself.
    assert_allclose(pu.probabilities(ny.Exponential(rates), pu.Grid(4, 4.0, 8.0)), expected, 1e-9)
