"""The private hooks through which PennyLane 0.45 copies and captures an operation.

By default they call the constructor again with the operation's data. Ours take something else,
such as a distribution.
"""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import pennylane as qp
from pennylane.operation import Operation

from .introduction import introduce


class BuiltFromData(Operation):
    """An operation with one parameter and structural options, from which copies are built."""

    def __init__(self, data: Any, wires: qp.wires.Wires, **structure: Hashable) -> None:
        introduce(type(self))
        self._hyperparameters = structure
        Operation.__init__(self, data, wires=wires)

    def __setstate__(self, state: dict[str, Any]) -> None:
        introduce(type(self))  # a pickle may bring a process its first template
        self.__dict__.update(state)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls._primitive is not None:
            cls._primitive.def_impl(cls._from_primitive)

    @classmethod
    def _from_data(cls, data: Any, wires: Any, **structure: Hashable) -> Self:
        """The operation, or its stand-in while a program is being captured."""
        wires = qp.wires.Wires(wires)
        if qp.capture.enabled():
            return cls._primitive.bind(data, *wires, n_wires=len(wires), **structure)
        return cls._build(data, wires, structure)

    @classmethod
    def _build(cls, data: Any, wires: Any, structure: dict[str, Hashable]) -> Self:
        op = object.__new__(cls)
        BuiltFromData.__init__(op, data, qp.wires.Wires(wires), **structure)
        return op

    @classmethod
    def _primitive_bind_call(cls, *args: Any, **kwargs: Any) -> Self:
        with qp.QueuingManager.stop_recording():
            op = type.__call__(cls, *args, **kwargs)
        return cls._from_data(op.data[0], op.wires, **op.hyperparameters)

    @classmethod
    def _from_primitive(cls, data: Any, *wires: Any, n_wires: int, **structure: Any) -> Self:
        labels = [wire if qp.math.is_abstract(wire) else int(wire) for wire in wires]
        return cls._build(data, labels, structure)

    def _flatten(self) -> tuple[tuple[Any], Hashable]:
        return self.data, (self.wires, tuple(self.hyperparameters.items()))

    @classmethod
    def _unflatten(cls, data: Sequence[Any], metadata: Any) -> Self:
        return cls._from_data(data[0], metadata[0], **dict(metadata[1]))
