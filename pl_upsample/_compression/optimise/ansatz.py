"""Real circuits on a few qubits: an RY on each, then blocks of one CNOT and an RY on both wires.

Simulated in NumPy, as the search changes the layout thousands of times.
"""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Floats
from ..gate_wires import GateWires, Pair

_TURN = np.array([[0, -0.5], [0.5, 0]])  # the derivative of RY is this times RY
_TURNS = np.vstack([np.kron(_TURN, np.eye(2)), np.kron(np.eye(2), _TURN)])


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


def apply_block(matrix: Floats, pair: Pair, size: int, states: Floats) -> Floats:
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

    def matrices(self) -> Floats:
        """The matrix of each block."""
        return block_matrices(self.angles[self.size :])

    def start(self) -> Floats:
        """The state before the blocks in column 0, then its derivative in each first angle."""
        half = self.angles[: self.size, None] / 2
        bits = _bits(self.size)
        if self.inputs is not None:
            return self._start_from(self.inputs, np.cos(half), np.sin(half))
        plain = np.where(bits, np.sin(half), np.cos(half))
        turned = np.where(bits, np.cos(half), -np.sin(half)) / 2
        chosen = np.eye(self.size + 1, self.size, -1, dtype=bool)[:, :, None]
        return np.where(chosen, turned, plain).prod(axis=1).T

    def _start_from(self, inputs: Floats, cos: Floats, sin: Floats) -> Floats:
        held, (partners, signs) = self.held, _flips(self.size)
        for wire, (partner, sign) in enumerate(zip(*_flips(held), strict=True)):
            inputs = cos[wire] * inputs + sin[wire] * sign[:, None] * inputs[partner]
        rest = np.where(_bits(self.size - held), sin[held:], cos[held:]).prod(axis=0)
        state = (inputs[:, None] * rest[:, None]).reshape(2**self.size, -1)
        turned = signs[:, :, None] / 2 * state[partners]
        return np.vstack([state.ravel(), turned.reshape(self.size, -1)]).T

    def state(self, derivatives: bool = False) -> Floats:
        """A column for the state, then one for its derivative in each angle if asked."""
        start = self.start()
        columns = np.zeros(shape := (len(start), 1 + derivatives * len(self.angles)))
        columns[:, : 1 + self.size] = start[:, : shape[1]]
        where = np.arange(2**self.size)
        for index, (pair, matrix) in enumerate(zip(self.pairs, self.matrices(), strict=True)):
            order, inverse = _rows(self.size, pair)
            ordered = columns.reshape(len(where), -1).take(where[order], 0)
            columns = (matrix @ ordered.reshape(4, -1)).reshape(shape)
            if derivatives:
                first = 1 + self.size + 2 * index
                turned = _TURNS @ columns[:, 0].reshape(4, -1)
                columns[:, first : first + 2] = turned.reshape(2, -1).T
            where = inverse
        if derivatives and self.free is not None:
            columns[:, 1:] *= self.free
        return columns.reshape(len(where), -1).take(where, 0).reshape(shape)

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
        earlier = [self._last_angle(wire, position) for wire in self.pairs[position]]

        def merged(values: Any) -> Any:
            values = values.copy()
            values[earlier] += values[own : own + 2]
            return np.delete(values, [own, own + 1])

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
        mask = None if self.free is None else np.insert(free, own, new_free)
        return Ansatz(self.size, pairs, np.insert(angles, own, new), mask, self.inputs)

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


@functools.cache
def _bits(size: int) -> NDArray[Any]:
    return (np.arange(2**size) >> np.arange(size)[::-1, None] & 1).astype(bool)


@functools.cache
def _flips(size: int) -> tuple[NDArray[np.intp], Floats]:
    """For each wire, the basis states with its bit flipped, and the sign that RY gives them."""
    return np.arange(2**size) ^ 1 << np.arange(size)[::-1, None], 2.0 * _bits(size) - 1


@functools.lru_cache(maxsize=16)
def generators(
    size: int, allowed: frozenset[Pair] | None
) -> tuple[list[tuple[Pair, float]], NDArray[np.intp], Floats]:
    """Each (pair, basis) of ``widened``, with its generator as source rows and their signs."""
    bits, index = _bits(size), np.arange(2**size)
    sign, flip = 2.0 * bits - 1, 1 << np.arange(size)[::-1]
    labels, rows, signs = [], [], []
    for c, t in itertools.permutations(range(size), 2) if allowed is None else sorted(allowed):
        labels += [((c, t), 0.0), ((c, t), np.pi / 2)]
        rows += [index ^ flip[c] ^ flip[t], index ^ flip[c]]
        signs += [sign[c], sign[c] * sign[t]]
    return labels, np.array(rows), np.array(signs) / 2


def infidelity(xp: Any, state: Any, other: Any) -> Any:
    """1 - <state|other>**2 for unit vectors, as a sum of squares that keeps its digits."""
    return xp.sum((other - xp.sum(state * other) * state) ** 2)
