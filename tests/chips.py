"""Wirings, and what a plan's gates do according to Qiskit."""

import itertools

import numpy as np
from qiskit import QuantumCircuit, quantum_info

import pl_upsample as pu

METHODS = {"CNOT": "cx", "Hadamard": "h", "PauliX": "x", "PauliZ": "z", "RY": "ry", "RZ": "rz"}


def line(n):
    return list(itertools.pairwise(range(n)))


def lattice(rows, columns):
    """Numbered row by row, so that some consecutive positions are far apart."""
    index = np.arange(rows * columns).reshape(rows, columns)
    return [
        edge for row in [*index.tolist(), *index.T.tolist()] for edge in itertools.pairwise(row)
    ]


# Two rows of a heavy-hex chip with the qubit between them, and one more that leads away.
HEAVY_HEX = [*line(5), (0, 5), (4, 6), (6, 9), (7, 8), (8, 9)]


def gates_of(plan, angles=None):
    angles = plan.angles if angles is None else angles
    return pu.CompressedStatePrep(angles, plan, range(plan.n_qubits)).decomposition()


def in_qiskit(gates, n):
    """For PennyLane's operations, with wire 0 as qubit 0."""
    circuit = QuantumCircuit(n)
    for gate in gates:
        getattr(circuit, METHODS[gate.name])(*map(float, gate.data), *gate.wires)
    return circuit


def state_of_plan(plan, angles=None):
    circuit = in_qiskit(gates_of(plan, angles), plan.n_qubits)
    return quantum_info.Statevector(circuit.reverse_bits()).data


def assert_on_edges(gates, edges):
    used = {frozenset(gate.wires) for gate in gates if len(gate.wires) > 1}
    assert used <= set(map(frozenset, edges))


def assert_true_to_its_figures(plan, state, request):
    """The counts and the infidelity are those of the gates, and the state has the right sign."""
    circuit = in_qiskit(gates_of(plan), plan.n_qubits)
    counts = circuit.count_ops()
    assert plan.cnots == counts.get("cx", 0)
    assert plan.rotations == counts.get("ry", 0) + counts.get("rz", 0)
    assert plan.depth == circuit.depth(lambda gate: len(gate.qubits) == 2)
    overlap = np.vdot(state, state_of_plan(plan))
    assert abs(1 - abs(overlap) ** 2 - plan.infidelity) < 1e-12
    assert plan.infidelity <= request
    assert overlap.real > 0.9
