"""The gap between a grid's expectation and the distribution's, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from references import CALL
from scipy import stats

import pl_upsample as pu

ALIASED = (lambda x: jnp.sin(x) ** 2, pu.Normal(0, 1), pu.Grid.between(-10 * np.pi, 10 * np.pi, 5))
AXIS, CUT = pu.Grid(3, 0.0, 7.0), pu.Grid.between(-2.5, 2.5, 4)


@pytest.mark.filterwarnings("ignore:the grid is too coarse")
def test_an_aliased_payoff_warns():
    with pytest.warns(pu.GridWarning, match="off by about 0.27.*more qubits"):
        result = pu.estimate(*ALIASED, epsilon=0.02, seed=0)
    with pytest.warns(pu.GridWarning, match="off by about 0.27"):
        value = pu.expectation(*ALIASED)
    assert value - result.grid_error == pytest.approx((1 - np.exp(-2)) / 2, abs=1e-9)
    with pytest.warns(pu.GridWarning, match="off by about 0.27"):
        jax.grad(lambda mu: pu.expectation(ALIASED[0], pu.Normal(mu, 1), ALIASED[2]))(0.0)


@pytest.mark.filterwarnings("ignore::pl_upsample.GridWarning")
@pytest.mark.parametrize(
    ("payoff", "distribution", "grid", "truth", "tolerance"),
    [
        (*CALL, 0.1696950997 * np.exp(0.05 * 40 / 365), 1e-7),
        (jnp.square, pu.Laplace(0, 1), AXIS, 2, 1e-6),
        (jnp.square, pu.StudentT(6, 0, 1), CUT, 1.5, 1e-4),
        (lambda x: x, stats.expon(), pu.Grid.between(0, 12, 4), 1, 1e-3),
        (lambda y: y, pu.LogNormal(0, 1), pu.Grid(3, 0.0, 5.0, log=True), np.exp(0.5), 1e-9),
        (jnp.log, pu.LogNormal(0, 0.5), pu.Grid.between(0.3, 3, 3), 0, 1e-9),
        (
            lambda x: x,
            pu.Mixture([1, 1], [pu.Density(lambda x: 9 - (x - 2) ** 2), pu.Normal(0, 1)]),
            CUT,
            1,
            1e-9,
        ),
        (jnp.square, pu.Density(lambda x: 0 * x), pu.Grid.between(1, 7, 2), 64 / 3, 1e-6),
        (lambda k: k, pu.Binomial(3, 0.4), pu.Grid.integers(2), 1.2, 1e-12),
        (jnp.multiply, pu.MultivariateNormal([0, 0], [[1, 0.5], [0.5, 1]]), (AXIS, CUT), 0.5, 1e-5),
        (
            lambda k, x: k * x * x,
            (pu.Binomial(1, 0.3), pu.Normal(0, 1)),
            (pu.Grid.integers(1), CUT),
            0.3,
            1e-9,
        ),
        (
            lambda *x: sum(v * v for v in x),
            (pu.Normal(0, 1),) * 3,
            (CUT,) * 2 + (pu.Grid.between(-2, 2, 5),),
            3,
            1e-3,
        ),
    ],
)
def test_the_error_is_the_gap_to_the_closed_form(payoff, distribution, grid, truth, tolerance):
    result = pu.estimate(payoff, distribution, grid, epsilon=1e3)
    on_grid = pu.expectation(payoff, distribution, grid)
    assert on_grid - result.grid_error == pytest.approx(truth, abs=tolerance)


def test_the_warning_comes_at_a_tenth_of_a_standard_deviation():
    """A window that ends at the first point keeps half a cell too much there."""

    def mean(spacing):
        return pu.expectation(lambda x: x, stats.expon(), pu.Grid.between(0, 63 * spacing, 6))

    assert mean(0.19) == pytest.approx(0.19 / np.expm1(0.19), abs=1e-3)  # off by 0.092
    with pytest.warns(pu.GridWarning, match="off by about -0.10"):
        mean(0.22)


def test_the_worst_member_of_a_batch_warns():
    grid = pu.Grid.between(-4, 4, 5)
    with pytest.warns(pu.GridWarning, match="off by about -0.8"):
        pu.expectation(jnp.square, pu.Normal(0, [1.0, 2.0]), grid)


def test_a_table_of_payoffs_has_no_estimate_and_a_constant_no_warning():
    result = pu.estimate(lambda _: np.arange(16.0), pu.Normal(0, 1), CUT, epsilon=10)
    assert np.isnan(result.grid_error)
    assert pu.expectation(lambda _: 0.1, pu.Normal(0, 1), CUT) == pytest.approx(0.1)
