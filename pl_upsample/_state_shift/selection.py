"""Which loaders of a tape the rule applies to, and whether it applies at all."""

from typing import Any

import pennylane as qp
from pennylane.measurements import ExpectationMP, ProbabilityMP
from pennylane.tape import QuantumScript

from .._templates.distribution import DistributionStatePrep


def fresh_loaders(tape: QuantumScript) -> list[int]:
    """Where the tape has a distribution loader, of known origin, on wires not used before."""
    used: set[Any] = set()
    found = []
    for index, op in enumerate(tape.operations):
        if isinstance(op, DistributionStatePrep) and used.isdisjoint(op.wires):
            constant = not qp.math.requires_grad(op.data[0])
            found += [index] * (constant or op._recipe is not None)
        used.update(() if isinstance(op, qp.Barrier) else op.wires)
    return found


def obstacle(tape: QuantumScript) -> str | None:
    """Why the result is not linear in the loaded density matrix, if it is not."""
    for op in tape.operations:
        if isinstance(op, qp.Projector) or getattr(op, "postselect", None) is not None:
            return "post-selection"
    for measurement in tape.measurements:
        if not isinstance(measurement, ExpectationMP | ProbabilityMP):
            return f"the measurement {measurement}"
    return None
