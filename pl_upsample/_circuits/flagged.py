"""Circuits that rotate a flag by a value that a register selects."""

import math
from typing import Any

from . import multiplexer
from .gates import Array, Counts, Gate, check_gate_count


def heralded_gates(n_qubits: int) -> list[Gate]:
    """Hadamards on the register, then the rotation of the flag, which is wire 0 and in |0>."""
    check_gate_count(n_qubits)
    register = range(1, n_qubits)
    return [Gate("Hadamard", (wire,)) for wire in register] + multiplexer.gates(register, 0)


def heralded_state(xp: Any, angles: Array) -> Array:
    """The amplitudes that ``heralded_gates`` prepare, for the flag's angles."""
    halves = [xp.cos(angles / 2), xp.sin(angles / 2)]
    return xp.concatenate(halves, axis=-1) / math.sqrt(angles.shape[-1])


def heralded_counts(n_qubits: int) -> Counts:
    """How many gates of each kind ``heralded_gates`` has."""
    size = 2 ** (n_qubits - 1)
    return {"Hadamard": n_qubits - 1, "RY": size, "CNOT": size - 1}


def payoff_gates(n_qubits: int) -> list[Gate]:
    """The rotation of a flag in any state, which is the wire after the register."""
    check_gate_count(n_qubits, cure="Use fewer qubits.")
    return multiplexer.gates(range(n_qubits), n_qubits, fresh=False)


def payoff_counts(n_qubits: int) -> Counts:
    """How many gates of each kind ``payoff_gates`` has once it is ``in_wire_order``."""
    return {"RY": 2**n_qubits + n_qubits, "CNOT": 2**n_qubits}
