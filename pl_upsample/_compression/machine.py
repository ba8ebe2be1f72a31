"""The machine that a plan is for: its wiring, and what costs most on it."""

import itertools
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from .._base import checks
from .._circuits.gates import ROTATIONS, Gate, cnot_count, cnot_depth
from .._circuits.layout import clifford_gates
from .._circuits.routing import cancelled, routed
from .._circuits.wiring import Wiring, wiring_of
from .._sources.base import Source
from .gate_wires import Pair
from .parts import Part

Minimize = Literal["cnots", "depth", "rotations"]
Cost = tuple[int, ...]  # what is minimised, and then what breaks ties


class Machine(NamedTuple):
    """``start`` is the position of the first wire of the parts at hand."""

    wiring: Wiring | None = None
    minimize: Minimize = "cnots"
    start: int = 0

    @classmethod
    def checked(cls, coupling: Any, minimize: Minimize, n_qubits: int) -> "Machine":
        checks.option("minimize", minimize, ("cnots", "depth", "rotations"))
        return cls(wiring_of(coupling, n_qubits), minimize)

    @property
    def wires(self) -> tuple[int, ...] | None:
        """The chip's nodes in bit order, if there is a chip."""
        return None if self.wiring is None else self.wiring.nodes

    @property
    def counts_only_cnots(self) -> bool:
        return self.wiring is None and self.minimize == "cnots"

    def placements(self, found: Sequence[Source]) -> list["Machine"]:
        """This machine, and then any other order of its nodes that is worth a try.

        Most CNOTs of an image join the top bits of its two axes. Along a path, those meet in the
        middle if the first axis runs backwards.
        """
        source, *others = found
        is_image = len(source.qubits) == 2 and not (source.is_continuous or source.has_parents)
        if others or not is_image or self.wiring is None or not self.wiring.is_chosen:
            return [self]
        first = source.qubits[0]
        order = [*reversed(range(first)), *range(first, source.n_qubits)]
        return [self, *[self._replace(wiring=self.wiring.reordered(order))] * (first > 1)]

    def allowed(self, wires: Sequence[int]) -> frozenset[Pair] | None:
        """The pairs that a search on these wires may join."""
        positions = [self.start + wire for wire in wires]
        return None if self.wiring is None else self.wiring.among(positions)

    def gates(self, parts: Sequence[Part]) -> list[Gate]:
        """The circuit of independent parts. Its slots count the angles of each part in turn; then,
        if any part has a phase, an angle for the global phase and those of the last RZ gates.
        """
        starts = list(itertools.accumulate((sum(p.qubits) for p in parts), initial=self.start))
        slots = itertools.count()

        def listed(layouts: list[Any], rotation: Any) -> list[Gate]:
            found = []
            for start, layout in zip(starts, layouts, strict=False):
                for entry in layout:  # as in ``_circuits/layout.py``
                    wires = tuple(start + wire for wire in entry if not isinstance(wire, str))
                    unnamed = "CNOT" if len(wires) == 2 else rotation
                    name: Any = entry[-1] if len(entry) > len(wires) else unnamed
                    found.append(Gate(name, wires, next(slots) if name in ROTATIONS else None))
            return found

        gates = listed([part.gates for part in parts], "RY")
        if self.minimize == "rotations":
            gates = _with_cliffords(gates, parts)
        if any(part.phases for part in parts):
            overall = listed([[(0,)]], "RZ")  # on a wire that is still |0>
            gates = overall + gates + listed([part.phase_gates for part in parts], "RZ")
        return routed(gates, self.wiring)

    def cost(self, part: Part) -> Cost:
        """What one part costs by itself."""
        gates = self.gates([part])
        cnots, depth = cnot_count(gates), cnot_depth(gate.wires for gate in gates)
        if self.minimize == "rotations":
            return sum(gate.name in ROTATIONS for gate in gates), cnots
        if self.minimize == "depth":
            return depth, cnots
        return (cnots,) if self.counts_only_cnots else (cnots, depth)


def _with_cliffords(gates: list[Gate], parts: Sequence[Part]) -> list[Gate]:
    angles = np.concatenate([part.angles(np, part.moving_angles) for part in parts])
    fixed = np.concatenate([part.fixed for part in parts])
    found = []
    for gate in gates:
        if gate.slot is not None and fixed[gate.slot]:
            found += clifford_gates(angles[gate.slot], *gate.wires)
        else:
            found.append(gate)
    return cancelled(found)


def with_every_wire(gates: list[Gate], n_qubits: int) -> list[Gate]:
    """Start with a Z, which leaves |0> alone, on each wire that starts with no gate of its own.

    A template needs such a gate to keep the order of its wires, and this one is no rotation.
    """
    first = {wire: gate for gate in reversed(gates) for wire in gate.wires}
    bare = [w for w in range(n_qubits) if w not in first or len(first[w].wires) > 1]
    return [Gate("PauliZ", (wire,)) for wire in bare] + gates
