"""Real circuits on a few qubits: an RY on each, then blocks of one CNOT and an RY on both wires."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Floats
from ..gate_wires import GateWires, Pair


@functools.cache
def _rows(size: int, pair: Pair) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The basis states ordered with the pair's two bits first, and the inverse of that order."""
    order = np.moveaxis(np.arange(2**size).reshape((2,) * size), pair, (0, 1)).ravel()
    return order, np.argsort(order)


def block_matrices(angles: Floats) -> Floats:
    """The 4 x 4 matrix of each block, from its two angles."""
    cos, sin = np.cos(angles / 2).reshape(-1, 2), np.sin(angles / 2).reshape(-1, 2)
    ry = np.stack([cos, -sin, sin, cos], axis=-1).reshape(-1, 2, 2, 2)
    both = ry[:, 0, :, None, :, None] * ry[:, 1, None, :, None, :]
    return both.reshape(-1, 4, 4)[:, :, [0, 1, 3, 2]]


def _with_block(matrix: Floats, pair: Pair, size: int, states: Floats) -> Floats:
    """Apply a block to the top ``size`` qubits of the states, which lie along the first axis."""
    order, inverse = _rows(size, pair)
    mixed = matrix @ states.reshape(2**size, -1)[order].reshape(4, -1)
    return mixed.reshape(2**size, -1)[inverse].reshape(states.shape)


class Ansatz(NamedTuple):
    """A layout of blocks on ``size`` qubits, with its angles.

    If there is a mask ``free``, the angles outside it stay at whole quarter turns.

    If there are ``inputs``, the top wires start in each of their columns, and the others in |0>.
    The state then has the column's index as a last digit, on which no gate acts. So an isometry
    is searched for as one state.
    """

    size: int
    pairs: tuple[Pair, ...]
    angles: Floats
    free: NDArray[np.bool_] | None = None
    inputs: Floats | None = None

    @property
    def held(self) -> int:
        """The number of wires that hold the inputs."""
        return 0 if self.inputs is None else len(self.inputs).bit_length() - 1

    def gates(self) -> list[GateWires]:
        """The layout gate by gate, in the order of the angles."""
        first: list[GateWires] = [(wire,) for wire in range(self.size)]
        return first + [gate for c, t in self.pairs for gate in ((c, t), (c,), (t,))]

    def at(self, angles: Floats) -> "Ansatz":
        """The same layout with other angles."""
        return Ansatz(self.size, self.pairs, angles, self.free, self.inputs)

    def state(self) -> Floats:
        """The state, as one column."""
        inputs = np.ones((1, 1)) if self.inputs is None else self.inputs
        state = np.zeros((len(inputs), 2 ** (self.size - self.held), inputs.shape[1]))
        state[:, 0] = inputs
        for wire, half in enumerate(self.angles[: self.size] / 2):
            cos, sin = np.cos(half), np.sin(half)
            state = np.array([[cos, -sin], [sin, cos]]) @ state.reshape(2**wire, 2, -1)
        for pair, matrix in zip(self.pairs, block_matrices(self.angles[self.size :]), strict=True):
            state = _with_block(matrix, pair, self.size, state)
        return state.reshape(-1, 1)

    def _last_angle(self, wire: int, position: int) -> int:
        """The index of the wire's latest RY before the block at ``position``."""
        for index in reversed(range(position)):
            if wire in self.pairs[index]:
                return self.size + 2 * index + self.pairs[index].index(wire)
        return wire

    def is_fresh(self, wire: int, position: int) -> bool:
        """Whether the wire holds no input, and no block before ``position`` touches it."""
        return wire >= self.held and self._last_angle(wire, position) == wire

    def without(self, position: int) -> "Ansatz":
        """Drop a CNOT, and add its block's angles to the rotations before them."""
        own = self.size + 2 * position
        control, target = (self._last_angle(wire, position) for wire in self.pairs[position])

        def merged(values: Any) -> Any:
            rest = np.concatenate([values[:own], values[own + 2 :]])
            rest[control] += values[own]
            rest[target] += values[own + 1]
            return rest

        pairs = self.pairs[:position] + self.pairs[position + 1 :]
        free = None if self.free is None else merged(self.free)
        return Ansatz(self.size, pairs, merged(self.angles), free, self.inputs)

    def widened(self, position: int, pair: Pair, basis: float) -> "Ansatz":
        """The same state, from a layout that can also turn it about Y on the control times a Pauli
        on the target: X for a ``basis`` of 0, and Z for pi / 2.

        Two CNOTs cancel. One is enough for a fresh control, which can wait in |0> until after it.
        """
        (control, target), angles, own = pair, self.angles.copy(), self.size + 2 * position
        free = np.ones(len(angles), dtype=bool) if self.free is None else self.free.copy()
        angles[self._last_angle(target, position)] += basis
        if self.is_fresh(control, position):
            new, angles[control] = [angles[control], -basis], 0
            new_free, free[control] = [free[control], False], True
        else:
            new, new_free = [0, 0, 0, -basis], [True, False, False, False]
        pairs = self.pairs[:position] + (pair,) * (len(new) // 2) + self.pairs[position:]
        mask = None if self.free is None else np.concatenate([free[:own], new_free, free[own:]])
        angles = np.concatenate([angles[:own], new, angles[own:]])
        return Ansatz(self.size, pairs, angles, mask, self.inputs)

    def moved(self, position: int, new: int) -> "Ansatz":
        """One block, with its angles, at another position."""
        order = [i for i in range(len(self.pairs)) if i != position]
        order.insert(new, position)
        blocks = self.angles[self.size :].reshape(-1, 2)[order]
        pairs = tuple(self.pairs[i] for i in order)
        return Ansatz(
            self.size, pairs, np.append(self.angles[: self.size], blocks), None, self.inputs
        )

    def with_link(self, wire: int, angles: Floats) -> "Ansatz":
        """A new qubit at ``wire``, then two blocks on it from the qubit above: five more angles."""
        pairs = tuple((c + (c >= wire), t + (t >= wire)) for c, t in self.pairs)
        whole = np.append(np.insert(self.angles, wire, angles[0]), angles[1:])
        return Ansatz(self.size + 1, pairs + ((wire - 1, wire),) * 2, whole)


class Generators(NamedTuple):
    """Rotations that ``widened`` can add. Generator k maps v to ``signs[k] * v[sources[k]]``."""

    labels: list[tuple[Pair, float]]  # the pair and the basis
    pairs: NDArray[np.intp]
    sources: NDArray[np.intp]
    signs: Floats


@functools.lru_cache(maxsize=16)
def generators(size: int, allowed: frozenset[Pair] | None) -> Generators:
    """Those on the ``allowed`` pairs, or on all."""
    index = np.arange(2**size)
    bits = index >> np.arange(size)[::-1, None] & 1
    sign, flip = 2.0 * bits - 1, 1 << np.arange(size)[::-1]
    labels, rows, signs = [], [], []
    for c, t in itertools.permutations(range(size), 2) if allowed is None else sorted(allowed):
        labels += [((c, t), 0.0), ((c, t), np.pi / 2)]
        rows += [index ^ flip[c] ^ flip[t], index ^ flip[c]]
        signs += [sign[c], sign[c] * sign[t]]
    pairs = np.array([pair for pair, _ in labels])
    return Generators(labels, pairs, np.array(rows), np.array(signs) / 2)


def infidelity(xp: Any, state: Any, other: Any) -> Any:
    """1 - <state|other>**2 for unit vectors, as a sum of squares that keeps its digits."""
    return xp.sum((other - xp.sum(state * other) * state) ** 2)
