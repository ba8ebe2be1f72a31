import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import CALL, FAMILIES, log_table, points, table
from scipy import special, stats
from settings import precision

import pl_upsample as pu

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(outside the window|too coarse):pl_upsample.GridWarning"
)

GRID = pu.Grid(4, 0.5, 10.0, 0.03)
SCALES = [0.05, 0.3, 1.0, 2.85, 2.95, 10.0, 30.0]  # from 1/200 to 3 widths
SMALLEST = 1e-300


@pytest.mark.parametrize(
    ("family", "shape"),
    [("normal", ()), ("laplace", ()), ("cauchy", ())]
    + [("student", (nu,)) for nu in (1, 1.3, 2, 3.4, 10, 45, 200)],
)
def test_wrapped_families_match_an_independent_sum(family, shape):
    ours, theirs = FAMILIES[family]
    for arguments in itertools.product([0.7, -23.4], SCALES):
        expected = table(theirs(*shape, *arguments), GRID, 5000)
        found = pu.probabilities(ours(*shape, *arguments), GRID)
        assert_allclose(found, expected, rtol=1e-10, atol=SMALLEST)


@pytest.mark.filterwarnings("ignore:.*steep edge:pl_upsample.GridWarning")
@pytest.mark.parametrize(
    ("mu", "sigma"), [(0.5, 0.03), (0, 0.5), (1, 1), (1, 1.5), (4, 0.01), (4.5, 0.3), (0, 2.5)]
)
def test_wrapped_lognormal_on_a_linear_grid(mu, sigma):
    ours, theirs = (family(mu, sigma) for family in FAMILIES["lognormal"])
    assert_allclose(pu.probabilities(ours, GRID), table(theirs, GRID), rtol=1e-10, atol=SMALLEST)


def test_heavy_tails_match_mpmath():
    def wrapped(x):
        def pair(j):
            return sum((1 + ((x + side * 10 * j) / 2) ** 2 / 1.5) ** -1.25 for side in (1, -1))

        return float(pair(0) / 2 + mpmath.nsum(pair, [1, mpmath.inf], method="e"))

    expected = np.array([wrapped(mpmath.mpf(x)) for x in points(2, 0.0, 10.0)])
    found = pu.probabilities(pu.StudentT(1.5, 0, 2), pu.Grid(2, 0.0, 10.0))
    assert_allclose(found, expected / expected.sum(), rtol=1e-11)


@pytest.mark.parametrize("tails", ["wrap", "truncate"])
def test_mixture_weighs_normalised_densities(tails):
    grid = pu.Grid(5, 0.5, 10.0, tails=tails)
    arguments = [(0, 4), (1, 2), (-1, 0.5), (70, 2, 1), (0.2, 0.5)]
    ours, theirs = zip(
        *((a(*args), b(*args)) for (a, b), args in zip(FAMILIES.values(), arguments, strict=True)),
        strict=True,
    )
    weights = [1, 2, 3, 4, 5]
    expected = np.dot(weights, [np.exp(log_table(frozen, grid)) for frozen in theirs])
    nested = pu.Mixture([3, 12], [pu.Mixture([1, 2], ours[:2]), pu.Mixture([3, 4, 5], ours[2:])])
    for mixture in (pu.Mixture(weights, ours), nested):
        assert_allclose(pu.probabilities(mixture, grid), expected / expected.sum(), rtol=1e-10)


@pytest.mark.parametrize("tails", ["wrap", "truncate"])
def test_mixture_normalises_a_density(tails):
    grid, other = pu.Grid(5, 0.0, 8.0, tails=tails), pu.Laplace(-1, 0.5)
    loose = pu.Density(lambda x: 7 - (x - 2) ** 2 / 8)
    assert_allclose(
        pu.probabilities(pu.Mixture([1, 2], [loose, other]), grid),
        pu.probabilities(pu.Mixture([1, 2], [pu.Normal(2, 2), other]), grid),
        rtol=1e-10,
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_truncation_samples_the_density(family):
    arguments = (3, 0.4, 1.2) if family == "student" else (0.4, 1.2)
    ours, theirs = (make(*arguments) for make in FAMILIES[family])
    grid = pu.Grid(5, 1.0, 9.0, 0.01, tails="truncate")
    assert_allclose(pu.probabilities(ours, grid), table(theirs, grid), rtol=1e-12)


def test_qiskit_finance_call_tutorial():
    payoff, spot, grid = CALL
    p = pu.probabilities(spot, grid)
    expected = [0.0004537375, 0.0229312301, 0.1668176334, 0.3397753096]
    expected += [0.2893653136, 0.1331002117, 0.0392237956, 0.0083327685]
    assert_allclose(p, expected, rtol=0, atol=1e-10)
    assert p @ payoff(grid.points) == pytest.approx(0.1622760935, abs=1e-10)
    assert p @ (grid.points >= 1.896) == pytest.approx(0.8098, abs=5e-5)


def test_pennylane_monte_carlo_example():
    grid = pu.Grid.between(-np.pi, np.pi, 5)
    value = pu.probabilities(pu.Normal(0, 1), grid) @ jnp.sin(grid.points) ** 2
    assert value == pytest.approx(0.4326429718, abs=1e-10)


@pytest.mark.parametrize("tails", ["wrap", "truncate"])
@pytest.mark.parametrize(
    "distribution",
    [
        pu.LogNormal(0.3, 0.8),
        stats.lognorm(0.8, scale=np.exp(0.3)),
        pu.Density(lambda y: -((jnp.log(y) - 0.3) ** 2) / 1.28 - jnp.log(y)),
        pu.Normal(0.3, 0.8),
        stats.norm(0.3, 0.8),
        pu.Density(lambda x: -((x - 0.3) ** 2) / 1.28),
    ],
)
def test_on_a_log_grid_positive_variables_are_y_and_others_are_log_y(distribution, tails):
    expected = table(stats.norm(0.3, 0.8), pu.Grid(4, 0.0, 4.0, tails=tails), 5)
    found = pu.probabilities(distribution, pu.Grid(4, 0.0, 4.0, tails=tails, log=True))
    assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize(("trials", "n"), [(0, 1), (7, 3), (10, 4), (64, 7), (1000, 10)])
def test_binomial(trials, n):
    for p in (0, 0.001, 0.37, 1):
        found = pu.probabilities(pu.Binomial(trials, p), pu.Grid.integers(n))
        assert_allclose(found, stats.binom.pmf(range(2**n), trials, p), rtol=1e-10, atol=1e-290)


def test_discrete_distributions_find_the_integers_of_any_grid():
    halves = pu.probabilities(pu.Binomial(2, 0.5), pu.Grid.between(-1, 2.5, 3))
    assert_allclose(halves, [0, 0, 0.25, 0, 0.5, 0, 0.25, 0])
    mixed = pu.Mixture([1, 3], [pu.Binomial(3, 0.2), stats.randint(2, 4)])
    expected = stats.binom.pmf(range(4), 3, 0.2) / 4 + np.array([0, 0, 3, 3]) / 8
    assert_allclose(pu.probabilities(mixed, pu.Grid.integers(2)), expected)


@pytest.mark.parametrize(
    ("log_pdf", "frozen"),
    [
        (lambda x: -jnp.log1p(x**2), stats.cauchy()),
        (lambda x: -0.75 * jnp.log1p(2 * x**2), stats.t(0.5)),
        (lambda x: -((x / 40) ** 2) / 2, stats.norm(0, 40)),
        (lambda x: -((x - 1003) ** 2) / 2, stats.norm(1003)),
        (lambda x: -x - jnp.exp(-x), stats.gumbel_r()),
        (lambda x: jnp.where(x > 0, 2 * jnp.log(x) - x, -jnp.inf), stats.gamma(3)),
        (lambda x: jax.lax.cond(x > 0, lambda: -x, lambda: x), stats.laplace()),
        (lambda x: row_sums(x[:, None]), stats.norm()),
    ],
)
def test_wrapped_density(log_pdf, frozen):
    assert_allclose(pu.probabilities(pu.Density(log_pdf), GRID), table(frozen, GRID), rtol=1e-9)


def row_sums(column):
    return jnp.sum(-(column**2) / 2, axis=1)


@pytest.mark.parametrize(
    "log_pdf",
    [
        jnp.zeros_like,
        lambda x: -0.5 * jnp.log1p(x**2),
        lambda x: jnp.logaddexp(-(x**2), -abs(x - 400)),
    ],
    ids=["flat", "no finite mass", "a kink far away"],
)
def test_a_wrapped_sum_that_has_not_converged_says_so(log_pdf):
    with pytest.warns(pu.GridWarning, match="has not converged"):
        pu.probabilities(pu.Density(log_pdf), GRID)
    traced = jax.jit(lambda c: pu.probabilities(pu.Density(lambda x: c * log_pdf(x)), GRID))
    assert np.isnan(traced(1.0)).all()


@pytest.mark.parametrize(
    "make",
    [
        lambda s: pu.Normal(0.3, s),
        lambda s: pu.StudentT(s, s / 3, 1.0),
        lambda s: pu.LogNormal(0.0, s / 5),
        lambda s: pu.Mixture(jnp.stack([s, 1 + 0 * s], -1), [pu.Cauchy(0, s), pu.Laplace(1, 1)]),
        lambda s: pu.Density(lambda x, s: -(abs(x / s) ** 3), s),
    ],
)
@pytest.mark.slow
def test_a_batch_and_vmap_match_a_loop(make):
    values = jnp.array([0.5, 2.0, 6.0])
    expected = [pu.probabilities(make(value), GRID) for value in values]
    assert_allclose(pu.probabilities(make(values), GRID), expected, rtol=1e-12)
    assert_allclose(jax.vmap(lambda s: pu.probabilities(make(s), GRID))(values), expected, 1e-12)


def test_a_density_sees_the_current_value_of_what_it_closes_over():
    state = {"mu": 0.0}
    density = pu.Density(lambda x: -((x - state["mu"]) ** 2) / 2)
    for state["mu"] in (0.0, 1.0):
        assert_allclose(pu.probabilities(density, GRID), table(stats.norm(state["mu"]), GRID, 3))


@pytest.mark.slow
def test_large_tables_are_summed_in_parts():
    grid = pu.Grid(19, 0.0, 6.0)
    found = pu.probabilities(pu.Density(lambda x: -jnp.log1p(x**2)), grid)
    x = 2 * np.pi * points(19, 0.0, 1.0)
    assert_allclose(found, special.softmax(-np.log(np.cosh(np.pi / 3) - np.cos(x))), rtol=1e-10)


@pytest.mark.parametrize("family", FAMILIES)
def test_float32(family):
    arguments = (3, 0.4, 0.8) if family == "student" else (0.4, 0.8)
    ours, theirs = FAMILIES[family]
    with precision(x64=False), jax.numpy_rank_promotion("raise"):
        found = pu.probabilities(ours(*arguments), GRID)
    assert found.dtype == np.float32
    assert_allclose(found, table(theirs(*arguments), GRID), rtol=5e-5)


@pytest.mark.slow
def test_float32_keeps_its_digits_far_from_zero_and_for_many_trials():
    with precision(x64=False):
        far = pu.probabilities(pu.Normal(4096, 0.01), pu.Grid(5, 4096.0, 0.1))
        many = pu.probabilities(pu.Binomial(10**6, 0.25), pu.Grid.integers(20))
    assert_allclose(far, table(stats.norm(0, 0.01), pu.Grid(5, 0.0, 0.1), 2), rtol=1e-5)
    assert_allclose(many, stats.binom.pmf(range(2**20), 10**6, 0.25), rtol=1e-3, atol=1e-12)
