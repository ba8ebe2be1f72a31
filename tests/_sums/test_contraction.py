"""Expectations of sums without a table, against convolutions, tables and closed forms."""

import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import portfolios
import pytest
from jax.scipy.special import ndtr
from numpy.testing import assert_allclose
from portfolios import BIT, borrower
from scipy import stats
from settings import precision

import pl_upsample as pu
from pl_upsample._sources.convert import source_of
from pl_upsample._sums import alike, contraction
from pl_upsample._sums.rows import rows_of

slow = pytest.mark.slow


def excess(s):
    return jnp.maximum(s - 20.5, 0)


def by_convolution(exposures, defaults):
    p = portfolios.convolved(exposures, defaults)
    return p @ np.maximum(np.arange(len(p)) - 20.5, 0)


def by_contraction(exposures, defaults, n_bits=None):
    payoff = pu.SumPayoff(jnp.append(0, exposures), excess, n_bits=n_bits)
    return pu.expectation(payoff, portfolios.model(defaults), portfolios.grids(len(defaults)))


def test_it_is_called_like_any_payoff():
    payoff = pickle.loads(pickle.dumps(pu.SumPayoff([2, np.square, -1.5], np.negative, n_bits=3)))
    assert_allclose(payoff(np.array([1, 2]), 3, 0.5), [-10.25, -12.25])
    assert payoff.terms == (2, np.square, -1.5)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (([],), TypeError, "terms must list one number or one function"),
        ((3.0,), TypeError, "terms must list"),
        ((jnp.exp,), TypeError, "terms must list"),
        (({0: 1},), TypeError, "terms must list"),
        (([1, [2, 3]],), TypeError, "terms must list"),
        ((np.ones((2, 2)),), TypeError, "terms must list"),
        (([1, "a"],), TypeError, "terms must be real"),
        (([1, np.nan],), ValueError, r"terms\[1\] is nan"),
        (([1], 3), TypeError, "function must be a function"),
    ],
)
def test_bad_terms(arguments, error, message):
    with pytest.raises(error, match=message):
        pu.SumPayoff(*arguments)


@pytest.mark.parametrize(
    ("payoff", "error", "message"),
    [
        (pu.SumPayoff([1]), ValueError, "each of the 2 variables, but has 1"),
        (pu.SumPayoff([1], n_bits=4), ValueError, "each of the 2 variables, but has 1"),
        (pu.SumPayoff([1, jnp.log], n_bits=4), ValueError, r"terms\[1\] must be finite"),
        (pu.SumPayoff([1, 1], jnp.log, n_bits=4), ValueError, "function must be finite"),
        (pu.SumPayoff([1, 1], lambda s: max(s, 0), n_bits=4), TypeError, "jnp.maximum"),
    ],
)
def test_bad_payoffs(payoff, error, message):
    with pytest.raises(error, match=message):
        pu.expectation(payoff, (pu.Binomial(1, 0.5),) * 2, (BIT, BIT))


@slow
def test_a_hundred_borrowers():
    exposures, defaults = portfolios.book(100)
    both = jax.value_and_grad(functools.partial(by_contraction, n_bits=10), (0, 1))
    value, (by_exposure, by_default) = jax.jit(both)(exposures, defaults)
    assert value == pytest.approx(by_convolution(exposures, defaults), rel=1e-12)
    step = 1e-6 * (np.arange(100) == 37)
    ends = [by_convolution(exposures, defaults + side * step) for side in (-1, 1)]
    assert by_default[37] == pytest.approx(np.diff(ends)[0] / 2e-6, rel=1e-6)
    p = portfolios.convolved(exposures, defaults)
    assert by_exposure @ exposures == pytest.approx(p[21:] @ np.arange(21, len(p)), rel=1e-12)


@slow
def test_a_thousand_borrowers_in_float32():
    exposures, defaults = 1 + np.arange(1000) % 2.0, np.linspace(0.01, 0.15, 1000)
    with precision(False):
        value = by_contraction(jnp.array(exposures), defaults)
    assert value == pytest.approx(by_convolution(exposures, defaults), rel=1e-4)


def coin(*values):
    *parents, t = values
    return pu.Binomial(1, (t + sum((k + 1) * x for k, x in enumerate(parents))) / 9)


def by_enumeration(parents, t, scale):
    """For a Binomial(3, t), a Binomial(1, 0.6) and then coins."""
    x = np.indices([4, *[2] * (len(parents) + 1)])
    p = stats.binom.pmf(x[0], 3, t) * stats.binom.pmf(x[1], 1, 0.6)
    for k, on in enumerate(parents):
        chance = (t * k / 5 + sum((j + 1) * x[i] for j, i in enumerate(on))) / 9
        p = p * stats.binom.pmf(x[k + 2], 1, chance)
    total = scale * x[0] ** 2 + sum((scale * (k % 2) + k) * each for k, each in enumerate(x[1:]))
    return (p * np.cos(total)).sum()


NETWORKS = {
    "tangle": [(1, 0), (2, 1), (2, 3), (0, 4)],
    "pairs": [(0,), (2,), (0,), (4,), (0,), (6,), (0,), (8,)],
}


@slow
@pytest.mark.parametrize("name", NETWORKS)
def test_any_network_gives_the_value_and_slope_of_an_enumeration(name):
    parents = NETWORKS[name]

    def value(t, scale):
        later = [pu.Conditional(coin, on=on, params=(t * k / 5,)) for k, on in enumerate(parents)]
        weights = [scale * (k % 2) + k for k in range(len(parents) + 1)]
        payoff = pu.SumPayoff([lambda k: scale * k**2, *weights], jnp.cos, n_bits=6)
        grids = pu.Grid.integers(2), *[BIT] * len(weights)
        return pu.expectation(payoff, (pu.Binomial(3, t), pu.Binomial(1, 0.6), *later), grids)

    found = jax.jit(lambda *at: jax.jvp(value, at, (1.0, 1.0)))(0.4, 1.0)
    low, middle, high = (by_enumeration(parents, 0.4 + h, 1 + h) for h in (-1e-6, 0, 1e-6))
    assert found[0] == pytest.approx(middle, abs=1e-13)
    assert found[1] == pytest.approx((high - low) / 2e-6, abs=1e-8)


def test_a_batch_with_certain_outcomes_keeps_their_slopes():
    def value(p):
        model = pu.Binomial(1, p + jnp.array([0.0, 0.5])), pu.Binomial(1, 1.0)
        return pu.expectation(pu.SumPayoff([2, 1], jnp.square, n_bits=2), model, (BIT, BIT))

    assert_allclose(jax.jit(lambda p: jax.jvp(value, [p], [1.0]))(0.0), [[1, 5], [8, 8]])


@slow
def test_a_long_run_that_is_recomputed_has_the_same_slopes(monkeypatch):
    monkeypatch.setattr(contraction, "_MOST_SAVED", 1)

    def second_moment(p):
        model = [pu.Binomial(1, each) for each in p]
        return pu.expectation(pu.SumPayoff([1] * 23, jnp.square), model, [BIT] * 23)

    p = np.linspace(0.1, 0.9, 23)
    assert_allclose(jax.jit(jax.grad(second_moment))(p), 1 - 2 * p + 2 * p.sum(), rtol=1e-12)


def test_rounding_leaves_the_mean_and_little_else():
    weights, model = np.sqrt(np.arange(2, 42)), [pu.Binomial(1, 0.3)] * 40

    def error(function, exact, n_bits):
        payoff = pu.SumPayoff(weights, function, n_bits=n_bits)
        return abs(pu.expectation(payoff, model, [BIT] * 40) / exact - 1)

    assert error(None, 0.3 * weights.sum(), 6) < 1e-12
    exact = np.prod(0.7 + 0.3 * np.exp(weights / 20))
    errors = [error(lambda s: jnp.exp(s / 20), exact, n_bits) for n_bits in (6, 10)]
    assert errors[1] < errors[0] / 100 < 1e-4


@slow
def test_an_asian_option_of_fifty_steps():
    times = np.arange(1, 51) / 50
    grids = [pu.Grid(7, np.log(100) + 0.03 * t, 2.0 * t**0.5, log=True) for t in times]

    def price(volatility, term, function):
        def following(price):
            drift = (0.05 - volatility**2 / 2) / 50
            return pu.LogNormal(jnp.log(price) + drift, volatility / 50**0.5)

        path = (following(100.0), *(pu.Conditional(following, on=i) for i in range(49)))
        return pu.expectation(pu.SumPayoff([term] * 50, function), path, grids)

    def closed_form(volatility):
        mean = np.log(100) + (0.05 - volatility**2 / 2) * times.mean()
        spread = volatility * np.minimum.outer(times, times).mean() ** 0.5
        d = (mean - np.log(100)) / spread
        return jnp.exp(mean + spread**2 / 2) * ndtr(d + spread) - 100 * ndtr(d)

    geometric = jnp.log, lambda s: jnp.maximum(jnp.exp(s / 50) - 100, 0)
    found = jax.value_and_grad(price)(0.2, *geometric)
    assert_allclose(found, jax.value_and_grad(closed_form)(0.2), rtol=1e-3)

    steps = np.random.default_rng(0).normal(0.03 / 50, 0.2 / 50**0.5, (200_000, 50))
    logs = np.log(100) + steps.cumsum(axis=1)
    means = np.exp(logs).mean(axis=1), np.exp(logs.mean(axis=1))
    gaps = np.maximum(means[0] - 100, 0) - np.maximum(means[1] - 100, 0)
    arithmetic = price(0.2, 1 / 50, lambda s: jnp.maximum(s - 100, 0))
    assert arithmetic == pytest.approx(float(closed_form(0.2)) + gaps.mean(), rel=1e-3)


def test_a_model_that_is_too_entangled_is_refused_before_any_function_runs():
    def never(*_):
        raise AssertionError

    links = [(i, j) for i in range(8) for j in range(i)]
    model = [*[pu.Normal(0, 1)] * 8, *(pu.Conditional(never, on=link) for link in links)]
    grids = [*[pu.Grid(4, 0.0, 8.0)] * 8, *[BIT] * len(links)]
    with pytest.raises(ValueError, match=r"variables 0, 1, 2, 3, 4, 5, 6, 7 are needed"):
        pu.expectation(pu.SumPayoff([0] * 8 + [1] * len(links)), model, grids)


@slow
def test_sectors_may_be_listed_before_all_their_borrowers():
    sectors = [pu.Conditional(lambda z: pu.Binomial(7, 0.2 + 0.5 * z), on=0)] * 10
    firms = [pu.Conditional(lambda k: pu.Binomial(1, k / 10), on=1 + i % 10) for i in range(40)]
    grids = [BIT, *[pu.Grid.integers(3)] * 10, *[BIT] * 40]
    found = pu.expectation(
        pu.SumPayoff([0] * 11 + [2] * 40), (pu.Binomial(1, 0.5), *sectors, *firms), grids
    )
    assert found == pytest.approx(80 * 0.7 * 0.45)


@slow
def test_a_second_derivative_in_the_terms_is_refused_and_a_mixed_one_is_right():
    def value(w, p):
        payoff = pu.SumPayoff([w, 1], jnp.square, n_bits=2)
        return pu.expectation(payoff, (pu.Binomial(1, p), pu.Binomial(1, 0.5)), (BIT, BIT))

    assert jax.jit(jax.grad(jax.grad(value), 1))(1.0, 0.3) == pytest.approx(3)
    with pytest.raises(NotImplementedError, match="only once"):
        jax.grad(jax.grad(value))(1.0, 0.3)


P = np.array([0.1, 0.2, 0.3])


def closing_over(p):
    return lambda z: borrower(z, p)


# Functions for the default probabilities P, and whether they can run together.
STYLES = {
    "default": ([lambda z, p=p: borrower(z, p) for p in P], True),
    "closure": ([*map(closing_over, P)], True),
    "partial": ([functools.partial(borrower, p=p) for p in P], True),
    "index": ([lambda z, i=i: borrower(z, jnp.asarray(P)[i]) for i in range(3)], True),
    "power": ([lambda z, k=k: borrower(z, k * 10**-k * 10 ** (k - 1)) for k in (1, 2, 3)], True),
    "both": (
        [lambda z, i=i: borrower(z, jnp.asarray(P)[i] * 2**-i * 2**i) for i in range(3)],
        False,
    ),
    "scipy": ([lambda z, p=p: borrower(z, stats.uniform.cdf(p)) for p in P], False),
    "untraceable": ([lambda z, p=p: borrower(float(z), p) for p in P], None),
}


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.slow
def test_functions_that_differ_in_their_numbers_keep_their_own(style):
    functions, together = STYLES[style]
    model = (pu.Normal(0, 1), *(pu.Conditional(each, on=0) for each in functions))
    rows = rows_of(source_of(model, portfolios.grids(3)))
    found = np.asarray(rows.flat)[rows.starts[1:] + 1 + 2 * np.arange(16)[:, None]]
    assert_allclose(found, portfolios.given(P)[1], rtol=1e-11)
    if together is not None:
        left = alike.in_groups(lambda each: each(0.5).p, dict(enumerate(functions)))[1]
        assert (not left) == together


def test_a_fault_in_one_row_of_one_variable_is_named():
    model = [pu.Binomial(1, 0.5)]
    model += [pu.Conditional(lambda k, p=p: pu.Binomial(1, p + k / 2), on=0) for p in (0.1, 0.7)]
    with pytest.raises(ValueError, match=r"entry 2 in every row, .* parents are 1: p must lie"):
        pu.expectation(pu.SumPayoff([0, 1, 1], n_bits=2), model, [BIT] * 3)


@slow
def test_one_bad_window_among_many_causes_a_warning():
    model = [pu.Normal(0, 3 if k == 4 else 0.5) for k in range(7)]
    with pytest.warns(pu.GridWarning):
        pu.expectation(pu.SumPayoff([1] * 7), model, [pu.Grid.between(-2, 2, 4)] * 7)


@slow
def test_a_joint_distribution_is_one_block():
    pair = pu.MultivariateNormal([0.4, 0.0], [[1.0, 0.5], [0.5, 1.0]])
    axes = (pu.Grid.between(-4, 3, 3),) * 2
    found = pu.expectation(pu.SumPayoff([1, jnp.square], jnp.cos, n_bits=6), pair, axes)
    x, y = np.meshgrid(*[np.arange(-4, 4)] * 2, indexing="ij")
    expected = pu.probabilities(pair, axes) @ np.cos(x + y**2).ravel()
    assert_allclose(found, expected, atol=1e-12)


def test_a_state_vector_is_refused_past_a_table():
    with pytest.raises(ValueError, match="Leave out device and shots"):
        pu.expectation(pu.SumPayoff([1] * 30), [pu.Binomial(1, 0.5)] * 30, [BIT] * 30, shots=10)


@slow
def test_a_tensor_network_runs_the_whole_oracle_past_a_table():
    pytest.importorskip("quimb")
    payoff = pu.SumPayoff([1, 0] * 7 + [0] * 12, jnp.square)
    device = qp.device("default.tensor", wires=30, max_bond_dim=32, cutoff=1e-14)
    found = pu.expectation(payoff, [pu.Binomial(1, 0.25)] * 26, [BIT] * 26, device=device)
    assert found == pytest.approx(7 * 0.25 * 0.75 + 1.75**2)


@slow
def test_a_noisy_device_runs_the_adders_where_they_are_cheaper():
    device = qp.noise.insert(qp.device("default.qubit", wires=12), qp.RZ, 0.0, position="end")
    model, payoff = [pu.Binomial(1, 0.25)] * 7, pu.SumPayoff([1] * 7, jnp.square)
    with qp.Tracker(device) as tracker:
        found = pu.expectation(payoff, model, [BIT] * 7, device=device)
    assert found == pytest.approx(7 * 0.25 * 0.75 + 1.75**2)
    assert tracker.history["resources"][0].gate_types["CNOT"] < 60
