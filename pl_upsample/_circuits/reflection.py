"""The reflection about |0...0> of a Grover step, in few CNOTs.

After an X on each of m wires, it flips the sign where all are 1. That AND is gathered pair by pair,
by Toffoli gates of three CNOTs whose wrong signs cancel when they are undone. One spare wire is
enough: wherever an AND is 1, its two inputs are known to be 1, and can hold further ANDs (Khattar
and Gidney, arXiv:2407.17966). The last three wires take six CNOTs, which makes 6m - 12 in all.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from . import multiplexer
from .gates import Gate, check_gate_count, cnot_count
from .routing import conjugated
from .wiring import Wiring

_DIRECT_WIRES = 3  # up to this many, a spare wire saves nothing
_SPARES_TRIED = 3


def light_cone(gates: Sequence[Gate], wire: int) -> list[int]:
    """The wires that can leave |0> when a circuit, a gate on ``wire`` and the inverse are run."""
    reached = {wire}
    for gate in reversed(gates):
        if not reached.isdisjoint(gate.wires):
            reached.update(gate.wires)
    return sorted(reached)


def cnots_about_zero(n_wires: int) -> int:
    """The CNOTs of ``about_zero``, with a spare wire and no wiring."""
    return 2**n_wires - 2 if n_wires <= _DIRECT_WIRES else 6 * n_wires - 12


def about_zero(wires: Sequence[int], spares: Sequence[int], wiring: Wiring | None) -> list[Gate]:
    """Flip the sign of |0...0> on ``wires``, up to a global phase. ``spares`` are in |0>."""
    flips = [Gate("PauliX", (wire,)) for wire in wires]
    if len(wires) <= _DIRECT_WIRES or not spares:
        check_gate_count(len(wires), cure="Raise epsilon, or use a device with one more wire.")
        return conjugated(flips, _sign_of_ones(wires), wiring)

    def distance(first: int, second: int) -> int:
        return wiring.distances[first][second] if wiring else 0

    options = []
    nearest = sorted(spares, key=lambda spare: min(distance(spare, wire) for wire in wires))
    for spare in nearest[:_SPARES_TRIED]:
        first, second, *rest = sorted(wires, key=lambda wire: distance(spare, wire))
        gather, last = _and(first, second, spare), [spare, *rest]
        if len(rest) > 2:
            inner, result = _gathered(rest[2:], rest[0], rest[1])
            gather += _and_onto_one(rest[0], rest[1], second) + inner
            last = [spare, second, result]
        options += [
            conjugated(flips + gather, _sign_of_ones(order), wiring)
            for order in itertools.permutations(last)
        ]
    return min(options, key=cnot_count)


def _gathered(wires: Sequence[int], far: int, near: int) -> tuple[list[Gate], int]:
    """Gates that put the AND of ``wires`` on one wire, and that wire, if two others are 1."""
    if len(wires) == 1:
        return [], wires[0]
    first = _and_onto_one(wires[0], wires[1], near)
    if len(wires) == 2:
        return first, near
    inner, result = _gathered(wires[2:], wires[0], wires[1])
    return first + inner + _and_onto_one(near, result, far), far


def _and_onto_one(near: int, far: int, target: int) -> list[Gate]:
    return [Gate("PauliX", (target,)), *_and(near, far, target)]


def _and(near: int, far: int, target: int) -> list[Gate]:
    """A Toffoli gate, up to signs. ``near`` is used twice."""
    gates = [Gate("RY", (target,), angle=math.pi / 4)]
    for control, sign in ((near, 1), (far, -1), (near, -1)):
        gates += [Gate("CNOT", (control, target)), Gate("RY", (target,), angle=sign * math.pi / 4)]
    return gates


def _sign_of_ones(wires: Sequence[int]) -> list[Gate]:
    """Flip the sign of |1...1> by a multiplexed RZ on each of the k wires: 2**k - 2 CNOTs."""
    gates = []
    for level, target in enumerate(wires):
        phases = np.zeros(2**level)
        phases[-1] = math.pi / 2 ** (len(wires) - 1 - level)
        angles = multiplexer.gate_angles(np, phases, fresh=False)
        gates += [
            gate if gate.slot is None else Gate("RZ", gate.wires, angle=angles[gate.slot])
            for gate in multiplexer.gates(wires[:level], target, fresh=not level)
        ]
    return gates
