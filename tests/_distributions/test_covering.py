"""Windows that are chosen for you, on SciPy's own list of test cases."""

import warnings

import distrax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as numpyro
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete
from settings import precision

import pl_upsample as pu

LEFT_OUT = ("studentized_range", "levy_stable", "kstwo", "ksone", "vonmises")  # slow, or periodic


def loaded(distribution, frozen=None, n=8):
    """The largest gap between the CDFs, the mass off the support, and whether anything warned."""
    frozen = frozen or distribution
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        grid = pu.Grid.covering(distribution, n)
        p, x = np.asarray(pu.probabilities(distribution, grid)), np.asarray(grid.points)
        upto = frozen.cdf(x)
    before = upto - frozen.pmf(x) if hasattr(frozen, "pmf") else upto
    gap = max(abs(p.cumsum() - upto).max(), abs(p.cumsum() - p - before).max())
    low, high = frozen.support()
    warned = any(each.category is pu.GridWarning for each in caught)
    return gap, p[(x < low) | (x > high)].sum(), warned


@pytest.mark.slow
def test_scipys_continuous_cases():
    cases = [(name, args) for name, args in distcont if name not in LEFT_OUT]
    gap, impossible, warned = np.array([loaded(getattr(stats, n)(*args)) for n, args in cases]).T
    assert len(cases) >= 110
    assert not impossible.any()
    assert np.median(gap) <= 0.01
    assert (gap > 0.04).sum() <= 3
    assert [
        case for case, poor, said in zip(cases, gap > 0.04, warned, strict=True) if poor != said
    ] == []


@pytest.mark.slow
def test_scipys_discrete_cases():
    cases = [getattr(stats, name)(*args) for name, args in distdiscrete if isinstance(name, str)]
    gap, impossible, warned = np.array([*map(loaded, cases)]).T
    assert not impossible.any()
    assert not warned.any()
    assert gap.max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("distribution", "frozen"),
    [
        (pu.Normal(1e3, 0.01), stats.norm(1e3, 0.01)),
        (pu.StudentT(3, 0, 1), stats.t(3)),
        (pu.LogNormal(0, 2), stats.lognorm(2)),
        (pu.Binomial(10**6, 0.3), stats.binom(10**6, 0.3)),
        (pu.Density(lambda x: jnp.log(x - 2) - x), stats.gamma(2, 2)),
        (numpyro.Beta(2.0, 0.7), stats.beta(2, 0.7)),
        (distrax.Gamma(0.3, 1.0), stats.gamma(0.3)),
    ],
)
def test_other_kinds(distribution, frozen):
    gap, impossible, warned = loaded(distribution, frozen)
    assert gap < 0.025
    assert not impossible
    assert not warned


def test_a_mixture_is_covered_whole():
    grid = pu.Grid.covering(pu.Mixture([9, 1], [stats.uniform(), stats.uniform(5, 1)]), 8)
    assert_allclose(grid.points[np.array([0, -1])], [6 / 512, 6 - 6 / 512])


@pytest.mark.parametrize("mass", [0.9, 1 - 1e-8])
@pytest.mark.parametrize("frozen", [stats.norm(), stats.expon()], ids=["normal", "exponential"])
def test_the_window_holds_the_mass_that_is_asked_for(frozen, mass):
    with warnings.catch_warnings(action="ignore", category=pu.GridWarning):
        grid = pu.Grid.covering(frozen, 8, mass=mass)
    low, high = grid.points[0] - grid.spacing / 2, grid.points[-1] + grid.spacing / 2
    assert 0.5 * (1 - mass) < frozen.cdf(low) + frozen.sf(high) <= 1 - mass


COV = np.array([[1, 1.2], [1.2, 4]])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("joint", "marginals"),
    [
        (pu.MultivariateNormal([1, -2], COV), [stats.norm(1), stats.norm(-2, 2)]),
        (stats.multivariate_t([1, -2], COV, df=8), [stats.t(8, 1), stats.t(8, -2, 2)]),
        (
            pu.Density(lambda x, y: jnp.log(x) - x - (y - 50) ** 2 / 2),
            [stats.gamma(2), stats.norm(50)],
        ),
        ((stats.expon(), pu.Normal(3, 2)), [stats.expon(), stats.norm(3, 2)]),
    ],
)
def test_several_variables(joint, marginals):
    grids = pu.Grid.covering(joint, (5, 6))
    table = np.reshape(pu.probabilities(joint, grids), (32, 64))
    for axis, (grid, frozen) in enumerate(zip(grids, marginals, strict=True)):
        assert grid.points[0] > frozen.support()[0]
        assert abs(table.sum(axis=1 - axis).cumsum() - frozen.cdf(grid.points)).max() < 0.1
        assert table.sum(axis=1 - axis) @ grid.points == pytest.approx(frozen.mean(), abs=0.08)


@pytest.mark.slow
@pytest.mark.parametrize(
    "periodic",
    [stats.vonmises(4, 1), pu.Density(lambda x: 4 * jnp.cos(x - 1))],
    ids=["scipy", "density"],
)
def test_a_periodic_density_gets_one_period(periodic):
    grid = pu.Grid.around(periodic, 6)
    assert_allclose([grid.center, grid.width], [1, 2 * np.pi], rtol=1e-6)
    expected = stats.vonmises.pdf(grid.points, 4, 1) * grid.spacing
    assert_allclose(pu.probabilities(periodic, grid), expected, rtol=1e-6)
    assert pu.Grid.covering(periodic, 6).width <= 2 * np.pi * (1 + 1e-6)


@pytest.mark.parametrize("kappa", [4, 200])
def test_rounding_in_float32_is_not_taken_for_a_period(kappa):
    with precision(False):
        assert pu.Grid.around(stats.vonmises(kappa), 8).width == pytest.approx(2 * np.pi, rel=1e-3)


@pytest.mark.parametrize(
    "one_sided", [stats.lognorm(0.9), pu.Density(lambda x: jnp.log(jnp.maximum(x, 0)) - x)]
)
def test_around_warns_of_impossible_values(one_sided):
    with pytest.warns(pu.GridWarning, match="cannot take. Use Grid.covering"):
        pu.Grid.around(one_sided, 4)


def test_points_beside_two_poles_warn():
    with warnings.catch_warnings(action="ignore"):
        grid = pu.Grid.around(stats.rdist(1.6), 8)
    with pytest.warns(pu.GridWarning, match='pole.*sampling="cell"'):
        pu.probabilities(stats.rdist(1.6), grid)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pu.Grid.covering(pu.Normal(0, 1), 4, mass=99), "mass must lie between 0 and 1"),
        (lambda: pu.Grid.covering(pu.Normal([0, 1], 1), 4), "must not be a batch"),
        (lambda: pu.Grid.covering(pu.Density(jnp.zeros_like), 4), "finite, non-zero mass"),
        (lambda: pu.Grid.covering(pu.MultivariateNormal([0, 0], COV), [4] * 3), "each of the 2"),
        (lambda: jax.grad(lambda mu: pu.Grid.covering(pu.Normal(mu, 1), 4).center)(0.0), "be zero"),
        (lambda: pu.Grid(3, 0.0, 1.0, sampling="cells"), "sampling must be 'point' or 'cell'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
