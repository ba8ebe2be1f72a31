"""What a gate list is.

A list holds only the structure of a circuit. Its angles are one array beside it, whose last axis
has an entry for each slot. So one list serves any array library, any batch and any wire labels.
"""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

from .._base.limits import MAX_GATE_QUBITS

Array: TypeAlias = Any  # of NumPy, JAX, autograd or Torch; ``xp`` is the library to use on it
Name: TypeAlias = Literal["RY", "RZ", "Hadamard", "PauliX", "PauliZ", "CNOT", "CSWAP"]
Counts: TypeAlias = dict[Name, int]

ROTATIONS = ("RY", "RZ")
NO_GATES = (
    'With diff_method "backprop" or None, default.qubit needs no gates, nor do other simulators '
    "for a loader that comes first. Or use DistributionStatePrep under state_shift."
)


class Gate(NamedTuple):
    """One gate. ``wires`` are positions, controls first, and position 0 is the most significant.

    A rotation takes its angle from ``slot`` of the circuit's angles, or has the fixed ``angle``.
    """

    name: Name
    wires: tuple[int, ...]
    slot: int | None = None
    angle: float = 0.0


def check_gate_count(n_qubits: int, cure: str = NO_GATES) -> None:
    """Refuse to list a circuit of more gates than PennyLane can hold."""
    if n_qubits > MAX_GATE_QUBITS:
        raise ValueError(
            f"wires must have at most {MAX_GATE_QUBITS} entries to be decomposed into gates, but "
            f"has {n_qubits}. {cure}"
        )


def cnot_count(gates: Sequence[Gate]) -> int:
    """The number of CNOTs."""
    return sum(gate.name == "CNOT" for gate in gates)


def cnot_depth(wires: Iterable[Sequence[int]]) -> int:
    """The number of layers of two-qubit gates, from the wires of each gate."""
    times: dict[int, int] = {}
    for first, second in (each for each in wires if len(each) == 2):
        times[first] = times[second] = 1 + max(times.get(first, 0), times.get(second, 0))
    return max(times.values(), default=0)


def inverted(gates: Sequence[Gate]) -> list[Gate]:
    """The inverse of a circuit whose angles are all fixed."""
    return [gate._replace(angle=-gate.angle) for gate in reversed(gates)]


def in_wire_order(gates: Sequence[Gate], n_wires: int) -> list[Gate]:
    """The same unitary, starting with a one-qubit gate on each wire in turn.

    A device that was given no wires orders them by first use, so this keeps the order that the
    whole template has. Each wire's first gate moves to the front. A wire that starts with a larger
    gate gets a rotation by 0, which unlike an identity no decomposition drops.
    """
    first = {wire: index for index in reversed(range(len(gates))) for wire in gates[index].wires}
    early = {wire: index for wire, index in first.items() if len(gates[index].wires) == 1}
    front = [gates[early[w]] if w in early else Gate("RY", (w,)) for w in range(n_wires)]
    moved = set(early.values())
    return front + [gate for index, gate in enumerate(gates) if index not in moved]
