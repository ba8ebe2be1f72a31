"""Amplitude estimation on noisy devices."""

import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from scipy import stats

import pl_upsample as pu
from pl_upsample._estimation import noisy

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COIN = (lambda k: k, pu.Binomial(1, 0.2), pu.Grid.integers(1))


def depolarising(rate, wires):
    def add(op, **_):
        for wire in op.wires:
            qp.DepolarizingChannel(rate, wire)

    model = qp.NoiseModel({qp.noise.op_eq(qp.CNOT): add})
    return qp.add_noise(qp.device("default.mixed", wires=wires), model)


def fitted(a, decay, epsilon, seed, misread=0.0):
    """The last interval, and the deepest K, from counts that decay exponentially."""
    rng, depths = np.random.default_rng(seed), []

    def measure(steps, shots):
        depths.append(calls := 2 * steps + 1)
        signal = (1 - 2 * misread) * np.exp(-decay * calls)
        return rng.binomial(shots, (1 - signal * np.cos(2 * calls * np.arcsin(a**0.5))) / 2)

    def echo(steps, shots):
        calls = 4 * (steps // 2) + 2
        return calls, rng.binomial(shots, 1 - (1 - misread) ** 3 * np.exp(-decay * calls))

    *_, angles = noisy.intervals(measure, echo, epsilon, 0.05, 1)
    return *angles.bounds, max(depths)


@pytest.mark.parametrize(
    ("a", "decay", "misread"),
    [(0.2, 0.03, 0), (0.5, 0.03, 0), (0.999, 0.03, 0), (0.7, 0.01, 0.03), (0.3, 0, 0)],
)
@pytest.mark.parametrize("seeds", [8, pytest.param(100, marks=pytest.mark.slow)])
def test_the_fit_holds_the_amplitude_and_stops_deepening(a, decay, misread, seeds):
    low, high, deepest = np.transpose([fitted(a, decay, 3e-3, s, misread) for s in range(seeds)])
    assert (high - low <= 6e-3).all()
    assert ((low <= a) & (a <= high)).sum() >= stats.binom.ppf(0.005, seeds, 0.95)
    assert (decay * deepest < 3).all()


def test_a_noisy_device_causes_a_warning_at_the_callers_line():
    with pytest.warns(UserWarning, match="device is noisy.*noisy=True") as caught:
        pu.estimate(*COIN, epsilon=0.01, seed=0, device=depolarising(0.02, 2))
    assert [each.filename for each in caught] == [__file__]


class Unknown(qp.devices.DefaultQubit):
    """An ideal device that is not known to be one."""


@pytest.mark.usefixtures("_little_effort")
@pytest.mark.parametrize(
    ("payoff", "compressed"),
    [
        (jnp.square, False),
        (pu.SumPayoff([1], jnp.square), False),
        pytest.param(jnp.square, True, marks=pytest.mark.slow),
    ],
)
def test_an_ideal_circuits_echo_returns_for_certain_and_is_counted(payoff, compressed, monkeypatch):
    tapes, execute = [], qp.execute
    monkeypatch.setattr(qp, "execute", lambda t, *a, **k: tapes.extend(t) or execute(t, *a, **k))
    model = pu.Binomial(3, 0.4), pu.Grid.integers(2)
    options = {"epsilon": 0.15, "seed": 0, "compressed": compressed}
    result = pu.estimate(payoff, *model, device=Unknown(), **options)
    echo = tapes[-1]
    exact = qp.tape.QuantumScript(echo.operations, [qp.probs()])
    assert execute([exact], qp.device("default.qubit"))[0][0] == pytest.approx(1, abs=1e-12)
    first, last = (len(tapes[i].operations) for i in (0, -2))
    assert 0.5 * last < len(echo.operations) < last + 4 * first
    unchecked = pu.estimate(payoff, *model, device=qp.device("default.qubit"), **options)
    assert unchecked.interval == result.interval
    assert unchecked.oracle_calls < result.oracle_calls < 1.5 * unchecked.oracle_calls


def test_noise_that_puts_epsilon_out_of_reach_gives_a_wide_interval_and_a_warning():
    with pytest.warns(UserWarning, match="out of reach"):
        result = pu.estimate(*COIN, epsilon=1e-4, seed=0, device=depolarising(0.04, 2), noisy=True)
    assert result.interval[0] + 1e-4 < 0.2 < result.interval[1] - 1e-4


@pytest.mark.slow
@pytest.mark.usefixtures("_little_effort")
def test_the_fit_mends_the_error_of_a_noisy_compressed_oracle():
    heads = lambda k: k, pu.Binomial(3, 0.2), pu.Grid.integers(2)
    options = {"epsilon": 0.02, "compressed": True, "device": depolarising(0.006, 3)}
    with pytest.warns(UserWarning, match="device is noisy"):
        plain = np.array([pu.estimate(*heads, seed=seed, **options).value for seed in range(3)])
    mended = pu.estimate(*heads, seed=0, noisy=True, **options)
    assert mended.interval[0] < 0.6 < mended.interval[1] <= mended.interval[0] + 0.04
    assert abs(mended.value - 0.6) < abs(plain - 0.6).mean() / 3


@pytest.mark.slow
def test_risk_on_a_noisy_device():
    options = {"level": 0.9, "epsilon": 0.02, "seed": 0, "device": depolarising(0.01, 2)}
    with pytest.warns(UserWarning, match="device is noisy") as caught:
        pu.estimate_risk(*COIN, **options)
    assert len(caught) == 1
    mean, quantile, _ = pu.estimate_risk(*COIN, noisy=True, **options)
    assert mean.interval[0] < 0.2 < mean.interval[1]
    assert quantile.interval == (1, 1)
