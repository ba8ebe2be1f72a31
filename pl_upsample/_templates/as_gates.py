"""A transform that turns this package's templates into their gates."""

from typing import Any

import pennylane as qp
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from .machinery.base import Template


@qp.transform
def as_gates(tape: QuantumScript) -> tuple[list[QuantumScript], Any]:
    """Expand this package's templates into gates, and leave every other operation as it is.

    A simulator loads the state of a loader that comes first in a circuit, and PennyLane's noise
    transforms pass over it. Apply ``as_gates`` before them, to a QNode, a function, a tape or a
    device, and the loader is as noisy as its gates. Inverted and controlled templates are expanded
    too.

    >>> @qp.qnode(qp.device("default.mixed", wires=2))
    ... def circuit():
    ...     pu.UpsamplingStatePrep([0.0, 0.0, 0.0], wires=range(2))
    ...     return qp.probs(wires=0)
    >>> flips = {"op": qp.BitFlip, "op_args": 0.1, "position": "all"}
    >>> print(qp.noise.insert(circuit, **flips)())
    [1. 0.]
    >>> print(qp.noise.insert(pu.as_gates(circuit), **flips)().round(2))
    [0.9 0.1]
    """
    if any(map(_holds_template, tape.operations)):
        with qp.QueuingManager.stop_recording():
            tape = tape.copy(operations=[gate for op in tape.operations for gate in _expanded(op)])
    return [tape], lambda results: results[0]


def _holds_template(op: Operator) -> bool:
    inner = [op.base] if isinstance(op, qp.ops.SymbolicOp) else getattr(op, "operands", ())
    return isinstance(op, Template) or any(map(_holds_template, inner))


def _expanded(op: Operator) -> list[Operator]:
    if not _holds_template(op):
        return [op]
    if isinstance(op, qp.ops.Conditional):
        return [qp.ops.Conditional(op.meas_val, gate) for gate in _expanded(op.base)]
    if isinstance(op, qp.ops.Adjoint):
        return [qp.adjoint(gate, lazy=False) for gate in reversed(_expanded(op.base))]
    return [gate for part in op.decomposition() for gate in _expanded(part)]
