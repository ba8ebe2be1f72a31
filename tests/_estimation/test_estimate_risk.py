"""``estimate_risk`` against a convolution in NumPy."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from jax.scipy.stats import norm
from scipy import stats

import pl_upsample as pu
from pl_upsample._estimation import problem, schedule

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BIT = pu.Grid.integers(1)
EMULATED = {"max_minutes": 1e-9}


def convolved(exposures, chances):
    """The probability of each integer loss."""
    each = (np.r_[1 - p, np.zeros(e - 1), p] for e, p in zip(exposures, chances, strict=True))
    return functools.reduce(np.convolve, each)


def measures(p, level, losses=None):
    """The shortfall is the mean over the worst 1 - level of the mass, with an atom split."""
    losses, below = np.arange(len(p)) if losses is None else losses, np.cumsum(p)
    worst = np.diff(np.maximum(below, level), prepend=level)
    return p @ losses, losses[np.argmax(below >= level)], worst @ losses / (1 - level)


def holds(found, truths, epsilon):
    assert all(np.ptp(each.interval) <= 2 * epsilon * (1 + 1e-9) for each in found)
    pairs = zip(found, truths, strict=True)
    return all(f.interval[0] - 1e-9 <= truth <= f.interval[1] + 1e-9 for f, truth in pairs)


def book(exposures, chances):
    defaults = tuple(pu.Binomial(1, p) for p in chances)
    return pu.SumPayoff(exposures), defaults, (BIT,) * len(defaults)


@pytest.fixture
def _one_contraction(monkeypatch):
    """For tests that estimate one model with many seeds."""
    made, of = [], problem.Summed.of

    def once(payoff, source):
        if not made:
            made.append(of(payoff, source))
        return made[0]

    monkeypatch.setattr(problem.Summed, "of", once)
    monkeypatch.setattr(problem.Summed, "cnots", lambda *_: 1)
    monkeypatch.setattr(problem._OnSum, "grid_error", lambda _: 0.0)


RNG = np.random.default_rng(0)
THIRTY = RNG.integers(1, 11, 30), RNG.uniform(0.01, 0.1, 30)


@pytest.mark.usefixtures("_one_contraction")
@pytest.mark.parametrize(
    ("model", "level", "epsilon"),
    [
        (THIRTY, 0.999, 1.0),
        (THIRTY, 0.95, 0.05),  # epsilon is 1 - level
        (THIRTY, 0.3, 4.0),
        (([1, 2], [0.15, 0.25]), 0.95, 0.05),  # an atom holds the quantile
        (([1, 50], [0.3, 0.0009]), 0.999, 0.001),  # and a rare loss nearly moves it
    ],
)
@pytest.mark.parametrize("seeds", [5, pytest.param(100, marks=pytest.mark.slow)])
def test_all_three_intervals_hold_at_once(model, level, epsilon, seeds):
    truths, arguments = measures(convolved(*model), level), book(*model)
    options = {"level": level, "epsilon": epsilon, **EMULATED}
    runs = [pu.estimate_risk(*arguments, seed=seed, **options) for seed in range(seeds)]
    assert sum(holds(run, truths, epsilon) for run in runs) >= np.floor(0.95 * seeds)


def test_the_whole_search_stays_within_the_budget(monkeypatch):
    spent, interval = [], schedule._clopper_pearson
    monkeypatch.setattr(schedule, "_clopper_pearson", lambda *a: spent.append(a[2]) or interval(*a))
    pu.estimate_risk(*book(*THIRTY), level=0.999, epsilon=0.1, confidence=0.9, seed=0)
    assert len(spent) > 30
    assert 0.05 < sum(spent) <= 0.1


def test_calls_go_only_to_a_close_comparison():
    """The chance of any loss is 0.1. The nearer 1 - level is to that, the more it takes to tell."""
    options = {"epsilon": 0.1, "seed": 0, **EMULATED}
    runs = [pu.estimate_risk(*book([1], [0.1]), level=v, **options) for v in (0.5, 0.89, 0.899)]
    assert [run.value_at_risk.interval for run in runs] == [(0, 0)] * 3
    far, near, nearer = (run.value_at_risk.oracle_calls for run in runs)
    assert 10 * far < 3 * near < nearer


def test_a_tie_gives_both_losses_and_a_warning():
    p = convolved([10, 1], [0.05, 0.5])
    with pytest.warns(UserWarning, match="between 1 and 10"):
        found = pu.estimate_risk(*book([10, 1], [0.05, 0.5]), epsilon=0.1, seed=0, **EMULATED)
    assert found.value_at_risk.interval == (1, 10)
    assert holds(found[::2], measures(p, 0.95)[::2], 0.1)


def test_any_payoff_on_real_circuits_with_every_call_counted():
    grid, device = pu.Grid.between(-3, 3, 5), qp.device("default.qubit")
    losses, p = np.asarray(jnp.abs(grid.points) - 1), stats.norm(0.2).pdf(grid.points)
    order = np.argsort(losses)
    with qp.Tracker(device) as tracker:
        found = pu.estimate_risk(
            lambda x: jnp.abs(x) - 1, pu.Normal(0.2, 1), grid, epsilon=0.15, seed=0, device=device
        )
    assert holds(found, measures(p[order] / p.sum(), 0.95, losses[order]), 0.15)
    circuits = [each.gate_types for each in tracker.history["resources"]]
    calls = [sum(n for name, n in each.items() if "PayoffRotation" in name) for each in circuits]
    assert np.dot(calls, tracker.history["shots"]) == sum(each.oracle_calls for each in found)
    assert not any(each.emulated for each in found)


def test_a_constant_loss_and_a_quantile_at_the_top():
    model = pu.Binomial(1, 0.3), BIT
    constant = pu.estimate_risk(lambda k: 2, *model, epsilon=0.1)
    assert [(each.interval, each.oracle_calls) for each in constant] == [((2, 2), 0)] * 3
    assert holds(pu.estimate_risk(lambda k: k, *model, epsilon=0.1, seed=0), (0.3, 1, 1), 0.1)


@pytest.mark.slow
def test_rounded_exposures_are_covered():
    exposures, chances = np.array([37, 121, 290, 173]), [0.2, 0.1, 0.08, 0.3]
    _, *model = book(exposures, chances)
    payoff = pu.SumPayoff(exposures / 100, n_bits=6)
    found = pu.estimate_risk(payoff, *model, epsilon=0.1, seed=0, **EMULATED)
    assert all(each.bias for each in found)
    assert holds(found, np.divide(measures(convolved(exposures, chances), 0.95), 100), 0.1)


@pytest.mark.slow
def test_100_borrowers_with_a_common_factor():
    rng, factor = np.random.default_rng(1), pu.Grid.between(-3, 3, 4)
    exposures, barriers = rng.integers(1, 11, 100), stats.norm.ppf(rng.uniform(0.01, 0.1, 100))

    def borrower(barrier):
        return pu.Conditional(lambda z: pu.Binomial(1, norm.cdf(barrier - 0.4 * z)), on=0)

    given = [convolved(exposures, stats.norm.cdf(barriers - 0.4 * z)) for z in factor.points]
    p = np.average(given, axis=0, weights=stats.norm.pdf(factor.points))
    model = (pu.Normal(0, 1), *map(borrower, barriers)), (factor, *[BIT] * 100)
    options = {"level": 0.999, "epsilon": 1, "confidence": 0.999, "seed": 0}
    found = pu.estimate_risk(pu.SumPayoff([0, *exposures]), *model, **options)
    assert holds(found, measures(p, 0.999), 1)
    assert all(each.emulated and 0 < each.cnots <= 5000 for each in found)


@pytest.mark.slow
@pytest.mark.usefixtures("_little_effort")
def test_compressed_oracles():
    model = lambda k: k, pu.Binomial(7, 0.3), pu.Grid.integers(3)
    found = pu.estimate_risk(*model, level=0.9, epsilon=0.3, seed=0, compressed=True)
    assert holds(found, measures(stats.binom.pmf(range(8), 7, 0.3), 0.9), 0.3)


def test_refusals():
    model = lambda k: k, pu.Binomial(3, 0.4), pu.Grid.integers(2)
    with pytest.raises(ValueError, match="level must lie between 0 and 1, but is 95"):
        pu.estimate_risk(*model, level=95, epsilon=0.1)
    with pytest.raises(ValueError, match="hours"):
        pu.estimate_risk(*model, epsilon=1e-8)
    for function in (
        lambda p: pu.estimate_risk(model[0], pu.Binomial(3, p), model[2], epsilon=1)[0].value,
        lambda level: pu.estimate_risk(*model, level=level, epsilon=1)[0].value,
    ):
        with pytest.raises(TypeError, match=r"estimate_risk must have known values.*use risk"):
            jax.grad(function)(0.5)
