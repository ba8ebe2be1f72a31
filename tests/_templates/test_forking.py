"""What is particular to ForkingStatePrep; test_harness.py has the rest."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from numpy.testing import assert_allclose
from references import slopes, state_of, table
from scipy import linalg, stats

import pl_upsample as pu


def fork(angles, split=1, lean=False):
    n = len(angles).bit_length()
    work = range(n, n + pu.ForkingStatePrep.num_work_wires(n, split))
    return pu.ForkingStatePrep(angles, range(n), work, split, lean)


def random_angles(n):
    return np.random.default_rng(n).uniform(-7, 7, 2**n - 1)


@pytest.mark.parametrize("lean", [False, True])
@pytest.mark.parametrize(("n", "split"), [(2, 1), (3, 1), (4, 1), (4, 2), (4, 3), (5, 3), (6, 5)])
def test_probabilities_for_every_split(n, split, lean):
    op = fork(random_angles(n), split, lean)
    assert len(op.wires) == (split + 1) * 2 ** (n - split) - 1
    (found,) = qp.execute(
        [qp.tape.QuantumScript([op], [qp.probs(range(n))])], qp.device("lightning.qubit")
    )
    assert_allclose(found, state_of(random_angles(n)) ** 2, rtol=0, atol=1e-12)


def test_the_largest_split_is_plain_upsampling():
    angles = random_angles(4)
    plain = pu.UpsamplingStatePrep(angles, range(4))
    assert pu.ForkingStatePrep(angles, range(4), None, 4).decomposition() == plain.decomposition()


@pytest.mark.parametrize("n", [2, 3, 5, 8])
def test_the_default_is_the_papers_circuit_in_linear_depth(n):
    angles = random_angles(n)
    gates = fork(angles).decomposition()
    assert [gate.name for gate in gates] == ["RY"] * (2**n - 1) + ["CSWAP"] * (2**n - n - 1)
    assert sorted(gate.data[0] for gate in gates[: 2**n - 1]) == sorted(angles)
    assert [gate.data[0] for gate in gates[:n]] == [angles[2**k - 1] for k in reversed(range(n))]
    assert qp.tape.QuantumScript(gates).specs["resources"].depth == 2 * n - 2


@pytest.mark.slow
def test_differentiable_in_the_distribution():
    grid = pu.Grid(3, 0.0, 8.0)

    @qp.qnode(qp.device("default.qubit"))
    def circuit(t):
        fork(pu.angles(pu.Laplace(*t), grid))
        return qp.probs(range(3))

    expected = slopes(lambda t: table(stats.laplace(*t), grid, 10), [0.3, 0.9])
    assert_allclose(jax.jacobian(circuit)(jnp.array([0.3, 0.9])), expected, atol=1e-10)


def test_the_output_is_entangled_with_the_work_wires():
    angles = pu.angles(pu.Normal(0.5, 1), pu.Grid(3, 0.0, 8.0))
    state = state_of(angles)

    @qp.qnode(qp.device("default.qubit"))
    def output(lean):
        fork(angles, lean=lean)
        return qp.density_matrix(range(3))

    full, lean = output(False), output(True)
    hadamards = linalg.hadamard(8) / np.sqrt(8)
    for rho in (full, lean):
        assert_allclose(np.diag(rho), state**2, atol=1e-13)
        assert np.trace(rho @ rho).real < 0.8
        assert abs(np.diag(hadamards @ rho @ hadamards) - (hadamards @ state) ** 2).max() > 0.1
    assert abs(full - lean).max() > 0.05


@pytest.mark.parametrize("lean", [False, True])
@pytest.mark.slow
def test_31_wires_on_a_tensor_network(lean):
    angles = random_angles(5)
    options = {"contraction_optimizer": "greedy", "local_simplify": "R", "contract": False}

    @qp.qnode(qp.device("default.tensor", wires=31, method="tn", **options))
    def circuit():
        fork(angles, lean=lean)
        return [qp.expval(qp.Hermitian(np.diag(row), range(5))) for row in np.eye(32)]

    assert_allclose(circuit(), state_of(angles) ** 2, rtol=0, atol=1e-12)


def follow(gates, shots, rng):
    """Sample bit strings through the gates, measuring a wire whenever it is a control.

    That is exact here: after a wire has been a control, the gates only permute basis states.
    """
    qubits = {}  # wire -> amplitudes of |0> and |1>, for each shot

    def measure(wire):
        bits = rng.random(shots) < qubits[wire][1] ** 2
        qubits[wire] = np.stack([~bits, bits]).astype(float)
        return bits

    for gate in gates:
        first, *rest = gate.wires
        if gate.name == "RY":
            qubits[first] = gate.matrix().real @ qubits.get(first, np.eye(2)[:, [0] * shots])
        elif gate.name == "CNOT":
            qubits[rest[0]] = np.where(measure(first), qubits[rest[0]][::-1], qubits[rest[0]])
        else:
            assert gate.name == "CSWAP"
            bits, (a, b) = measure(first), (qubits[wire] for wire in rest)
            qubits[rest[0]], qubits[rest[1]] = np.where(bits, b, a), np.where(bits, a, b)
    return sum(measure(wire) * 2 ** (7 - wire) for wire in range(8))


@pytest.mark.slow
@pytest.mark.parametrize(("split", "lean"), [(1, False), (1, True), (4, True)])
def test_eight_qubits_by_following_bit_strings(split, lean):
    rng = np.random.default_rng(0)
    p = rng.uniform(1, 9, 256) * (rng.random(256) < 0.7)
    gates = fork(pu.angles_from_probabilities(p), split, lean).decomposition()
    counts = np.bincount(follow(gates, 20_000, rng), minlength=256)
    assert not counts[p == 0].any()
    assert stats.chisquare(counts[p > 0], 20_000 * p[p > 0] / p.sum()).pvalue > 1e-3


def test_the_readmes_figures_at_eight_qubits():
    gates = pu.ForkingStatePrep(np.ones(255), range(8), range(8, 255), lean=True).decomposition()
    resources = qp.tape.QuantumScript(gates).specs["resources"]
    assert set(resources.gate_types) == {"RY", "CNOT"}
    assert (resources.gate_types["CNOT"], resources.depth) == (988, 63)


def test_twelve_qubits_are_built_and_counted_without_simulation():
    resources = qp.tape.QuantumScript(fork(random_angles(12)).decomposition()).specs["resources"]
    assert (resources.gate_types, resources.depth) == ({"RY": 4095, "CSWAP": 4083}, 22)


def test_spare_work_wires_are_left_alone():
    assert list(pu.ForkingStatePrep(np.ones(3), [0, 1], range(5, 9)).wires) == [0, 1, 5]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"work_wires": [3, 4, 5]}, "work_wires must have 4 entries, but has 3"),
        ({"work_wires": None}, "work_wires must have 4 entries, but has 0"),
        ({"work_wires": [2, 3, 4, 5]}, r"share \[2\]. Pass 4 distinct"),
        ({"work_wires": [3, 3, 4, 5]}, "Pass 4 distinct"),
        ({"work_wires": [3], "split": 2}, "must have 2 entries"),
        ({"work_wires": [], "split": 4}, "split must be an integer from 1 to 3"),
        ({"work_wires": range(3, 7), "lean": "yes"}, "lean must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        pu.ForkingStatePrep(np.ones(7), range(3), **arguments)
