"""The forking circuit: all branches at once, then controlled swaps that pick one.

The first n wires are the output, and the rest are work wires. The lowest ``n - split`` bits are
forks: each of their angles has a wire of its own. The bits above them are loaded by upsampling,
in one block for each value of the forks.
"""

import itertools
import math
from collections import Counter
from typing import Any

import numpy as np

from . import upsampling
from .gates import Array, Counts, Gate


def work_wires(n_qubits: int, split: int) -> int:
    """How many wires the circuit needs besides its output."""
    return (split + 1) * 2 ** (n_qubits - split) - 1 - n_qubits


def gates(n_qubits: int, split: int, lean: bool) -> list[Gate]:
    """The circuit. The forks have the first slots, and each block in turn has the next."""
    forks, spare = n_qubits - split, itertools.count(n_qubits)

    def wire(level: int, index: int) -> int:
        return next(spare) if index else n_qubits - 1 - level

    nodes = [[wire(k, i) for i in range(2**k)] for k in range(forks)]
    # A spine lists the wires that hold a subtree's result, the most significant first.
    spines = [[wire(k, i) for k in range(forks, n_qubits)][::-1] for i in range(2**forks)]

    found = [Gate("RY", (node,), slot) for slot, node in enumerate(itertools.chain(*nodes))]
    for index, spine in enumerate(spines):
        found += upsampling.gates(spine, 2**forks - 1 + index * (2**split - 1))
    return found + _join(nodes, spines, lean)


def gate_angles(xp: Any, angles: Array, split: int) -> Array:
    """The angles of the RY gates, for the 2**n - 1 angles of the tree."""
    if split == 1:  # blocks of one qubit are single rotations too
        return angles
    blocks = (angles.shape[-1] + 1) >> split
    subtrees = blocks - 1 + np.arange(blocks)[:, None] + blocks * np.arange(2**split - 1)
    rows = upsampling.gate_angles(xp, angles[..., subtrees])
    flat = rows.reshape(*angles.shape[:-1], -1)
    return xp.concatenate([angles[..., : blocks - 1], flat], axis=-1) if blocks > 1 else flat


def counts(n_qubits: int, split: int, lean: bool) -> Counts:
    """How many gates of each kind the circuit has."""
    blocks = 2 ** (n_qubits - split)
    found = Counter({name: blocks * count for name, count in upsampling.counts(split).items()})
    found["RY"] += blocks - 1
    swaps = sum(2**k * (n_qubits - 1 - k) for k in range(n_qubits - split))
    for gate in choose(0, 1, 2, lean):
        found[gate.name] += swaps
    return dict(+found)


def _join(nodes: list[list[int]], spines: list[list[int]], lean: bool) -> list[Gate]:
    """Let each node choose between its two subtrees, from the leaves to the root.

    A node swaps its deepest pair first. Its parent needs that pair first too, and so can start one
    step later; that makes the depth linear.
    """
    found = []
    for level in reversed(nodes):
        kept, others = spines[: len(level)], spines[len(level) :]
        for control, spine, other in zip(level, kept, others, strict=True):
            for pair in zip(spine, other, strict=True):
                found += choose(control, *pair, lean)
        spines = [[*spine, control] for spine, control in zip(kept, level, strict=True)]
    return found


def choose(control: int, kept: int, other: int, lean: bool) -> list[Gate]:
    """Put the bit of ``other`` on ``kept`` if ``control`` is 1."""
    if not lean:
        return [Gate("CSWAP", (control, kept, other))]
    # The third wire is discarded, so it need not receive the second's bit, and signs do not
    # matter. After one CNOT it holds their difference, which a relative-phase Toffoli adds.
    steps = [(1, kept, other), (1, other, kept), (-1, control, kept), (-1, other, kept)]
    return [
        gate
        for sign, *pair in steps
        for gate in (Gate("CNOT", tuple(pair)), Gate("RY", (kept,), angle=sign * math.pi / 4))
    ]
