import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from references import CALL

import pl_upsample as pu
from pl_upsample._estimation import schedule

COIN = (lambda k: 10 - 4 * k, pu.Binomial(3, 0.4), pu.Grid.integers(2))  # the mean is 5.2


def assert_holds(result, truth, epsilon):
    low, high = result.interval
    assert low <= truth <= high
    assert high - low <= 2 * epsilon
    assert result.value == pytest.approx((low + high) / 2)


@pytest.mark.parametrize(
    ("name", "counted", "each"),
    [
        ("lightning.qubit", ["RY"], 7 + 8),
        ("default.qubit", ["PayoffRotation", "Adjoint(PayoffRotation)"], 1),
    ],
)
def test_the_tutorials_call_on_real_grover_circuits(name, counted, each):
    device = qp.device(name, wires=4)
    with qp.Tracker(device) as tracker:
        result = pu.estimate(*CALL, epsilon=1e-3, seed=0, device=device)
    assert_holds(result, 0.1622760935, 1e-3)
    circuits = [resources.gate_types for resources in tracker.history["resources"]]
    calls = [sum(gates.get(gate, 0) for gate in counted) / each for gates in circuits]
    assert max(calls) > 50
    assert np.dot(calls, tracker.history["shots"]) == result.oracle_calls


def test_a_call_on_12_qubits():
    call = (lambda x: jnp.maximum(x, 0), pu.Normal(0, 1), pu.Grid(12, 0.0, 12.0))
    assert_holds(pu.estimate(*call, epsilon=0.01, seed=0), (2 * np.pi) ** -0.5, 0.01)


@pytest.mark.parametrize(
    "name", ["default.qubit", "lightning.qubit", "default.mixed", "reference.qubit"]
)
def test_any_device_repeats_with_a_seed(name):
    device = qp.device(name, wires=["a", 5, "b"])
    first, again, other = (
        pu.estimate(*COIN, epsilon=0.3, seed=s, device=device) for s in (1, 1, 2)
    )
    assert_holds(first, 5.2, 0.3)
    assert first == again != other


def test_several_variables_one_qubit_and_a_constant():
    pair, grids = (
        (pu.Binomial(1, 0.3), pu.Binomial(3, 0.5)),
        (pu.Grid.integers(1), pu.Grid.integers(2)),
    )
    assert_holds(pu.estimate(jnp.subtract, pair, grids, epsilon=0.02, seed=0), -1.2, 0.02)
    assert_holds(pu.estimate(lambda k: k, pair[0], grids[0], epsilon=0.005, seed=0), 0.3, 0.005)
    assert pu.estimate(lambda k: 4, *COIN[1:], epsilon=1e-9).interval == (4, 4)


def test_estimate_hands_its_whole_budget_to_the_schedule(monkeypatch):
    budgets = []
    monkeypatch.setattr(schedule, "narrow", lambda *args: budgets.append(args[2]) or (0, 1))
    pu.estimate(*COIN, epsilon=0.1, confidence=0.9)
    assert budgets == [pytest.approx(0.1)]


def test_more_shots_make_shallower_circuits():
    def circuits(**options):
        device = qp.device("default.qubit")
        with qp.Tracker(device) as tracker:
            assert_holds(
                pu.estimate(*COIN, epsilon=0.05, seed=0, device=device, **options), 5.2, 0.05
            )
        return min(tracker.history["shots"]), max(r.num_gates for r in tracker.history["resources"])

    (few, deep), (many, shallow) = circuits(), circuits(shots=500)
    assert few < 50 < 500 == many
    assert deep > 2.5 * shallow


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"epsilon": 1e-8}, r"e\+\d+ oracle calls .* gates .* hours"),
        ({"epsilon": 0}, "epsilon must be positive"),
        ({"epsilon": 1e-14, "max_minutes": np.inf}, "rounding would swamp"),
        ({"epsilon": 0.1, "noisy": "yes"}, "noisy must be False or True"),
        ({"epsilon": 0.1, "shots": 0}, "shots must be an integer from 1"),
        ({"epsilon": 0.1, "confidence": 95}, "confidence must lie between 0 and 1"),
        ({"epsilon": 0.1, "device": qp.device("default.qubit", wires=3)}, "at least 4 wires"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        pu.estimate(*CALL, **options)


def test_traced_values_are_refused_rather_than_given_a_zero_gradient():
    for function in (
        lambda p: pu.estimate(COIN[0], pu.Binomial(3, p), COIN[2], epsilon=1).value,
        lambda c: pu.estimate(lambda k: c * k, *COIN[1:], epsilon=1).value,
    ):
        with pytest.raises(TypeError, match="use expectation"):
            jax.grad(function)(0.5)


PLAN = pu.compress(*COIN[1:], infidelity=1e-16)
LOADS = {
    "distribution": lambda: pu.DistributionStatePrep(*COIN[1:], [0, 1]),
    "upsampling": lambda: pu.UpsamplingStatePrep(pu.angles(*COIN[1:]), [0, 1]),
    "compressed": lambda: pu.CompressedStatePrep(PLAN.angles, PLAN, [0, 1]),
    "forking": lambda: pu.ForkingStatePrep(pu.angles(*COIN[1:]), [0, 1], [3]),
}
THETA = np.pi / 8
VALUES = np.arange(4) / 1.2 * np.sin(THETA) ** 2


@pytest.fixture(params=LOADS)
def oracle(request):
    def apply():
        LOADS[request.param]()
        pu.PayoffRotation(VALUES, [0, 1], 2)

    return apply


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
@pytest.mark.slow
def test_inside_pennylanes_own_algorithms(oracle, device):
    @qp.qnode(qp.device(device, wires=7))
    def circuit(algorithm):
        if algorithm == "monte carlo":
            qp.quantum_monte_carlo(oracle, range(4), 2, [4, 5, 6])()
            return qp.probs([4, 5, 6])
        oracle()
        if algorithm == "reflection":
            qp.Z(2)
            qp.Reflection(qp.prod(oracle)())
        else:
            qp.AmplitudeAmplification(qp.prod(oracle)(), qp.Z(2), iters=2)
        return qp.probs(2)

    assert circuit("reflection")[1] == pytest.approx(np.sin(3 * THETA) ** 2)
    assert circuit("amplification")[1] == pytest.approx(np.sin(5 * THETA) ** 2)
    # The phase 2 THETA / pi is exactly 2 / 8.
    assert circuit("monte carlo")[2::4] == pytest.approx([0.5, 0.5])
