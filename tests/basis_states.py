"""Run RY and CNOT gates on many basis states at once, however many wires there are.

The state is kept exactly, as long as one qubit at a time is in superposition and controls nothing.
Any circuit that breaks that rule fails an assertion.
"""

import numpy as np


def bits_of(numbers, width):
    return np.asarray(numbers)[:, None] >> np.arange(width)[::-1] & 1


def number(bits):
    return bits @ 2 ** np.arange(bits.shape[1])[::-1]


def run(gates, bits, flag=None):
    """For gates (name, wires, angle): the bits, the amplitude of each row, and the flag's two."""
    bits, amplitudes, rows = np.array(bits), np.ones(len(bits)), np.arange(len(bits))
    qubits = {}

    def settle(wire):
        state = qubits.pop(wire)
        assert abs(state).min(axis=1).max() < 1e-9, f"wire {wire} is in superposition"
        bits[:, wire] = abs(state).argmax(axis=1)
        amplitudes[:] *= state[rows, bits[:, wire]]

    for name, wires, angle in gates:
        if name == "RY":
            c, s = np.cos(angle / 2), np.sin(angle / 2)
            state = qubits[wires[0]] if wires[0] in qubits else np.eye(2)[bits[:, wires[0]]]
            qubits[wires[0]] = state @ [[c, s], [-s, c]]
            continue
        assert name in ("CNOT", "PauliX")
        *controls, target = wires
        for wire in qubits.keys() & controls:
            settle(wire)
        flip = bits[:, controls].all(axis=1)
        if target in qubits:
            qubits[target] = np.where(flip[:, None], qubits[target][:, ::-1], qubits[target])
        else:
            bits[:, target] ^= flip
    for wire in qubits.keys() - {flag}:
        settle(wire)
    return bits, amplitudes, qubits.get(flag)
