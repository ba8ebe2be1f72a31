"""Templates whose state a simulator can load without running their gates."""

import pennylane as qp

from ..._base import limits
from ..._workarounds.pennylane import operators
from .arguments import Tensor, WiresLike
from .base import Template
from .guards import raising_unless_differentiated


class Loader(Template, qp.StatePrep):
    """A template whose state simulators load directly when it comes first in a circuit.

    Subclasses define ``_state``. ``data``, and iterating over ``parameters``, give the template's
    own parameter, while ``parameters[0]`` is the state; ``StateFirst`` says why.
    """

    is_sparse = False

    def _state(self) -> Tensor:
        raise NotImplementedError

    @property
    def parameters(self) -> list[Tensor]:
        return operators.StateFirst(
            self.data, lambda: raising_unless_differentiated(self._state(), self.name)
        )

    def state_vector(self, wire_order: WiresLike | None = None) -> Tensor:
        """The prepared state, with an axis for each wire. Any further wires are in |0>."""
        if (
            wire_order is not None
            and _is_unusual(wire_order)
            and operators.asked_by_default_tensor()
        ):
            if len(wire_order) > limits.MAX_TABLE_QUBITS:
                raise ValueError(
                    f"default.tensor must have at most {limits.MAX_TABLE_QUBITS} wires to load "
                    f"{self.name} as a table, but has {len(wire_order)}. Apply as_gates."
                )
            wire_order = range(len(wire_order))
        return super().state_vector(wire_order)


def _is_unusual(wire_order: WiresLike) -> bool:
    """Whether it matters who asks: the wires are not 0, 1, ... in order, or are too many."""
    labels = qp.wires.Wires(wire_order).tolist()
    return labels != list(range(len(labels))) or len(labels) > limits.MAX_TABLE_QUBITS
