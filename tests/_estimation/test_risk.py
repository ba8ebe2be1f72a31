"""Risk measures, against convolutions, closed forms and Qiskit Finance's tutorial."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import portfolios
import pytest
from numpy.testing import assert_allclose
from portfolios import BIT
from scipy import stats
from settings import precision

import pl_upsample as pu

slow = pytest.mark.slow


def of_book(exposures, defaults, level=0.95, n_bits=None):
    loss = pu.SumPayoff(jnp.append(0, exposures), n_bits=n_bits)
    return pu.risk(loss, portfolios.model(defaults), portfolios.grids(len(defaults)), level=level)


def convolved(exposures, defaults, level=0.95):
    p = portfolios.convolved(exposures, defaults)
    return np.array(portfolios.measures(np.arange(len(p)), p, level))


@pytest.mark.parametrize("level", [0.01, 0.95, 0.999])
def test_a_hundred_borrowers_agree_with_a_convolution(level):
    book = portfolios.book(100)
    assert_allclose(of_book(*book, level), convolved(*book, level), rtol=1e-11)


@slow
def test_float32_keeps_the_far_tail():
    book = portfolios.book(100)
    with precision(False):
        found = np.array(of_book(*book, 0.999))
    assert_allclose(found, convolved(*book, 0.999), rtol=1e-4)


@slow
def test_the_two_borrowers_of_qiskit_finance():
    """Its "CVaR" of 3 is the mean loss above the value at risk, and so leaves out the atom."""

    def borrower(z, p, rho):
        return pu.Binomial(1, jax.scipy.special.ndtr((p - rho**0.5 * z) / (1 - rho) ** 0.5))

    firms = [(stats.norm.ppf(0.15), 0.1), (stats.norm.ppf(0.25), 0.05)]
    model = (pu.Normal(0, 1), *(pu.Conditional(borrower, on=0, params=each) for each in firms))
    grids = portfolios.grids(2)
    both = stats.multivariate_normal.cdf(
        [firms[0][0], firms[1][0]], cov=np.eye(2) + (1 - np.eye(2)) * 0.005**0.5
    )
    found = pu.risk(pu.SumPayoff([0, 1, 2], n_bits=2), model, grids)
    assert_allclose(found, [0.65, 2, 2 + both / 0.05], rtol=1e-4)


@pytest.mark.parametrize(("p", "expected"), [(0.05, 0), (0.0500001, 1), (0.0, 0), (1.0, 1)])
def test_a_level_that_is_just_reached(p, expected):
    found = pu.risk(lambda k: k, pu.Binomial(1, p), BIT)
    assert_allclose(found, [p, expected, min(1, p / 0.05)], atol=1e-12)


def test_a_loss_that_falls_and_has_ties_in_a_batch():
    loss, grid = lambda k: abs(k - 5) / 10, pu.Grid.integers(3)
    found = pu.risk(loss, pu.Binomial(7, np.array([0.4, 0.8])), grid, level=0.7)
    for row, p in zip(np.transpose(found), (0.4, 0.8), strict=True):
        k = np.arange(8)
        assert_allclose(row, portfolios.measures(loss(k), stats.binom.pmf(k, 7, p), 0.7))


@slow
def test_contributions_and_slopes_in_the_model():
    exposures, defaults = portfolios.book(20)
    slopes = jax.jit(jax.jacfwd(lambda *book: of_book(*book, n_bits=7), (0, 1)))(
        exposures, defaults
    )
    measures = convolved(exposures, defaults)
    assert_allclose([each[0] @ exposures for each in slopes], measures, rtol=1e-10)

    # Borrower 13's share of the tail, from the others' loss in each state of the factor.
    weights, chances = portfolios.given(defaults)
    others = np.delete(exposures, 13), np.delete(chances, 13, axis=1)
    with_default = np.zeros(111)
    for weight, own, rest in zip(weights, chances[:, 13], others[1], strict=True):
        p = portfolios.of_independent(others[0], rest)
        with_default[int(exposures[13]) :] += weight * own * p
    p, v = portfolios.convolved(exposures, defaults), int(measures[1])
    at_quantile = with_default[v] / p[v]
    in_tail = with_default[v + 1 :].sum() + (p[: v + 1].sum() - 0.95) * at_quantile
    assert slopes.value_at_risk[0][13] == pytest.approx(at_quantile, rel=1e-10)
    assert slopes.expected_shortfall[0][13] == pytest.approx(in_tail / 0.05, rel=1e-10)

    def smooth(shift):
        p = portfolios.convolved(exposures, defaults + shift * (np.arange(20) == 13))
        mean, _, shortfall = portfolios.measures(np.arange(111), p, 0.95)
        return np.array([mean, np.interp(0.95, p.cumsum(), np.arange(111)), shortfall])

    expected = (smooth(1e-6) - smooth(-1e-6)) / 2e-6
    assert_allclose([each[1][13] for each in slopes], expected, rtol=1e-5)


def test_a_discrete_model_has_a_flat_value_at_risk():
    def measures(p):
        return pu.risk(lambda k: k, pu.Binomial(3, p), pu.Grid.integers(2), level=0.9)

    assert_allclose(jax.jacfwd(measures)(0.3), [3, 0, 3 * 0.3**2 / 0.1], atol=1e-12)


Z = stats.norm.ppf(0.95)


@pytest.mark.parametrize(
    ("weights", "qubits"),
    [([1.0], 9), ([1.0, 1.0], 9), ([1.0, 0.7183], 7), ([1.0, 0.7183, -2.2, 0.31, 1.4], 6)],
    ids=["one", "regular", "irregular", "contracted"],
)
@slow
def test_normal_variables_give_the_closed_forms_and_their_slopes(weights, qubits):
    weights, grids = np.array(weights), [pu.Grid(qubits, 0.0, 12.0)] * len(weights)

    def by_grid(mu, sigma, w):
        loss = pu.SumPayoff(w, n_bits=11 if len(w) > 2 else None)
        return jnp.stack(pu.risk(loss, [pu.Normal(mu, sigma)] * len(w), grids))

    def closed_form(mu, sigma, w):
        factors = jnp.array([0, Z, stats.norm.pdf(Z) / 0.05])
        return mu * w.sum() + sigma * jnp.linalg.norm(w) * factors

    at = 0.1, 0.9, weights
    slopes, values = jax.jit(jax.jacfwd(lambda *at: (by_grid(*at),) * 2, (0, 1, 2), True))(*at)
    assert_allclose(values, closed_form(*at), rtol=0.02)
    for found, expected in zip(slopes, jax.jacfwd(closed_form, (0, 1, 2))(*at), strict=True):
        assert_allclose(found, expected, rtol=0.03, atol=0.01)


@slow
@pytest.mark.parametrize("library", ["torch", "autograd"])
def test_exposures_and_the_model_may_be_tensors(library):
    def shortfall(w, p):
        model = (pu.Binomial(1, p), pu.Binomial(1, 0.2))
        return pu.risk(pu.SumPayoff(w, n_bits=2), model, (BIT, BIT)).expected_shortfall

    if library == "torch":
        torch = pytest.importorskip("torch")
        at = [torch.tensor(each, requires_grad=True) for each in ([1.0, 2.0], 0.1)]
        slopes = torch.autograd.grad(shortfall(*at), at)
    else:
        slopes = qp.grad(shortfall)(qp.numpy.array([1.0, 2.0]), qp.numpy.array(0.1))
    assert_allclose(np.hstack(slopes), [0.4, 1, 4], rtol=1e-6)


@pytest.mark.parametrize("level", [0, 1, 95, np.nan])
def test_a_bad_level(level):
    with pytest.raises(ValueError, match="level must lie between 0 and 1"):
        pu.risk(lambda k: k, pu.Binomial(1, 0.5), BIT, level=level)


def test_bad_traced_values_give_nan():
    found = jax.jit(lambda p: pu.risk(lambda k: k, pu.Binomial(1, p), BIT))(1.5)
    assert np.isnan(found).all()
