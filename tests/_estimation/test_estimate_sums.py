"""``estimate`` with the oracle that adds, on devices and emulated."""

import pickle
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from scipy import stats

import pl_upsample as pu

BIT = pu.Grid.integers(1)
CHANCES = np.array([0.2, 0.5, 0.3])
THREE = tuple(pu.Binomial(1, p) for p in CHANCES), (BIT,) * 3
MANY = (pu.Binomial(1, 0.1),) * 40, (BIT,) * 40


def excess(total):
    return jnp.maximum(total - 2, 0)


CALL = pu.SumPayoff([1, 2, 3], excess)
MEAN = 0.8 * 0.5 * 0.3 + 0.2 * 0.5 * 0.7 + 2 * 0.2 * 0.5 * 0.3 + 3 * 0.8 * 0.5 * 0.3 + 4 * 0.03


@pytest.mark.parametrize("name", ["lightning.qubit", None])
def test_the_circuits_are_grover_steps_of_the_stated_size(name, monkeypatch):
    tapes, execute = [], qp.execute
    monkeypatch.setattr(qp, "execute", lambda t, *a, **k: tapes.extend(t) or execute(t, *a, **k))
    result = pu.estimate(CALL, *THREE, epsilon=0.04, seed=0, device=name)
    assert result.interval[0] < MEAN < result.interval[1]
    assert (result.emulated, result.bias, result.grid_error) == (False, 0, 0)
    theta, calls = np.arcsin(np.sqrt(MEAN / 4)), []
    for tape in tapes:
        wide = [gate.name for gate in tape.operations if len(gate.wires) > 1]
        k, rest = divmod(len(wide) - result.cnots, result.step_cnots)
        exact = qp.tape.QuantumScript(tape.operations, [qp.probs(tape.measurements[0].wires)])
        flagged = qp.device("lightning.qubit", wires=7).execute(exact)[1]
        assert (set(wide), rest) == ({"CNOT"}, 0)
        assert flagged == pytest.approx(np.sin((2 * k + 1) * theta) ** 2, abs=1e-9)
        calls.append(2 * k + 1)
    assert max(calls) >= 5
    assert np.dot(calls, [tape.shots.total_shots for tape in tapes]) == result.oracle_calls


def test_emulation_reports_the_gates_that_a_device_runs():
    factor = pu.Binomial(3, 0.4), pu.Conditional(lambda z: pu.Binomial(1, 0.1 + 0.2 * z), on=0)
    model = pu.SumPayoff([1, 3], excess), factor, (pu.Grid.integers(2), BIT)
    run, emulated = (
        pu.estimate_risk(*model, level=0.8, epsilon=0.45, seed=0, max_minutes=minutes)
        for minutes in (10, 1e-9)
    )
    assert [each.emulated for each in (*run, *emulated)] == [False] * 3 + [True] * 3
    for ours, theirs, truth in zip(run, emulated, pu.risk(*model, level=0.8), strict=True):
        assert ours.interval[0] <= truth <= ours.interval[1]
        assert (ours.cnots, ours.step_cnots) == (theirs.cnots, theirs.step_cnots)


def test_past_a_simulator_nothing_runs_and_the_result_says_so(monkeypatch):
    monkeypatch.setattr(qp, "execute", None)
    truth = stats.binom(40, 0.1).expect(lambda k: np.maximum(k - 2, 0))
    payoff = pu.SumPayoff(np.ones(40), excess)
    first, again, other = (pu.estimate(payoff, *MANY, epsilon=1e-4, seed=s) for s in (1, 1, 2))
    assert first.emulated
    assert first.interval[0] < truth < first.interval[1] <= first.interval[0] + 2e-4
    assert first.interval == again.interval != other.interval
    assert first.step_cnots - 2 * first.cnots == 6 * 41 - 12


def test_the_interval_covers_the_rounding():
    weights = np.array([0.37, 1.21, 2.9])
    payoff, truth = pu.SumPayoff(weights, n_bits=3), weights @ CHANCES
    bias = pu.estimate(payoff, *THREE, epsilon=1, max_minutes=1e-9).bias
    assert abs(bias) > 1e-3
    # So little is left for the shots that an interval without the margin would miss.
    result = pu.estimate(payoff, *THREE, epsilon=1.2 * abs(bias), seed=0, max_minutes=1e-9)
    assert result.interval[0] < truth < result.interval[1] <= result.interval[0] + 2.4 * abs(bias)
    assert result.value - bias == pytest.approx(truth, abs=0.2 * abs(bias))
    with pytest.raises(ValueError, match="more n_bits"):
        pu.estimate(payoff, *THREE, epsilon=abs(bias))


@pytest.mark.slow
@pytest.mark.usefixtures("_little_effort")
def test_a_small_sum_can_be_compressed():
    result = pu.estimate(CALL, *THREE, epsilon=0.1, seed=0, compressed=True)
    assert result.interval[0] < MEAN < result.interval[1]
    assert result.cnots < pu.estimate(CALL, *THREE, epsilon=1).cnots


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": "lightning.qubit"}, "device must be None for an oracle of 47 wires"),
        ({"device": qp.device("default.qubit")}, "device must be None"),
        ({"compressed": True}, "compressed must be False for a sum over 40 qubits"),
        ({"shots": -1}, "shots must be"),
    ],
)
def test_refusals_past_a_simulator(options, message):
    with pytest.raises(ValueError, match=message):
        pu.estimate(pu.SumPayoff(np.ones(40)), *MANY, epsilon=0.1, **options)


def test_a_given_device_is_never_replaced_by_emulation():
    with pytest.raises(ValueError, match="at least 7 wires"):
        pu.estimate(CALL, *THREE, epsilon=0.1, device=qp.device("default.qubit", wires=4))
    with pytest.raises(ValueError, match="hours"):
        pu.estimate(CALL, *THREE, epsilon=1e-8, device="default.qubit")


def test_traced_values_are_refused():
    for function in (
        lambda w: pu.estimate(pu.SumPayoff([w, 1, 1]), *THREE, epsilon=1).value,
        lambda k: pu.estimate(pu.SumPayoff([1, 1, 1], lambda s: s - k), *THREE, epsilon=1).value,
        lambda p: pu.estimate(CALL, (pu.Binomial(1, p),) * 3, THREE[1], epsilon=1).value,
    ):
        with pytest.raises(TypeError, match="use expectation"):
            jax.grad(function)(0.5)


def test_an_estimate_of_an_earlier_release_was_not_emulated():
    path = Path(__file__).parents[1] / "stored" / "0.2.0" / "result.estimate.pickle"
    assert pickle.loads(path.read_bytes()).emulated is False
