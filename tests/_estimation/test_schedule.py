"""The statistics of amplitude estimation, on counts that a perfect device would give."""

import contextlib
import functools

import numpy as np
import pytest
from scipy import stats

from pl_upsample._estimation import schedule
from pl_upsample._estimation.schedule import FEWEST_SHOTS, Angles, narrow


def run(a, rng, epsilon, alpha=0.05, shots=FEWEST_SHOTS):
    """The bounds, and the oracle calls."""
    theta, calls = np.arcsin(np.sqrt(a)), []

    def measure(steps, shots):
        calls.append((2 * steps + 1) * shots)
        return rng.binomial(shots, np.sin((2 * steps + 1) * theta) ** 2)

    return *narrow(measure, epsilon, alpha, shots), sum(calls)


def coverage(a, seeds, epsilon, *options):
    runs = [run(a, np.random.default_rng(seed), epsilon, *options) for seed in range(seeds)]
    low, high, _ = np.transpose(runs)
    assert (high - low <= 2 * epsilon).all()
    return ((low <= a) & (a <= high)).mean()


@pytest.mark.slow
@pytest.mark.parametrize("a", [0, 1e-4, 0.003, 0.25, 0.499, 0.5, 0.997, 1 - 1e-4, 1])
def test_coverage_over_1000_seeds(a):
    assert coverage(a, 1000, 1e-3) >= 0.95


@pytest.mark.parametrize("a", [0, 1e-4, 0.25, 0.5, 0.93, 1])
@pytest.mark.parametrize("shots", [1, 300])
def test_coverage_at_a_low_confidence(a, shots):
    assert coverage(a, 100, 1e-3, 0.5, shots) >= 0.5


class ScriptEndedError(Exception):
    pass


def every_course(epsilon, alpha, shots, script=()):
    """Each way that a run can go: the K, shots and ones of its rounds, and its bounds."""
    rounds = []

    def measure(steps, shots):
        if len(rounds) == len(script):
            rounds.append(shots)
            raise ScriptEndedError
        rounds.append((2 * steps + 1, shots, script[len(rounds)]))
        return rounds[-1][2]

    with contextlib.suppress(ScriptEndedError):
        return [(rounds, narrow(measure, epsilon, alpha, shots))]
    courses = (every_course(epsilon, alpha, shots, (*script, x)) for x in range(rounds[-1] + 1))
    return [course for each in courses for course in each]


@pytest.mark.parametrize(("epsilon", "alpha", "shots"), [(0.07, 0.3, 1), (0.04, 0.05, 1000)])
def test_the_exact_chance_of_a_miss_is_under_alpha_and_not_far_under(epsilon, alpha, shots):
    a = np.linspace(0, 1, 301)

    @functools.cache
    def counts(calls, size):
        chances = np.round(np.sin(calls * np.arcsin(np.sqrt(a))) ** 2, 15)
        return stats.binom.pmf(np.arange(size + 1)[:, None], size, chances)

    total, missed = np.zeros((2, len(a)))
    for rounds, (low, high) in every_course(epsilon, alpha, shots):
        chance = np.prod([counts(calls, size)[ones] for calls, size, ones in rounds], axis=0)
        total, missed = total + chance, missed + chance * ((a < low) | (a > high))
        assert high - low <= 2 * epsilon
    assert total == pytest.approx(1)
    assert 0.6 * alpha < missed.max() <= alpha


@pytest.mark.parametrize("epsilon", [0.1, 1e-2, 1e-9])
@pytest.mark.parametrize("shots", [1, 10_000])
def test_all_rounds_together_stay_within_the_budget(epsilon, shots, monkeypatch):
    spent, interval = [], schedule._clopper_pearson
    monkeypatch.setattr(schedule, "_clopper_pearson", lambda *a: spent.append(a[2]) or interval(*a))
    rng = np.random.default_rng(0)
    for a in np.linspace(0, 1, 21):
        spent.clear()
        run(a, rng, epsilon, 0.05, shots)
        assert 0 < min(spent) <= sum(spent) <= 0.05


def test_a_round_keeps_every_angle_that_its_count_allows():
    rng = np.random.default_rng(0)
    for _ in range(300):
        low = rng.uniform(0, 1.4)
        angles, chances = Angles(low, low + 10 ** rng.uniform(-4, -1)), np.sort(rng.random(2) ** 3)
        calls, thetas = schedule._invertible(angles)[-1], np.linspace(*angles, 2001)
        p = np.sin(calls * thetas) ** 2
        if len(allowed := thetas[(chances[0] <= p) & (p <= chances[1])]):
            found = schedule._inverted(angles, calls, chances)
            assert found.low <= allowed[0] <= allowed[-1] <= found.high


@pytest.mark.parametrize("epsilon", [1e-3, 1e-4, 1e-8])
def test_the_calls_are_well_under_ten_over_epsilon(epsilon):
    rng = np.random.default_rng(0)
    assert np.mean([run(a, rng, epsilon)[2] for a in np.linspace(0.005, 0.995, 100)]) < 9 / epsilon


@pytest.mark.parametrize("share", [0, 0.5, 1])
@pytest.mark.parametrize("alpha", [1e-12, 0.99])
def test_counts_that_fit_no_angle_still_end_in_an_interval(share, alpha):
    low, high = narrow(lambda k, n: round(n * (share if k else 0.3)), 1e-5, alpha, 1)
    assert 0 <= low <= high <= min(1, low + 2e-5)
