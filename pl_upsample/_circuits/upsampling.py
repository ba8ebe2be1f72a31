"""The divide-and-conquer circuit: one multiplexer for each bit, from the least significant up."""

from collections.abc import Sequence
from typing import Any

from . import multiplexer
from .gates import Array, Counts, Gate, check_gate_count


def gates(wires: Sequence[int], slot: int = 0, parents: Sequence[int] = ()) -> list[Gate]:
    """The circuit on these wires, the most significant first, with slots from ``slot`` on.

    With the wires of ``parents``, every level is multiplexed on those too.
    """
    check_gate_count((n := len(wires)) + len(parents))
    return [
        gate
        for k in range(n)
        for gate in multiplexer.gates(
            [*parents, *wires[n - k :]], wires[n - k - 1], slot + (2**k - 1 << len(parents))
        )
    ]


def levels(angles: Array) -> list[Array]:
    """The 2**k angles of each bit k."""
    return [angles[..., 2**k - 1 : 2 ** (k + 1) - 1] for k in range(angles.shape[-1].bit_length())]


def gate_angles(xp: Any, angles: Array) -> Array:
    """The angles of the RY gates, for the 2**n - 1 angles of the tree."""
    return xp.concatenate([multiplexer.gate_angles(xp, level) for level in levels(angles)], axis=-1)


def row_levels(angles: Array) -> list[Array]:
    """The angles of each bit, for trees with a row for each reading of the parents."""
    return [level.reshape(*angles.shape[:-2], -1) for level in levels(angles)]


def row_gate_angles(xp: Any, angles: Array) -> Array:
    """The angles of the RY gates, for such trees."""
    return xp.concatenate([multiplexer.gate_angles(xp, v) for v in row_levels(angles)], axis=-1)


def counts(n_qubits: int, parents: int = 0) -> Counts:
    """How many gates of each kind the circuit has, with this many qubits of parents."""
    rotations = 2**n_qubits - 1 << parents
    return {"RY": rotations, "CNOT": rotations - n_qubits}
