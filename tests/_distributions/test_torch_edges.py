"""On a grid of cells, the edges of Torch's distributions have the slopes that SciPy's CDFs give."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from references import slopes
from scipy import stats
from torch import distributions as D

import pl_upsample as pu
from pl_upsample._distributions.interop.recognise import as_distribution

pytestmark = [
    pytest.mark.filterwarnings("ignore::pl_upsample.GridWarning"),
    pytest.mark.usefixtures("_torch_in_float64"),
]

CELLS = pu.Grid.between(0, 8, 5, sampling="cell")
EDGES = (np.arange(33) - 0.5) * 8 / 31
AT = np.array([1.3, 4.3])
WEIGHTS = np.array([0.3, 0.7])


def moved(base, *transforms):
    return D.TransformedDistribution(base, list(transforms))


def mixture(components):
    return D.MixtureSameFamily(D.Categorical(torch.tensor(WEIGHTS)), components)


def mixed_cdf(components):
    return lambda x: components.cdf(x[:, None]) @ WEIGHTS


CASES = {
    "uniform": (lambda t: D.Uniform(*t), lambda t: stats.uniform(t[0], t[1] - t[0]).cdf),
    "pareto": (lambda t: D.Pareto(*t), lambda t: stats.pareto(t[1], 0, t[0]).cdf),
    "shifted exponential": (
        lambda t: moved(D.Exponential(1.0), D.AffineTransform(*t)),
        lambda t: stats.expon(*t).cdf,
    ),
    "mixture": (
        lambda t: mixture(D.Uniform(t, 1.7 * t + 0.6)),
        lambda t: mixed_cdf(stats.uniform(t, 0.7 * t + 0.6)),
    ),
    "reflected": (
        lambda t: moved(D.Exponential(t[0]), D.AffineTransform(t[1], -t[0])),
        lambda t: lambda x: stats.expon.sf(t[1] - x),
    ),
    "shifted lognormal": (
        lambda t: moved(
            D.Normal(0, 1),
            D.ComposeTransform([D.AffineTransform(0, t[0]), D.ExpTransform()]),
            D.AffineTransform(t[1], 1),
        ),
        lambda t: stats.lognorm(t[0], t[1]).cdf,
    ),
    "root": (
        lambda t: moved(D.Uniform(0, 1), D.AffineTransform(0, t[1]), D.PowerTransform(t[0] / 2)),
        lambda t: lambda x: stats.uniform(0, t[1]).cdf(x.clip(0) ** (2 / t[0])),
    ),
    "generalised pareto": (
        lambda t: D.GeneralizedPareto(t[0], t[1], -1.0),
        lambda t: stats.genpareto(-1, *t).cdf,
    ),
    "mixture of paretos": (
        lambda t: mixture(D.Pareto(t, t[0])),
        lambda t: mixed_cdf(stats.pareto(t[0], 0, t)),
    ),
    "shifted mixture": (
        lambda t: moved(mixture(D.Uniform(0, t)), D.AffineTransform(t[0], 1)),
        lambda t: mixed_cdf(stats.uniform(t[0], t)),
    ),
    "batch": (
        lambda t: moved(D.Exponential(t), D.AffineTransform(t[0], 1)),
        lambda t: lambda x: stats.expon(t[0], 1 / t[:, None]).cdf(x),
    ),
}


def assert_slopes(case, grid, edges):
    theirs, cdf = case

    def exact(t):
        masses = np.diff(cdf(t)(edges))
        return (masses / masses.sum(axis=-1, keepdims=True)).ravel()

    def found(t):
        return pu.probabilities(theirs(t), grid).ravel()

    weights = np.sin(np.arange(len(exact(AT))))
    values = found(at := torch.tensor(AT, requires_grad=True))
    assert_allclose(values.detach(), exact(AT), atol=1e-9)
    (gradient,) = torch.autograd.grad(values, at, torch.tensor(weights))
    assert_allclose(gradient, weights @ slopes(exact, AT), atol=1e-6)


def test_the_slope_of_a_uniforms_mean():
    high = torch.tensor(4.3, requires_grad=True)
    (pu.probabilities(D.Uniform(1, high), CELLS) @ torch.linspace(0, 8, 32)).backward()
    assert high.grad == pytest.approx(0.5266935, abs=1e-7)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_edges_sweep_mass(name):
    assert_slopes(CASES[name], CELLS, EDGES)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pareto", "mixture"])
def test_on_a_log_grid(name):
    grid = pu.Grid.between(1, 8, 5, log=True, sampling="cell")
    assert_slopes(CASES[name], grid, 8 ** ((np.arange(33) - 0.5) / 31))


@pytest.mark.slow
def test_through_state_shift():
    def mean(t):
        return pu.expectation(jnp.sin, CASES["mixture"][0](t), CELLS, device="lightning.qubit")

    def exact(t):
        return np.diff(CASES["mixture"][1](t)(EDGES)) @ np.sin(np.linspace(0, 8, 32))

    assert_allclose(torch.func.grad(mean)(torch.tensor(AT)), slopes(exact, AT), atol=1e-6)


@pytest.mark.parametrize(
    ("source", "moving"), [(D.Gamma(2.0, 1.0), [False, False]), (D.Pareto(1.0, 2.0), [True, False])]
)
def test_an_edge_is_traced_only_if_it_depends_on_a_parameter(source, moving):
    seen = []

    def look(distribution):
        seen.extend(isinstance(end, jax.core.Tracer) for end in distribution._support())

    jax.eval_shape(look, as_distribution(source))
    assert seen == moving
