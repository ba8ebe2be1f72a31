"""The layout that all samples share, and NumPy's way to the kernels that fit it.

States here are real rows. A complex one has its real parts and then minus its imaginary parts, as
if on one more wire, -1. There an RZ is an RY of that wire, between two CNOTs from the RZ's own.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Floats
from ..._circuits.gates import Gate, Name
from ..gate_wires import Pair

Indices = NDArray[np.int64]

_NUDGE = 0.1  # radians; a basis state itself may be a saddle point
_PRODUCT_STEPS = 30
_WORK_OF_AN_ANGLE = 50  # for its sine and cosine


@dataclasses.dataclass(frozen=True)
class Chain:
    """A *turn* of each wire, and then for each of the ``pairs`` a CNOT and a turn of both wires.

    A turn is an RY. For complex states an RZ follows it, and a first RZ sets the global phase.
    """

    n_qubits: int
    is_complex: bool
    pairs: tuple[Pair, ...] = ()

    @property
    def count(self) -> int:
        """The number of angles."""
        return self.is_complex + (1 + self.is_complex) * (self.n_qubits + 2 * len(self.pairs))

    @property
    def size(self) -> int:
        """The length of a state."""
        return 2 ** (self.n_qubits + self.is_complex)

    @property
    def work(self) -> int:
        """The cost of one step of one fit, in updates of an amplitude."""
        return int(self.blocks[:, -1].sum()) + self.count * (self.count // 2 + _WORK_OF_AN_ANGLE)

    def slot(self, turn: int) -> int:
        """The index of a turn's RY among the angles. The first turns are those of the wires."""
        return self.is_complex + (1 + self.is_complex) * turn

    def gates(self) -> list[Gate]:
        names: list[Name] = ["RY", "RZ"] if self.is_complex else ["RY"]
        slots = itertools.count()

        def turns(wires: Any) -> list[Gate]:
            return [Gate(name, (wire,), next(slots)) for wire in wires for name in names]

        gates = [Gate("RZ", (0,), next(slots))] if self.is_complex else []
        gates += turns(range(self.n_qubits))
        return gates + [gate for pair in self.pairs for gate in (Gate("CNOT", pair), *turns(pair))]

    def unentangled(self, targets: Floats) -> Floats:
        """Angles for a product state near each target. Each wire waits in |0> for its last turn."""
        bare, largest = Chain(self.n_qubits, self.is_complex), abs(targets).argmax(axis=1)
        turns = np.zeros((len(targets), bare.count))
        for wire in range(self.n_qubits):
            turns[:, bare.slot(wire)] = np.pi * (largest >> self.n_qubits - 1 - wire & 1)
        turns = bare.fitted(turns + _NUDGE, targets, _PRODUCT_STEPS)[0]
        wires = [*range(self.n_qubits), *itertools.chain(*self.pairs)]
        last = {wire: turn for turn, wire in enumerate(wires)}
        angles = np.zeros((len(targets), self.count))
        angles[:, [*range(self.is_complex), *self._slots_of(last.values())]] = turns
        return angles

    def _slots_of(self, turns: Iterable[int]) -> list[int]:
        return [self.slot(turn) + k for turn in turns for k in range(1 + self.is_complex)]

    def behind(self, pair: Pair, angles: Floats) -> tuple["Chain", Floats]:
        """The chain with a new first CNOT, and angles that give the same states.

        Both wires wait in |0> until after it.
        """
        own = self._slots_of(pair)
        first, rest = np.hsplit(angles.copy(), [self.slot(self.n_qubits)])
        moved, first[:, own] = first[:, own], 0
        longer = dataclasses.replace(self, pairs=(pair, *self.pairs))
        return longer, np.hstack([first, moved, rest])

    @functools.cached_property
    def _places(self) -> dict[int, int]:
        """Each wire's place value in the kernels. Those that are joined later are more significant,
        so that the early blocks need only the start of the state.
        """
        extra = [-1] * self.is_complex
        wires = dict.fromkeys([*extra, *itertools.chain(*self.pairs), *range(self.n_qubits)])
        return {wire: 1 << index for index, wire in enumerate(wires)}

    @functools.cached_property
    def order(self) -> Indices:
        """For each basis state of the kernels, its index in a state."""
        bits = [wire + self.is_complex for wire in reversed(self._places)]
        return np.arange(self.size).reshape((2,) * len(bits)).transpose(bits).ravel()

    @functools.cached_property
    def blocks(self) -> Indices:
        """The gates as ``kernels`` takes them."""
        places, none = self._places, self.count
        rows: list[tuple[int, ...]] = []
        started: set[int] = set()

        def add(one: int, two: int, flips: bool, first: int, second: int) -> None:
            reach = max(2 * places[one], 2 * places[two], rows[-1][-1] if rows else 0)
            rows.append((places[one], places[two], flips * places[two], first, second, reach))

        def phase(wire: int, slot: int) -> None:
            if self.is_complex:
                add(wire, -1, True, none, slot)
                add(wire, -1, True, none, none)

        def start(wires: Any) -> None:
            for wire in (each for each in wires if each not in started):
                if wire == 0:
                    phase(wire, 0)
                add(wire, next(w for w in places if w != wire), False, self.slot(wire), none)
                phase(wire, self.slot(wire) + 1)
                started.add(wire)

        for index, pair in enumerate(self.pairs):
            start(pair)
            slots = [self.slot(self.n_qubits + 2 * index + k) for k in range(2)]
            add(*pair, True, *slots)
            for wire, slot in zip(pair, slots, strict=True):
                phase(wire, slot + 1)
        start(range(self.n_qubits))
        return np.array(rows, np.int64)

    def states(self, angles: Floats) -> Floats:
        """The state of each row of angles."""
        found = np.empty((len(angles), self.size))
        _kernels().simulate(self.blocks, self.order, _own(angles), found)
        return found

    def slopes(self, angles: Floats, targets: Floats, owners: Indices) -> Floats:
        """For row j, the gradient of its state's overlap with ``targets[owners[j]]``."""
        found = np.empty(angles.shape)
        _kernels().slopes(self.blocks, self.order, _own(angles), _own(targets), owners, found)
        return found

    def fitted(
        self, angles: Floats, targets: Floats, steps: int, owners: Indices | None = None
    ) -> tuple[Floats, Floats]:
        """Better angles, and 1 - <target|state> for each row. Its target is that of its owner."""
        return self.descended(angles, [targets], [steps], owners)

    def descended(
        self, angles: Floats, targets: Any, steps: Any, owners: Any = None, ridge: float = 0.0
    ) -> tuple[Floats, Floats]:
        """``kernels.descend``, for the targets and the steps of each stage."""
        angles, values = _own(angles), np.empty(len(angles))
        owners = np.arange(len(angles)) if owners is None else owners
        stages = _own(targets), owners, np.array(steps, np.int64)
        _kernels().descend(self.blocks, self.order, angles, *stages, ridge, values)
        return angles, values


def _own(values: Any) -> Floats:
    return np.array(values, dtype=float, order="C")


def _kernels() -> Any:
    from . import kernels  # Numba is slow to import

    return kernels
