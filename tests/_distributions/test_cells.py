"""Grids of cells: each point has the mass within half a spacing of it."""

import itertools

import distrax
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import numpyro.distributions as numpyro
import pytest
import torch
from numpy.testing import assert_allclose
from references import FAMILIES, slopes
from scipy import integrate, optimize, stats
from settings import precision

import pl_upsample as pu

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the window:pl_upsample.GridWarning")


def edges_of(grid):
    x = grid.center + grid.width * (
        (grid.zeta - 1) / 2 + (np.arange(2**grid.n_qubits + 1) - 0.5) / 2**grid.n_qubits
    )
    return np.asarray(x)


def masses(frozen, grid, images=0):
    x = edges_of(grid) + grid.width * np.arange(-images, images + 1)[:, None]
    x = np.exp(x) if grid.log else x
    total = np.where(
        frozen.cdf(x[:, 1:]) < 0.5, np.diff(frozen.cdf(x)), -np.diff(frozen.sf(x))
    ).sum(0)
    if images:  # the images beyond are spread evenly
        total += (frozen.cdf(x[0, 0]) + frozen.sf(x[-1, -1])) / len(total)
    return total / total.sum()


def cells(n, center, width, **options):
    return pu.Grid(n, center, width, **{"tails": "truncate", "sampling": "cell", **options})


DENSITIES = {
    "normal": lambda z: mpmath.npdf(z),
    "laplace": lambda z: mpmath.exp(-abs(z)),
    "cauchy": lambda z: 1 / (1 + z * z),
    **{nu: lambda z, nu=nu: (1 + z * z / nu) ** (-(nu + 1) / 2) for nu in (0.2, 3.0, 200.0)},
}


@pytest.mark.parametrize("family", DENSITIES)
def test_built_in_families_far_into_both_tails_and_at_any_spacing(family):
    ours = pu.StudentT(family, 0, 1) if family not in FAMILIES else FAMILIES[family][0](0, 1)
    for center, width in ((0.3, 70.0), (0.0, 1e-7), (10.0, 1e-3), (-9.0, 0.1), (0.1, 8.0)):
        with mpmath.workdps(25):
            x = [mpmath.mpf(center) + mpmath.mpf(width) * (i - 4.5) / 8 for i in range(9)]
            pieces = [
                sorted({*mpmath.linspace(a, b, 9), min(max(0, a), b)})
                for a, b in itertools.pairwise(x)
            ]
            peak = [max(map(DENSITIES[family], each)) for each in pieces]
            exact = [
                top
                * mpmath.quad(
                    lambda z, top=top: DENSITIES[family](z) / top, each, method="gauss-legendre"
                )
                for each, top in zip(pieces, peak, strict=True)
            ]
            exact = [float(each / sum(exact)) for each in exact]
        assert_allclose(pu.probabilities(ours, cells(3, center, width)), exact, rtol=1e-9)


ARGUMENTS = {"student": [2.5, 0.4, 0.8], "lognormal": [0.1, 0.6]}


@pytest.mark.parametrize("tails", ["truncate", "wrap"])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_values_and_gradients_in_every_parameter_and_the_grid(family, tails):
    ours, theirs = FAMILIES[family]
    at = np.array([*ARGUMENTS.get(family, [0.4, 0.8]), 1.1, 7.0])

    def exact(t):
        return masses(theirs(*t[:-2]), cells(3, *t[-2:], tails=tails), 3000 * (tails == "wrap"))

    def found(t):
        return pu.probabilities(ours(*t[:-2]), cells(3, *t[-2:], tails=tails))

    value, jacobian = jax.jit(lambda t: (found(t), jax.jacrev(found)(t)))(at)
    assert_allclose(value, exact(at), rtol=1e-9)
    assert_allclose(jacobian, slopes(exact, at), atol=1e-9)


def gamma(x, shape):
    return (shape - 1) * jnp.log(x) - x


LINE = cells(4, 3.1, 8.0)
HARD = {
    "narrow": (pu.Normal(1.23, 1e-6), stats.norm(1.23, 1e-6)),
    "narrow density": (
        pu.Density(lambda x: -(((x - 1.34) / 1e-2) ** 2) / 2),
        stats.norm(1.34, 1e-2),
    ),
    "two narrow peaks": (
        pu.Density(lambda x: jnp.logaddexp(-(((x - 1.2) / 1e-6) ** 2), -(((x - 4) / 3e-6) ** 2))),
        stats.Mixture(
            [stats.Normal(mu=1.2, sigma=1e-6), stats.Normal(mu=4, sigma=3e-6)], weights=[0.25, 0.75]
        ),
    ),
    "pole": (pu.Density(gamma, 0.5), stats.gamma(0.5)),
    "jumps": (
        pu.Density(lambda x: jnp.where(abs(x - 2) < 1.234, 0, -jnp.inf)),
        stats.uniform(0.766, 2.468),
    ),
    "scipy poles": (stats.arcsine(0, 3), stats.arcsine(0, 3)),
    "numpyro poles": (numpyro.Beta(0.2, 0.1), stats.beta(0.2, 0.1)),
    "numpyro spike": (
        numpyro.MixtureSameFamily(
            numpyro.Categorical(jnp.array([0.5, 0.5])), numpyro.Normal(2.0123, jnp.array([1e-9, 1]))
        ),
        stats.Mixture([stats.Normal(mu=2.0123, sigma=s) for s in (1e-9, 1)]),
    ),
    "distrax pole": (distrax.Gamma(0.5, 1.0), stats.gamma(0.5)),
    "torch jump": (torch.distributions.Exponential(torch.tensor(1.0).double()), stats.expon()),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_narrow_peaks_poles_and_jumps(name):
    ours, frozen = HARD[name]
    exact = np.diff(frozen.cdf(edges_of(LINE)))
    assert_allclose(pu.probabilities(ours, LINE), exact / exact.sum(), rtol=1e-9, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (lambda t: pu.Density(gamma, t[0] / 2), lambda t: stats.gamma(t[0] / 2)),
        (lambda t: numpyro.Pareto(t[0], 2.0), lambda t: stats.pareto(2, scale=t[0])),
    ],
    ids=["pole", "moving edge"],
)
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_gradients_through_quadrature(ours, theirs, wrap):
    at, weights = np.array([1.2, 3.1]), np.cos(np.arange(16))
    found = wrap(jax.grad(lambda t: pu.probabilities(ours(t), cells(4, t[1], 8.0)) @ weights))(at)
    exact = slopes(lambda t: masses(theirs(t), cells(4, t[1], 8.0)) @ weights, at, 1e-4)
    assert_allclose(found, exact, atol=1e-8)


@pytest.mark.parametrize(
    "ours", [pu.Density(gamma, 0.7), stats.gamma(0.7)], ids=["density", "scipy"]
)
@pytest.mark.parametrize("log", [False, True])
@pytest.mark.slow
def test_wrapped_and_logarithmic(ours, log):
    grid = cells(3, 0.4, 5.0, tails="wrap", log=log)
    assert_allclose(pu.probabilities(ours, grid), masses(stats.gamma(0.7), grid, 40), rtol=1e-9)


@pytest.mark.slow
def test_a_batch_a_mixture_and_float32():
    shapes = np.array([0.5, 2.0])
    expected = [masses(stats.gamma(shape), LINE) for shape in shapes]
    assert_allclose(pu.probabilities(pu.Density(gamma, shapes), LINE), expected, rtol=1e-9)
    both = np.diff(stats.expon.cdf(edges_of(LINE)) + 3 * stats.t.cdf(edges_of(LINE), 3))
    mixture = pu.Mixture([1, 3], [stats.expon(), pu.StudentT(3, 0, 1)])
    assert_allclose(pu.probabilities(mixture, LINE), both / both.sum(), rtol=1e-9)
    with precision(x64=False):
        assert_allclose(pu.probabilities(mixture, LINE), both / both.sum(), rtol=1e-4)


def test_the_mean_of_an_exponential():
    grid = pu.Grid.between(0, 12, 4, sampling="cell")
    mean = pu.probabilities(stats.expon(), grid) @ grid.points
    assert mean == pytest.approx(0.5 * 0.8 / np.sinh(0.4), abs=1e-4)


@pytest.mark.slow
def test_a_quadrature_that_fails_says_so():
    with pytest.warns(pu.GridWarning, match="masses of the cells have not converged"):
        pu.probabilities(pu.Density(lambda x: jnp.sign(jnp.sin(300 * x)) - x * x), LINE)


def test_a_discrete_distribution_is_binned():
    pmf = stats.poisson.pmf(np.arange(64), 12)
    found = pu.probabilities(stats.poisson(12), pu.Grid.between(1.5, 29.5, 3, sampling="cell"))
    assert_allclose(found, pmf[:32].reshape(8, 4).sum(axis=1) / pmf[:32].sum())
    wrapped = jax.jit(
        lambda p: pu.probabilities(pu.Binomial(20, p), cells(2, 2.0, 4.0, tails="wrap"))
    )
    assert_allclose(wrapped(0.3), stats.binom.pmf(range(24), 20, 0.3).reshape(6, 4).sum(axis=0))


def box_mass(cov, first, second):
    """By conditioning on the first variable."""
    spread, rho = np.sqrt(np.diag(cov)), cov[0, 1] / cov[0, 0]
    rest = np.sqrt(cov[1, 1] - rho * cov[0, 1])

    def along(x):
        low, high = np.sort((second - rho * x) / rest * (1 if second.mean() < rho * x else -1))
        return stats.norm.pdf(x, 0, spread[0]) * (stats.norm.cdf(high) - stats.norm.cdf(low))

    inner = np.clip(spread[0] * np.array([-8, 0, 8]), *first)
    return integrate.quad(along, *first, points=inner, epsabs=0, epsrel=1e-12)[0]


@pytest.mark.parametrize(
    "cov", [[[1, 0.6], [0.6, 1]], [[1e-8, 3e-5], [3e-5, 1]]], ids=["wide", "narrow"]
)
def test_a_joint_normal(cov):
    grids, cov = (cells(2, 0.2, 12.0), cells(2, 0.0, 10.0)), np.array(cov)
    first, second = (np.lib.stride_tricks.sliding_window_view(edges_of(g), 2) for g in grids)
    exact = np.array([box_mass(cov, a, b) for a in first for b in second])
    found = pu.probabilities(pu.MultivariateNormal([0, 0], cov), grids)
    assert_allclose(found, exact / exact.sum(), rtol=1e-9, atol=1e-300)


@pytest.mark.slow
def test_a_joint_density_with_one_axis_of_cells_and_its_gradient():
    grids = (cells(2, 0.2, 6.0, tails="wrap"), pu.Grid.between(-2, 2, 2))

    def exact(t):
        rows = [
            masses(stats.norm(t[0] * y), grids[0], 3) * stats.norm.pdf(y) for y in grids[1].points
        ]
        return np.ravel(rows, "F") / np.sum(rows)

    def found(t):
        return pu.probabilities(pu.Density(lambda x, y: -((x - t[0] * y) ** 2 + y * y) / 2), grids)

    assert_allclose(found([0.4]), exact([0.4]), rtol=1e-9)
    assert_allclose(jax.jacfwd(found)(jnp.array([0.4])), slopes(exact, [0.4]), atol=1e-9)


def test_a_fit_is_the_exact_likelihood_of_binned_data():
    data, grid = np.random.default_rng(0).normal(0.2, 1, 100_000), cells(3, 0.5, 12.0)
    counts = np.histogram(data, edges_of(grid))[0]
    best = optimize.minimize(
        lambda t: -counts @ np.log(masses(stats.norm(*t), grid)) / len(data), [0, 1], tol=1e-10
    )
    found = pu.fit(pu.Normal(0, 2), data, grid).distribution
    assert_allclose([found.mu, found.sigma], best.x, atol=2e-4)
    assert found.sigma == pytest.approx(1, abs=0.01)
    at_points = pu.fit(pu.Normal(0, 2), data, pu.Grid(3, 0.5, 12.0)).distribution
    assert at_points.sigma**2 == pytest.approx(1 + 1.5**2 / 12, abs=0.03)


@pytest.mark.slow
def test_cells_are_compressed_and_drawn():
    grid = cells(18, 4.0, 8.0)
    plan = pu.compress(pu.Normal(4, 1), grid, infidelity=1e-2)
    assert plan.cnots <= 5
    assert plan.infidelity <= 1e-2
    curve = pu.plot(stats.expon(), LINE).lines[0]
    assert curve.get_ydata().reshape(16, -1).mean(axis=1) == pytest.approx(
        masses(stats.expon(), LINE)
    )
