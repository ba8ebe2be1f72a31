"""Noise reaches the gates on every route, and the gradients are those of the noisy circuit."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from numpy.testing import assert_allclose
from references import angles_of, slopes, table
from scipy import optimize, stats
from simulation import noisy_probabilities
from template_cases import CASES

import pl_upsample as pu

FLIP = 0.03
GRID = pu.Grid(2, 0.0, 6.0)


def flips(op, **_):
    for wire in op.wires:
        qp.BitFlip(FLIP, wire)


# Both of PennyLane's ways to add noise, by the gate that they put it after.
WAYS = {
    "CNOT": lambda it: qp.add_noise(it, qp.NoiseModel({qp.noise.op_eq(qp.CNOT): flips})),
    "RY": lambda it: qp.noise.insert(it, qp.BitFlip, FLIP, position=qp.RY),
}
every_way = pytest.mark.parametrize(("after", "noisy"), WAYS.items(), ids=WAYS)


def noisy_table(p, after):
    wires = range(len(p).bit_length() - 1)
    gates = pu.UpsamplingStatePrep(angles_of(np.log(p)), wires).decomposition()
    return noisy_probabilities(gates, wires, FLIP, after)


@every_way
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if 1 < case.size < 7])
def test_every_template_takes_noise(name, after, noisy):
    case = CASES[name]
    wires, leading = range(case.size), isinstance(case.build(0.4, range(case.size)), qp.StatePrep)
    expected = noisy_probabilities(case.build(0.4, wires).decomposition(), wires, FLIP, after)

    @qp.qnode(qp.device("default.mixed", wires=case.size), interface=None)
    def circuit(first):
        if not first:
            qp.Z(0)
        case.build(0.4, wires)
        return qp.probs(wires)

    assert abs(expected - circuit(first=True)).max() > 1e-3
    assert_allclose(noisy(circuit)(first=False), expected, atol=1e-12)
    assert_allclose(noisy(pu.as_gates(circuit))(first=True), expected, atol=1e-12)
    if not leading:
        assert_allclose(noisy(circuit)(first=True), expected, atol=1e-12)


def test_as_gates_expands_our_templates_and_nothing_else():
    def circuit():
        load = pu.UpsamplingStatePrep([0.3, 1.0, 2.0], [0, 1])
        qp.QFT([0, 1])
        qp.adjoint(qp.QFT([1, 2]))
        qp.ctrl(qp.adjoint(pu.PayoffRotation([0.2, 0.9], 0, 1)), 2)
        qp.prod(qp.pow(qp.apply(load), 2), qp.S(0))
        qp.cond(qp.measure(2), pu.HeraldedStatePrep)([1, 3], [1, 0])
        return qp.probs([0, 1])

    plain = qp.QNode(circuit, qp.device("default.qubit"))
    names = [op.name for op in qp.workflow.construct_tape(pu.as_gates(plain))().operations]
    assert {"QFT", "Adjoint(QFT)", "S", "Conditional(CNOT)"} <= set(names)
    assert [name for name in names if "StatePrep" in name or "Payoff" in name] == []
    assert_allclose(pu.as_gates(plain)(), plain(), atol=1e-13)


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit"])
@pytest.mark.parametrize("mend", [pu.as_gates, pu.state_shift])
def test_jit_does_not_change_the_value_on_a_noisy_device(name, mend):
    device = qp.noise.insert(qp.device(name, wires=2), qp.RY, 0.2, position=qp.RY)

    @mend
    @qp.qnode(device, diff_method="parameter-shift")
    def circuit(mu):
        pu.DistributionStatePrep(pu.Normal(mu, 1), GRID, range(2))
        return qp.expval(qp.Z(0))

    assert abs(circuit(0.3) - table(stats.norm(0.3), GRID, 3) @ [1, 1, -1, -1]) > 0.01
    expected = [circuit(0.3), slopes(lambda at: circuit(at[0]), [0.3])[0]]
    assert_allclose(jax.jit(jax.value_and_grad(circuit))(0.3), expected, atol=1e-9)


@pytest.mark.slow
@every_way
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_expectation_on_a_noisy_device(after, noisy, wrap):
    device = noisy(qp.device("default.mixed", wires=3))

    def mean(at):
        coin, grid = pu.Binomial(3, at[0]), pu.Grid.integers(2)
        return pu.expectation(lambda k: jnp.array([0, at[1], 0.5, 1]), coin, grid, device=device)

    def exact(at):
        p, shares = stats.binom.pmf(range(4), 3, at[0]), 0.05 + 0.9 * np.array([0, at[1], 0.5, 1])
        flag = noisy_table(np.concatenate([p * (1 - shares), p * shares]), after)[4:].sum()
        return (flag - 0.05) / 0.9

    at = np.array([0.3, 0.2])
    value, gradient = wrap(jax.value_and_grad(mean))(at)
    assert abs(value - stats.binom.pmf(range(4), 3, 0.3) @ [0, 0.2, 0.5, 1]) > 0.01
    assert_allclose([value, *gradient], [exact(at), *slopes(exact, at)], atol=1e-9)


@pytest.mark.slow
def test_fit_on_a_noisy_device_finds_the_noisy_optimum():
    counts = np.array([10, 25, 50, 15])

    def loss(at):
        return -counts @ np.log(noisy_table(table(stats.norm(*at), GRID, 3), "RY")) / counts.sum()

    best = optimize.minimize(loss, [0, 1], method="Nelder-Mead", tol=1e-9)
    device = WAYS["RY"](qp.device("default.mixed", wires=2))
    noisy, ideal = (
        pu.fit(pu.Normal(0, 1), None, GRID, histogram=counts, device=each, progress=False)
        for each in (device, "default.mixed")
    )
    assert noisy.converged
    assert_allclose([*noisy.parameters.values(), noisy.losses[-1]], [*best.x, best.fun], atol=1e-3)
    assert abs(noisy.distribution.sigma - ideal.distribution.sigma) > 0.01


class Drifting(qp.devices.DefaultQubit):
    """Another package's device, whose noise no wrapper gives away."""

    def preprocess_transforms(self, execution_config=None):
        pipeline = super().preprocess_transforms(execution_config)
        return qp.noise.insert(pipeline, qp.RY, 0.2, position=qp.RY)


def test_an_unknown_device_runs_gates_and_a_known_ideal_one_does_not():
    def gates_run(device):
        with qp.Tracker(device) as tracker:
            pu.expectation(lambda k: k, pu.Binomial(3, 0.4), pu.Grid.integers(2), device=device)
        return set(tracker.history["resources"][0].gate_types)

    assert gates_run(Drifting()) == {"RY", "CNOT"}
    ideal = qp.transforms.cancel_inverses(qp.device("default.qubit"))
    assert gates_run(ideal) == {"DistributionStatePrep"}
