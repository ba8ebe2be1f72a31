import math

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from numpy.testing import assert_allclose
from references import CALL, table
from scipy import linalg, stats
from settings import precision

import pl_upsample as pu

DEVICES = ["default.qubit", "lightning.qubit", "default.mixed", "reference.qubit"]
YEARS, RATE = 40 / 365, 0.05


@pytest.mark.parametrize("device", DEVICES)
def test_published_values(device):
    assert pu.expectation(*CALL, device=device) == pytest.approx(0.1622760935, abs=1e-9)
    grid = pu.Grid.between(-np.pi, np.pi, 5)
    found = pu.expectation(lambda x: jnp.sin(x) ** 2, pu.Normal(0, 1), grid, device=device)
    assert found == pytest.approx(0.4326429718, abs=1e-9)


def call_price(spot, volatility, strike, device):
    grid = pu.Grid(10, 0.6898595093270685, 12 * 0.13241694217637887, log=True)
    final = pu.LogNormal(
        jnp.log(spot) + (RATE - volatility**2 / 2) * YEARS, volatility * YEARS**0.5
    )
    payoff = pu.expectation(lambda s: jnp.maximum(s - strike, 0), final, grid, device=device)
    return np.exp(-RATE * YEARS) * payoff


@pytest.mark.parametrize("device", DEVICES[:2])
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_black_scholes_price_and_greeks(device, wrap):
    device = qp.device(device, wires=11)
    greeks = wrap(jax.value_and_grad(lambda *t: call_price(*t, device), argnums=(0, 1, 2)))
    with qp.Tracker(device) as tracker:
        price, (delta, vega, by_strike) = jax.block_until_ready(greeks(2.0, 0.4, 1.896))
    assert_allclose([price, delta, vega], [0.1696950997, 0.6952776566, 0.2318203674], atol=1e-5)
    # The payoff's slope in the strike is a step, so this one is good only to a spacing.
    assert by_strike == pytest.approx((0.1696950997 - 2 * 0.6952776566) / 1.896, abs=3e-3)
    assert tracker.totals["executions"] == (7 if device.name == "lightning.qubit" else 1)


GRID = pu.Grid(4, 0.0, 10.0)
P, X = table(stats.norm(0.3), GRID, 3), np.asarray(GRID.points)


@pytest.mark.parametrize("device", DEVICES[:2])
@pytest.mark.parametrize(
    ("payoff", "value", "slope"),
    [
        (lambda x, c: c * x, 0, P @ X),
        (lambda x, c: 7 + c, 7, 1),
        (lambda x, c: jnp.where(x > 1, 1, c), P @ (X > 1), P @ (X <= 1)),
        (lambda x, c: 1e9 * (x + c) - 5e9, 1e9 * P @ X - 5e9, 1e9),
        (lambda x, c: 1e-12 * (x + c), 1e-12 * P @ X, 1e-12),
    ],
    ids=["zero", "constant", "at its least", "huge", "tiny"],
)
def test_any_payoff_has_the_right_value_and_slope(payoff, value, slope, device):
    def mean(c):
        return pu.expectation(lambda x: payoff(x, c), pu.Normal(0.3, 1), GRID, device=device)

    assert_allclose(
        jax.value_and_grad(mean)(0.0), [value, slope], rtol=1e-11, atol=1e-14 * (value == 0)
    )


@pytest.mark.slow
def test_second_derivatives_a_batch_and_a_boolean_payoff():
    grid = pu.Grid(6, 0.0, 20.0)
    curvature = jax.hessian(lambda mu: pu.expectation(lambda x: x**4, pu.Normal(mu, 1), grid))(0.5)
    assert curvature == pytest.approx(12 * 0.25 + 12)
    found = pu.expectation(lambda k: k >= 2, pu.Binomial(3, [0.2, 0.7]), pu.Grid.integers(2))
    assert_allclose(found, stats.binom.sf(1, 3, [0.2, 0.7]))


@pytest.mark.slow
@pytest.mark.parametrize("device", DEVICES[:2])
def test_several_variables(device):
    grids = (pu.Grid(4, 0.0, 14.0), pu.Grid(5, 0.0, 14.0, tails="truncate", log=True))

    def mean(rho, scale):
        joint = pu.MultivariateNormal([0, 0], [[1, rho], [rho, 0.5]])
        apart = (pu.Normal(rho, 1), pu.LogNormal(0, 0.5))
        return sum(
            pu.expectation(lambda a, b: scale * a * b, d, grids, device=device)
            for d in (joint, apart)
        )

    unit = np.exp(0.25) + np.exp(0.125)
    value, found = jax.jit(jax.value_and_grad(mean, (0, 1)))(0.2, 3.0)
    assert_allclose([value, *found], [0.6 * unit, 3 * unit, 0.2 * unit], rtol=1e-6)


@pytest.mark.slow
def test_with_shots_in_float32():
    device = qp.device("default.qubit", seed=0)

    def mean(mu):
        return pu.expectation(jnp.sin, pu.Normal(mu, 1), GRID, device=device, shots=100_000)

    with precision(x64=False):
        found = jax.value_and_grad(mean)(0.3)
    assert_allclose(found, np.exp(-0.5) * np.array([np.sin(0.3), np.cos(0.3)]), atol=0.015)


@pytest.mark.parametrize(
    ("payoff", "message"),
    [(jnp.log, r"payoff must be finite, but payoff\[0\] is nan"), (lambda x: x[:3], "one value")],
)
def test_a_bad_payoff(payoff, message):
    with pytest.raises(ValueError, match=message):
        pu.expectation(payoff, pu.Normal(0, 1), GRID)


@pytest.mark.parametrize("payoff", [lambda x: max(x, 0), math.exp, lambda x, y: x + y])
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_a_payoff_for_scalars_is_told_the_cure(payoff, wrap):
    with pytest.raises(TypeError, match=r"payoff must take 1 JAX array .* jnp.maximum"):
        wrap(lambda mu: pu.expectation(payoff, pu.Normal(mu, 1), GRID))(0.3)


@pytest.mark.parametrize("device", DEVICES[:2])
def test_the_payoff_meets_the_grid_once(device):
    sizes = []

    def payoff(x):
        sizes.append(len(x))
        return np.maximum(x, 0)

    jax.grad(lambda mu: pu.expectation(payoff, pu.Normal(mu, 1), GRID, device=device))(0.3)
    assert sizes.count(16) == 1


def test_the_payoff_rotation_is_a_multiplexed_ry():
    values = np.array([0, 1, 0.3, 0.5, 0.9, 1e-20, 0.2, 0.7])
    blocks = [[[np.sqrt(1 - v), -np.sqrt(v)], [np.sqrt(v), np.sqrt(1 - v)]] for v in values]
    found = qp.matrix(pu.PayoffRotation(values, range(3), "flag"))
    assert_allclose(found, linalg.block_diag(*blocks), atol=1e-14)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1.5], 0, 1), r"values must lie in \[0, 1\].*Rescale"),
        (([0, 1, 1], [0, 1], 2), "4 entries for 2 wires"),
        (([0, 1], 0, 0), "flag must be one wire outside"),
    ],
)
def test_a_bad_payoff_rotation(arguments, message):
    with pytest.raises(ValueError, match=message):
        pu.PayoffRotation(*arguments)
