"""Tuples whose variables each run a circuit of their own."""

import jax.numpy as jnp
import numpy as np
import optax
import pennylane as qp
import pytest
from jax.scipy.special import ndtr
from networks import row
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pl_upsample as pu

COUNTS = np.array([[30, 10, 0], [5, 15, 20], [8, 8, 4]])
PAIRS = np.repeat(np.argwhere(COUNTS >= 0), COUNTS.ravel(), axis=0)
TABLES = pu.Categorical(np.ones(3)), pu.Conditional(row, on=0, params=(np.ones((3, 3)),))
GRIDS = (pu.Grid.integers(2),) * 2
ROWS = COUNTS / COUNTS.sum(axis=1, keepdims=True)


def step(before, slope, sigma):
    return pu.Normal(slope * before, sigma)


def assert_within_errors(result, truth):
    """The misses, in standard errors, are as large as those of so many standard normals."""
    assert result.converged, result
    z = np.array([(result.parameters[n] - v) / result.standard_errors[n] for n, v in truth.items()])
    assert abs(z).max() < 3.5
    assert 0.001 < stats.chi2.cdf(z @ z, len(z)) < 0.999


def test_a_table_of_categories_has_the_datas_shares_and_their_errors():
    result = pu.fit(TABLES, PAIRS)
    assert (result.converged, result.classical) == (True, False)
    assert [grid.n_qubits for grid in result.grid] == [2, 2]
    assert_allclose(result.parameters["[0].p"], [0.4, 0.4, 0.2], atol=1e-4)
    assert_allclose(result.distribution[1].params[0], ROWS, atol=1e-4)
    errors = np.sqrt(ROWS * (1 - ROWS) / COUNTS.sum(axis=1, keepdims=True))
    assert_allclose(result.standard_errors["[1].params[0]"], errors, atol=1e-4)
    assert result.losses[-1] == pytest.approx(stats.entropy(COUNTS.ravel()), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"device": "lightning.qubit"}, 1e-4),
        ({"device": qp.device("lightning.qubit", wires=4, seed=1), "shots": 10_000}, 0.02),
        ({"optimizer": optax.lbfgs(), "tolerance": 1e-3}, 2e-3),
    ],
    ids=["state-shift", "shots", "optax"],
)
def test_other_ways_to_train_a_histogram(options, error):
    counts = np.pad(COUNTS + 5, (0, 1))
    result = pu.fit(TABLES, None, GRIDS, histogram=counts, frozen="[0]", **options)
    assert result.converged
    expected = (COUNTS + 5) / (COUNTS + 5).sum(axis=1, keepdims=True)
    assert_allclose(result.parameters["[1].params[0]"], expected, atol=error)
    errors = np.sqrt(expected * (1 - expected) / counts.sum(axis=1)[:3, None])
    assert_allclose(result.standard_errors["[1].params[0]"], errors, rtol=0.05)


@pytest.mark.slow
def test_thirty_borrowers_on_a_device_for_one():
    rng = np.random.default_rng(0)
    z, level, loading = rng.normal(size=3000), rng.uniform(-2, -1, 30), rng.uniform(0.2, 0.7, 30)
    defaults = rng.random((3000, 30)) < stats.norm.cdf(level - loading * z[:, None])

    def borrower(z, level, loading):
        return pu.Binomial(1, ndtr(level - loading * z))

    model = pu.Normal(0, 2), *[pu.Conditional(borrower, on=0, params=(0.0, 0.0))] * 30
    device = qp.device("default.qubit", wires=7)
    result = pu.fit(model, np.column_stack([z, defaults]), device=device, progress=False)
    truth = {
        f"[{i + 1}].params[{k}]": v[i] for k, v in enumerate([level, loading]) for i in range(30)
    }
    assert_within_errors(result, truth | {"[0].mu": 0, "[0].sigma": 1})
    signs = 2 * defaults[:, 0] - 1
    probit = optimize.minimize(
        lambda t: -stats.norm.logcdf(signs * (t[0] - t[1] * z)).sum(), [0, 0]
    )
    assert_allclose(result.distribution[1].params, probit.x, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("shared", [(), "params"])
def test_a_path_of_twenty_steps(shared):
    x = np.random.default_rng(0).normal(0, 0.01, (2000, 20))
    for i in range(1, 20):
        x[:, i] = 0.8 * x[:, i - 1] + 0.6 * x[:, i]
    model = pu.Normal(0, 1), *(pu.Conditional(step, on=i, params=(0.0, 1.0)) for i in range(19))
    result = pu.fit(model, x, shared=shared, progress=False)
    steps = [19] if shared else range(1, 20)
    truth = {f"[{i}].params[{k}]": v for i in steps for k, v in enumerate([0.8, 0.006])}
    assert_within_errors(result, truth)
    before = x[:, :-1] if shared else x[:, 18]  # the error of a least-squares slope
    expected = 0.006 / np.linalg.norm(before)
    assert result.standard_errors["[19].params[0]"] == pytest.approx(expected, rel=0.05)


def test_independent_variables_past_the_limit_of_a_table():
    data = np.random.default_rng(0).binomial(7, np.linspace(0.2, 0.8, 10), (50, 10))
    result = pu.fit((pu.Binomial(7, 0.5),) * 10, data, (pu.Grid.integers(3),) * 10)
    assert_allclose([each.p for each in result.distribution], data.mean(axis=0) / 7, atol=1e-4)


@pytest.mark.slow
def test_parents_in_descending_order_and_a_function_that_needs_their_values():
    def mean(second, first, a, b):
        return pu.Normal(a * first if second else b + 0 * jnp.asarray(first), 1)

    rng = np.random.default_rng(0)
    first, second = rng.integers(0, 3, 400), rng.integers(0, 2, 400)
    y = np.where(second, 2 * first, -1) + rng.normal(size=400)
    last = pu.Conditional(mean, on=(1, 0), params=(1.0, 0.0))
    model = pu.Categorical([1, 1, 1]), pu.Binomial(1, 0.5), last
    grids = *GRIDS[:1], pu.Grid.integers(1), pu.Grid.between(-8, 12, 7)
    result = pu.fit(model, np.column_stack([first, second, y]), grids, frozen=["[0]", "[1]"])
    slope = (first * y) @ second / (first**2 @ second)
    assert_allclose(result.distribution[2].params, [slope, y[second == 0].mean()], atol=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"infidelity": 0.1}, "then compress the result"),
        ({"shared": "p"}, "two or more trained parameters"),
        ({"shared": "nu"}, r"shared must name parameters.*\[0\].p, \[1\].params\[0\]"),
        ({"data": [[0, 3], [1, 1]]}, "possible under initial in column 1, but 1 of 2"),
        ({"data": [[0, 0.5], [1, 1]]}, "samples in column 1 are not"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        pu.fit(**{"initial": TABLES, "data": PAIRS, "grid": GRIDS} | arguments)
