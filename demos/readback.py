"""Read a wide circuit back with quimb, as a matrix product state with a core for each variable."""

import numpy as np
import quimb.tensor as qtn

import pl_upsample as pu

NAMES = {"CNOT": "CX", "Hadamard": "H", "PauliX": "X", "PauliZ": "Z", "RY": "RY"}


def cores_of(plan, qubits, angles=None):
    """Run a plan's gates. Each core has the axes (bond, value, bond), for ``qubits`` wires."""
    angles = plan.angles if angles is None else np.asarray(angles, dtype=float)
    circuit = qtn.CircuitMPS(plan.n_qubits, cutoff=1e-16)
    for gate in pu.CompressedStatePrep(angles, plan, range(plan.n_qubits)).decomposition():
        circuit.apply_gate(NAMES[gate.name], params=gate.data, qubits=gate.wires.tolist())
    state = circuit.psi
    state.permute_arrays("lpr")
    first, *middle, last = state.arrays
    arrays, cores = [first[None], *middle, last[..., None]], []
    for start in range(0, len(arrays), qubits):
        core = arrays[start]
        for array in arrays[start + 1 : start + qubits]:
            core = np.tensordot(core, array, 1).reshape(len(core), -1, array.shape[-1])
        cores.append(core)
    return cores


def expected_product(cores, factors):
    """The expectation of a product, where ``factors`` maps a variable to a function's values."""
    left = np.ones((1, 1))
    for index, core in enumerate(cores):
        weighted = core * np.reshape(factors.get(index, 1), (-1, 1))
        left = np.tensordot(core.conj(), np.tensordot(left, weighted, 1), ((0, 1), (0, 1)))
    return left.item().real


def covariance(cores, x, i, j):
    """That of two variables whose grids have the points ``x``."""
    both = {i: x * x} if i == j else {i: x, j: x}
    means = [expected_product(cores, {each: x}) for each in (i, j)]
    return expected_product(cores, both) - means[0] * means[1]


def chain_infidelity(cores, x, correlation):
    """Against standard normals with the correlations ``correlation**abs(i - j)``, on the points.

    They form a Markov chain, so the exact sum over the whole grid is a product of matrices.
    """
    step = np.exp(-((x - correlation * x[:, None]) ** 2) / (4 * (1 - correlation**2)))
    overlaps, masses = cores[0][0] * np.exp(-(x**2) / 4)[:, None], np.exp(-(x**2) / 2)
    for core in cores[1:]:
        overlaps, masses = np.einsum("xa,axb->xb", step.T @ overlaps, core), masses @ step**2
    return 1 - abs(overlaps.sum()) ** 2 / masses.sum()
