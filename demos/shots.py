"""Draw shots from a plan of Fourier shifts by running its gates, however many qubits it has.

This is a classical simulation. Once a variable is loaded, later gates only read it, so it may be
measured at once. Each shot then needs the amplitudes of just one variable at a time.
"""

import numpy as np
import pennylane as qp

import pl_upsample as pu


def shots_of(plan, qubits, count, seed=0):
    """Rows of grid indices, for variables of so many ``qubits`` and a plan without a coupling."""
    random, owners = np.random.default_rng(seed), np.repeat(range(len(qubits)), qubits)
    places = np.concatenate([2 ** np.arange(n)[::-1] for n in qubits])
    states = [np.eye(1, 2**n, dtype=np.complex64) for n in qubits]
    read = {}  # the measured variables
    flips = {}  # for a measured wire: the variable that has flipped it, and at which of its values

    def measure(variable):
        totals = (abs(states[variable]) ** 2).cumsum(axis=1)
        read[variable] = (totals < random.random((count, 1)) * totals[:, -1:]).sum(axis=1)

    for gate in pu.CompressedStatePrep(plan.angles, plan, range(plan.n_qubits)).decomposition():
        first, last = gate.wires[0], gate.wires[-1]
        own, index = owners[first], np.arange(2 ** qubits[owners[first]])
        ones = index & places[first] > 0
        if own in read:
            if gate.name != "RZ":
                raise ValueError("plan must consist of Fourier shifts, and have no coupling.")
            if first in flips:
                other, flipped = flips[first]
                bit = (read[own][:, None] & places[first] > 0) ^ flipped
                phases = qp.matrix(gate).diagonal().astype(np.complex64)
                states[other] = states[other] * np.where(bit, phases[1], phases[0])
        elif owners[last] != own:
            if owners[last] not in read:
                measure(owners[last])
            if (flipped := flips.pop(last, (own, False))[1] ^ ones).any():
                flips[last] = own, flipped
        elif gate.name == "CNOT":
            moved = index ^ places[last] * ones
            states[own] = states[own][:, moved]
            flips |= {wire: (own, f[moved]) for wire, (by, f) in flips.items() if by == own}
        else:
            matrix, bit = qp.matrix(gate).astype(np.complex64), ones.astype(int)
            swapped = states[own][:, index ^ places[first]]
            states[own] = matrix[bit, bit] * states[own] + matrix[bit, 1 - bit] * swapped
    for variable in set(range(len(qubits))) - set(read):
        measure(variable)
    return np.column_stack([read[variable] for variable in range(len(qubits))])
