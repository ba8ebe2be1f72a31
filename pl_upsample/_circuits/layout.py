"""The gate list of a compressed loader, in the plain form that templates and files hold.

An entry is ``(control, target)`` for a CNOT, ``(wire,)`` for an RY, and ``(wire, name)`` for any
other gate. Each rotation takes the next angle.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

from .gates import ROTATIONS, Gate, Name

Layout: TypeAlias = tuple[tuple[Any, ...], ...]

QUARTER_TURN = math.pi / 2
_LETTERS: dict[str, Name] = {"H": "Hadamard", "X": "PauliX", "Z": "PauliZ"}
NAMED = ("RZ", *_LETTERS.values())
# RY(k pi / 2) for k from 0 to 7, with its sign, as gates in the order in which they are applied.
_QUARTER_TURNS = ("", "ZH", "ZX", "ZXZH", "ZXZX", "XZXH", "XZ", "HZ")


def gates_of(layout: Layout) -> list[Gate]:
    """The gates that a layout stands for."""
    slots, gates = itertools.count(), []
    for entry in layout:
        if isinstance(entry[-1], str):
            name, wires = entry[-1], entry[:-1]
        else:
            name, wires = "CNOT" if len(entry) == 2 else "RY", entry
        gates.append(Gate(name, wires, next(slots) if name in ROTATIONS else None))  # type: ignore[arg-type]
    return gates


def layout_of(gates: Sequence[Gate]) -> Layout:
    """The layout of gates. It keeps their order, and not their slots."""
    return tuple((*map(int, gate.wires), *[gate.name] * (gate.name in NAMED)) for gate in gates)


def clifford_gates(angle: float, wire: int) -> list[Gate]:
    """Gates for an RY by a whole number of quarter turns."""
    word = _QUARTER_TURNS[round(angle / QUARTER_TURN) % len(_QUARTER_TURNS)]
    return [Gate(_LETTERS[letter], (wire,)) for letter in word]
