"""First and second derivatives of probabilities and angles, against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import angles_of, log_table, slopes
from scipy import special, stats
from settings import precision

import pl_upsample as pu

GRID = pu.Grid(3, 0.0, 10.0)
CUT = pu.Grid(3, 0.0, 10.0, tails="truncate")


def gamma_log_pdf(x, shape, rate):
    return jnp.where(x > 0, (shape - 1) * jnp.log(x) - rate * x, -jnp.inf)


def two_peaks(t):
    return pu.Mixture(t[:2], [pu.Normal(t[2], 1.0), pu.Laplace(-1.1, t[3])])


# Each case: the distribution and grid for parameters t, and the points at which to differentiate.
CASES = {
    "normal": (lambda t: (pu.Normal(*t), GRID), [[0, 1], [0.6, 0.05], [7, 2.9], [0.3, 4]]),
    "normal, cut": (lambda t: (pu.Normal(*t), CUT), [[0, 1], [0.6, 0.05]]),
    "laplace": (lambda t: (pu.Laplace(*t), GRID), [[0.625, 1], [0.6, 0.05], [12, 20]]),
    "cauchy": (lambda t: (pu.Cauchy(*t), GRID), [[0, 1], [0.6, 0.05], [5, 6]]),
    "student": (
        lambda t: (pu.StudentT(*t), GRID),
        [[1, 0, 1], [3.4, 5, 2], [200, 0.6, 0.05], [40, 1, 6]],
    ),
    "lognormal": (lambda t: (pu.LogNormal(*t), CUT), [[0, 1], [0.56, 0.02]]),
    "binomial": (lambda t: (pu.Binomial(5, t[0]), pu.Grid.integers(3)), [[0.5], [0.05]]),
    "mixture": (lambda t: (two_peaks(t), GRID), [[0.3, 0.7, 0, 1]]),
    "density": (lambda t: (pu.Density(gamma_log_pdf, *t), pu.Grid(3, 4.1, 10.0)), [[3, 1.2]]),
    "grid": (lambda t: (pu.Normal(0.0, 2.0), pu.Grid(3, *t)), [[0, 10, 0.1], [1, 5, 0.2]]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_both_orders_in_both_modes_under_jit_and_vmap(name):
    make, places = CASES[name]

    def both(t):
        return jnp.concatenate([pu.probabilities(*make(t)), pu.angles(*make(t))])

    def fast(function):
        return jax.jit(jax.vmap(function))

    places = np.array(places, dtype=float)
    value, forward = fast(both), fast(jax.jacfwd(both))
    reverse, second = fast(jax.jacrev(both))(places), fast(jax.hessian(both))(places)

    def differences(function):
        return slopes(lambda h: function(places + h), np.zeros(places.shape[1]), 2e-5)

    expected = differences(value)
    assert abs(expected).max(axis=(0, 1)).min() > 1e-3, "every parameter must matter"
    assert_allclose(forward(places), expected, rtol=1e-6, atol=1e-9)
    assert_allclose(reverse, expected, rtol=1e-6, atol=1e-9)
    assert_allclose(second, differences(forward), rtol=1e-5, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [1.0, 4.0])
def test_reverse_over_reverse_without_vmap(sigma):
    def mean_cosine(t):
        return pu.probabilities(pu.Normal(*t), pu.Grid(5, 0.0, 10.0)) @ cosine

    def exact(t):
        return jnp.cos(np.pi / 5 * t[0]) * jnp.exp(-((np.pi / 5 * t[1]) ** 2) / 2)

    cosine, at = np.cos(2 * np.pi * (np.arange(32) / 32 - 0.5)), jnp.array([0.4, sigma])
    found = jax.jit(jax.jacrev(jax.grad(mean_cosine)))(at)
    assert_allclose(found, jax.hessian(exact)(at), atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("x64", [True, False])
def test_angle_slopes_where_tails_underflow(x64):
    grid = pu.Grid(8, 0.0, 10.0)
    expected = slopes(lambda t: angles_of(log_table(stats.norm(*t), grid, 2)), [0, 0.05], 1e-6)
    with precision(x64):
        found = jax.jacrev(lambda t: pu.angles(pu.Normal(*t), grid))(jnp.array([0, 0.05]))
    assert_allclose(found, expected, rtol=1e-6 if x64 else 1e-4, atol=1e-6 if x64 else 1e-4)


@pytest.mark.parametrize("grid", [GRID, CUT])
def test_laplace_with_its_kink_on_a_grid_point(grid):
    def reference(mu):
        return special.softmax(log_table(stats.laplace(mu), grid, 10))

    found = jax.jacobian(lambda mu: pu.probabilities(pu.Laplace(mu, 1), grid))
    for mu in (0.0, 1.25):
        assert_allclose(found(mu), (reference(mu + 1e-7) - reference(mu - 1e-7)) / 2e-7, atol=1e-7)


@pytest.mark.parametrize("p", [0.0, 1.0])
@pytest.mark.slow
def test_binomial_at_the_ends_of_its_range(p):
    def polynomial(p):
        return jnp.stack([special.comb(3, k) * p**k * (1 - p) ** (3 - k) for k in range(4)])

    def ours(p):
        return pu.probabilities(pu.Binomial(3, p), pu.Grid.integers(2))

    for derivative in (jax.jacrev, jax.hessian):
        assert_allclose(derivative(ours)(p), derivative(polynomial)(p), atol=1e-12)
        angles = derivative(lambda p: pu.angles(pu.Binomial(3, p), pu.Grid.integers(2)))(p)
        assert np.isfinite(angles).all()


@pytest.mark.slow
def test_a_mixture_weight_of_zero_keeps_its_slope():
    grid, parts = pu.Grid(7, 0.0, 10.0), [pu.Normal(-3, 0.1), pu.Normal(3, 0.1)]
    first, second = (pu.probabilities(part, grid) for part in parts)

    def mixture(w):
        return pu.Mixture(jnp.array([1 - w, w]), parts)

    found = jax.jacrev(lambda w: pu.probabilities(mixture(w), grid))(0.0)
    assert_allclose(found, second - first, atol=1e-12)
    assert np.isfinite(jax.jacrev(lambda w: pu.angles(mixture(w), grid))(0.0)).all()


@pytest.mark.parametrize(
    "make",
    [
        lambda s: pu.StudentT(30 * s, 0.0, s / 10),
        lambda s: pu.StudentT(s, 0.0, 1.0),
        lambda s: pu.Density(lambda x: -x / s - jnp.exp(-x / s)),
        lambda s: pu.Density(lambda x: -((x / s) ** 4)),
    ],
)
@pytest.mark.slow
def test_float32_gradients_survive_overflow_in_far_images(make):
    def slope():
        return jax.jit(jax.jacrev(lambda s: pu.angles(make(s), pu.Grid(5, 0.0, 10.0))))(1.0)

    with precision(x64=False):
        single = slope()
    assert_allclose(single, slope(), rtol=1e-3, atol=1e-4)


def test_distributions_are_immutable_pytrees_with_named_fields():
    grid, start = pu.Grid(6, 0.0, 20.0), pu.Normal(1, 1)
    slope = jax.grad(lambda d: -(pu.probabilities(d, grid) @ grid.points**2))(start)
    assert (slope.mu, slope.sigma) == pytest.approx((-2, -2))
    with pytest.raises(AttributeError):
        start.mu = 2.0
