"""Put every CNOT of a circuit on an edge of a chip's wiring.

A loader starts from |0>, so only the places where its bits end are fixed. The circuit is therefore
routed backwards. For a CNOT between positions d edges apart, there are two ways:

- Bridge it, with 4d - 4 CNOTs that leave the qubits between as they were; 2d - 1 if those are |0>.
- Move the two qubits together. A swap takes three CNOTs, or two with a qubit in |0>.

The choice is by that cost plus the distances that it leaves for the next CNOTs.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence

from .chip import Edge
from .gates import Gate, cnot_count, inverted
from .wiring import Wiring

_LOOKAHEAD = 12  # CNOTs
_DISCOUNTS = (0.0, 0.6, 0.9)  # from one of them to the next; each is tried on a short circuit
_SHORT = 2000  # gates
_CNOTS_A_STEP = 3  # what each further edge between two qubits is expected to cost


def routed(gates: Sequence[Gate], wiring: Wiring | None) -> list[Gate]:
    """Gates on the wiring that prepare the same state from |0>."""
    if wiring is None or all(_distance(wiring, gate.wires) <= 1 for gate in gates):
        return list(gates)
    ordered = _late(gates)
    discounts = _DISCOUNTS if len(gates) <= _SHORT else _DISCOUNTS[1:2]
    tried = (_Router(wiring, ordered, discount, fresh=True).run() for discount in discounts)
    return min(map(cancelled, tried), key=cnot_count)


def conjugated(outer: list[Gate], middle: list[Gate], wiring: Wiring | None) -> list[Gate]:
    """``outer``, ``middle``, and then the inverse of ``outer``: that unitary, on the wiring.

    Qubits that move on the way in move back on the way out.
    """
    if wiring is None:
        return outer + middle + inverted(outer)
    options = []
    for discount in _DISCOUNTS:
        router = _Router(wiring, inverted(outer), discount, fresh=False)
        way_out = router.run()
        placed = [g._replace(wires=tuple(router.place[w] for w in g.wires)) for g in middle]
        bridged = _Router(wiring, placed, discount=0, fresh=False).run()
        options.append(cancelled(inverted(way_out) + bridged + way_out))
    return min(options, key=cnot_count)


def cancelled(gates: Sequence[Gate]) -> list[Gate]:
    """The same circuit without pairs of equal CNOTs that have nothing between them."""
    kept: dict[int, Gate] = {}
    stacks: defaultdict[int, list[int]] = defaultdict(lambda: [-1])
    for index, gate in enumerate(gates):
        before = {stacks[wire][-1] for wire in gate.wires}
        if gate.name == "CNOT" and len(before) == 1 and kept.get(min(before)) == gate:
            del kept[min(before)]
            for wire in gate.wires:
                stacks[wire].pop()
            continue
        kept[index] = gate
        for wire in gate.wires:
            stacks[wire].append(index)
    return list(kept.values())


def _distance(wiring: Wiring, wires: Sequence[int]) -> int:
    return wiring.distances[wires[0]][wires[-1]]


def _late(gates: Sequence[Gate]) -> list[Gate]:
    """Hold back each wire's first gates until its first CNOT, so that it stays |0> for longer."""
    held: defaultdict[int, list[Gate]] = defaultdict(list)
    found: list[Gate] = []
    joined: set[int] = set()
    for gate in gates:
        if len(gate.wires) == 1 and gate.wires[0] not in joined:
            held[gate.wires[0]].append(gate)
        else:
            found += [early for wire in gate.wires for early in held.pop(wire, ())] + [gate]
            joined.update(gate.wires)
    return found + [gate for rest in held.values() for gate in rest]


def _ladder(path: Sequence[int]) -> list[Edge]:
    """Add the parity of a path to its last position, and restore the others."""
    steps = list(itertools.pairwise(path))
    return steps + steps[-2::-1]


class _Router:
    """One backward pass. A qubit is named by the position where it ends, and starts in |0> if the
    wires are ``fresh``. With a ``discount`` of 0, no qubit moves.
    """

    def __init__(self, wiring: Wiring, gates: Sequence[Gate], discount: float, fresh: bool) -> None:
        self._wiring, self._gates, self._discount = wiring, gates, discount
        self._pairs = [gate.wires for gate in gates if gate.name == "CNOT"]  # still to be routed
        self._qubit_at, self.place = list(range(wiring.size)), list(range(wiring.size))
        self._first_use = [len(gates) if fresh else -1] * wiring.size
        for index, gate in enumerate(gates):
            for wire in gate.wires:
                self._first_use[wire] = min(self._first_use[wire], index)

    def run(self) -> list[Gate]:
        backwards: list[Gate] = []
        for now, gate in reversed(list(enumerate(self._gates))):
            wires = tuple(self.place[wire] for wire in gate.wires)
            if gate.name == "CNOT":
                self._pairs.pop()
            if _distance(self._wiring, wires) <= 1:
                backwards.append(gate._replace(wires=wires))
                continue
            path = self._wiring.path(*wires)
            options = [self._bridged(path, now)]
            if self._discount:
                options += [self._moved(path, meeting, now) for meeting in range(len(path) - 1)]
            cnots, moves = min(options, key=lambda each: len(each[0]) + self._outlook(each[1]))
            backwards += [Gate("CNOT", pair) for pair in cnots]
            for qubit, position in moves.items():
                self.place[qubit], self._qubit_at[position] = position, qubit
        return backwards[::-1]

    def _is_zero(self, qubit: int, now: int) -> bool:
        return self._first_use[qubit] > now

    def _bridged(self, path: list[int], now: int) -> tuple[list[Edge], dict[int, int]]:
        between_zero = all(self._is_zero(self._qubit_at[each], now) for each in path[1:-1])
        return _ladder(path) + ([] if between_zero else _ladder(path[1:])), {}

    def _moved(self, path: list[int], meeting: int, now: int) -> tuple[list[Edge], dict[int, int]]:
        """The CNOTs, the last first, and the qubits' earlier places, if the gate acts on the edge
        of the path that starts at ``meeting``.
        """
        cnots: list[Edge] = []
        moves = {}
        for leg in (path[: meeting + 1], path[:meeting:-1]):
            for here, there in itertools.pairwise(leg):
                other = self._qubit_at[there]
                cnots += [(here, there), (there, here), (here, there)][
                    : 3 - self._is_zero(other, now)
                ]
                moves[other], moves[self._qubit_at[leg[0]]] = here, there
        return [*cnots, (path[meeting], path[meeting + 1])], moves

    def _outlook(self, moves: dict[int, int]) -> float:
        total = 0.0
        for pair in self._pairs[-_LOOKAHEAD:]:
            places = [moves.get(qubit, self.place[qubit]) for qubit in pair]
            total = (total + _distance(self._wiring, places) - 1) * self._discount
        return _CNOTS_A_STEP * total
