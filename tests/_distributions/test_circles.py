"""Windows that meet themselves: both ends of a support on one point, and densities on a circle."""

import distrax as dx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as ny
import pytest
import torch
from numpy.testing import assert_allclose
from references import slopes
from scipy import special, stats
from settings import precision

import pl_upsample as pu

TURN = 2 * np.pi
wraps_much = pytest.mark.filterwarnings("ignore:.*of the mass lies outside")


def box(x, low=0.0, high=1.0):
    return jnp.where((x >= low) & (x <= high), 0.0, -jnp.inf)


def shares(weights):
    return weights / weights.sum(axis=-1, keepdims=True)


def test_a_uniform_once_round_gives_quarters_without_a_warning():
    assert_allclose(pu.probabilities(stats.uniform(0, 1), pu.Grid(2, 0.5, 1.0)), 0.25, rtol=1e-12)


@wraps_much
@pytest.mark.parametrize(
    ("flat", "grid"),
    [
        (stats.uniform(0, 1), pu.Grid(2, 0.0, 1.0)),
        (stats.uniform(-1, 3), pu.Grid(2, 0.5, 1.0)),
        (stats.uniform(40, 1), pu.Grid(2, 0.5, 1.0)),
        (stats.uniform([0, 0.25, 0.1], 1), pu.Grid(2, 0.5, 1.0)),
        (stats.loguniform(1, 8), pu.Grid(2, np.log(8) / 2, np.log(8), log=True)),
        (ny.Uniform(0.0, 1.0), pu.Grid(2, 0.5, 1.0)),
        (dx.Uniform(0.0, 1.0), pu.Grid(2, 0.5, 1.0)),
        (torch.distributions.Uniform(0.0, 1.0), pu.Grid(2, 0.5, 1.0)),
        (pu.Density(box), pu.Grid(2, 0.5, 1.0)),
        (pu.Density(lambda x: box(x).sum()), (pu.Grid(1, 0.5, 1.0),) * 2),
        (pu.Wavefunction(lambda x: jnp.exp(box(x) + 1j)), pu.Grid(2, 0.5, 1.0)),
        (pu.Mixture([1, 2], [stats.uniform(0, 1), pu.Density(box)]), pu.Grid(2, 0.5, 1.0)),
    ],
)
@pytest.mark.slow_if(when=lambda case: not hasattr(case["flat"], "dist"))
def test_both_ends_of_a_support_count_once(flat, grid):
    assert_allclose(pu.probabilities(flat, grid), 0.25, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("x64", [True, False])
def test_rounding_neither_doubles_nor_loses_an_end(x64):
    with precision(x64):
        for low, width in np.random.default_rng(0).uniform(0.1, 3, (25, 2)).round(1):
            found = pu.probabilities(stats.uniform(low, width), pu.Grid(2, low + width / 2, width))
            assert_allclose(found, 0.25, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1.5, -1.5])
def test_the_higher_end_counts_also_under_jit_and_grad(rate):
    grid, x = pu.Grid(2, 0.5, 1.0), np.array([rate > 0, 0.25, 0.5, 0.75])

    def first(rate):
        return pu.probabilities(pu.Density(lambda x: rate * x + box(x)), grid)[0]

    value, slope = jax.jit(jax.value_and_grad(first))(rate)
    assert value == pytest.approx(special.softmax(rate * x)[0], abs=1e-12)
    assert slope == pytest.approx(slopes(lambda t: special.softmax(t * x)[0], [rate])[0], abs=1e-9)


def test_an_end_without_a_jump_is_left_alone():
    found = pu.probabilities(stats.beta(1.01, 1.01), pu.Grid(2, 0.5, 1.0))
    assert_allclose(found, shares(stats.beta.pdf(np.arange(4) / 4, 1.01, 1.01)), rtol=1e-12)


def in_torch(mu, kappa):
    return torch.distributions.VonMises(*torch.tensor([mu, kappa], dtype=torch.float64))


VON_MISES = {
    "numpyro": ny.VonMises,
    "distrax": dx.VonMises,
    "torch": in_torch,
    "scipy": lambda mu, kappa: stats.vonmises(kappa, mu),
    "density": lambda *params: pu.Density(lambda x, mu, kappa: kappa * jnp.cos(x - mu), *params),
}
WINDOWS = {
    "about zero": pu.Grid(5, 0.0, TURN),
    "from zero": pu.Grid(5, np.pi, TURN),
    "far and shifted": pu.Grid(5, 100.0, TURN, 0.02),
    "truncated": pu.Grid(5, np.pi, TURN, tails="truncate"),
    "with both ends": pu.Grid.between(0, TURN, 5),
    "an arc": pu.Grid.between(-4.5 + TURN, 4.0, 5),
}


@pytest.mark.parametrize("family", VON_MISES)
def test_a_circle_is_exact_on_any_window_of_one_turn(family):
    for name, grid in WINDOWS.items():
        mu = 3.0 if name == "an arc" else 1.0
        kappa = 20.0 if name == "an arc" else 2.0
        expected = special.softmax(kappa * np.cos(np.asarray(grid.points) - mu))
        found = pu.probabilities(VON_MISES[family](mu, kappa), grid)
        assert_allclose(found, expected, rtol=1e-11, err_msg=name)


@pytest.mark.parametrize("family", ["numpyro", "scipy", "density"])
@pytest.mark.slow
def test_a_circle_on_cells(family):
    for tails in ("wrap", "truncate"):
        grid = pu.Grid(5, 2.0, TURN, tails=tails, sampling="cell")
        edges = np.append(grid.points, grid.points[0] + TURN) - grid.spacing / 2
        expected = np.diff(stats.vonmises.cdf(edges, 2, 1))
        assert_allclose(pu.probabilities(VON_MISES[family](1.0, 2.0), grid), expected, rtol=1e-9)


@pytest.mark.parametrize(("family", "x64"), [("numpyro", True), ("density", False)])
@pytest.mark.slow
def test_a_circle_under_jit_with_a_traced_grid(family, x64):
    def cosine(mu, grid):
        return pu.probabilities(VON_MISES[family](mu, 2.0), grid) @ jnp.cos(grid.points)

    with precision(x64):
        found = jax.jit(jax.value_and_grad(cosine))(1.0, WINDOWS["from zero"])
    length = special.i1(2) / special.i0(2)
    expected = length * np.cos(1), -length * np.sin(1)
    assert_allclose(found, expected, atol=1e-12 if x64 else 1e-6)


@pytest.mark.slow
def test_circles_in_degrees_in_mixtures_and_on_a_torus():
    grid, x = WINDOWS["truncated"], np.asarray(WINDOWS["truncated"].points)
    one, other = (shares(np.exp(2 * np.cos(x - mu))) for mu in (1, 3))
    degrees = pu.Grid(5, 180.0, 360.0, tails="truncate")
    scale = ny.transforms.AffineTransform(0.0, 180 / np.pi)
    for each in (
        stats.vonmises(2, 180 / np.pi, 180 / np.pi),
        ny.TransformedDistribution(ny.VonMises(1.0, 2.0), scale),
    ):
        assert_allclose(pu.probabilities(each, degrees), one, rtol=1e-11)
    both = ny.VonMises(jnp.array([1.0, 3.0]), 2.0)
    for each in (
        pu.Mixture([1, 1], [VON_MISES["density"](1.0, 2.0), dx.VonMises(3.0, 2.0)]),
        ny.MixtureSameFamily(ny.Categorical(jnp.ones(2) / 2), both),
    ):
        assert_allclose(pu.probabilities(each, grid), (one + other) / 2, rtol=1e-9)
    grids = grid, WINDOWS["from zero"]
    for each in (
        both.to_event(1),
        pu.Density(lambda a, b: 2 * jnp.cos(a - 1) + 2 * jnp.cos(b - 3)),
    ):
        assert_allclose(pu.probabilities(each, grids), np.outer(one, other).ravel(), rtol=1e-11)


@pytest.mark.slow
def test_a_wave_on_a_ring():
    grid = WINDOWS["from zero"]
    found = pu.amplitudes(pu.Wavefunction(lambda x: jnp.exp(2j * x)), grid)
    assert_allclose(found, np.exp(2j * np.asarray(grid.points)) / 32**0.5, atol=1e-14)


@pytest.mark.slow
def test_a_whole_turn_holds_all_the_mass_wherever_the_mode_is():
    modes, grid = np.linspace(0, TURN, 9), pu.Grid(4, np.pi, TURN, tails="truncate")
    expected = special.softmax(2 * np.cos(np.asarray(grid.points) - modes[:, None]), axis=1)
    assert_allclose(pu.probabilities(stats.vonmises(2, modes), grid), expected, rtol=1e-11)


def test_true_warnings_about_a_circle_remain():
    with pytest.warns(pu.GridWarning, match="too coarse"):
        pu.probabilities(ny.VonMises(1.0, 400.0), WINDOWS["from zero"])
    with pytest.warns(pu.GridWarning, match="of the mass lies outside"):
        pu.probabilities(stats.vonmises(2, 1), pu.Grid.between(2, 4, 5))
    with pytest.warns(pu.GridWarning, match="has not converged"):
        pu.probabilities(VON_MISES["density"](1.0, 2.0), pu.Grid(5, 0.0, 5.0))


def test_around_gives_a_circle_one_turn():
    grid = pu.Grid.around(ny.VonMises(3.0, 2.0), 5)
    assert_allclose([grid.center, grid.width], [3, TURN], rtol=1e-6)


@pytest.mark.parametrize(
    ("family", "window"),
    [("numpyro", "about zero"), ("distrax", "truncated"), ("density", "from zero")],
)
@pytest.mark.slow_if(when=lambda case: case["family"] != "density")
def test_a_circle_is_fitted_without_bias(family, window):
    """The counts are the exact shares, so any error is a bias. Samples may be on any turn."""
    grid = WINDOWS[window]
    x = np.asarray(grid.points)
    samples = np.repeat(x - TURN, np.round(1e5 * stats.vonmises.pdf(x, 2, 3)).astype(int))
    result = pu.fit(VON_MISES[family](2.0, 1.0), samples, grid)
    assert result.converged
    assert_allclose(sorted(result.parameters.values()), [2, 3], atol=5e-4)
