"""What the templates share: one array of data, structural options, and one decomposition rule."""

import hashlib
from collections.abc import Hashable, Sequence
from typing import Any, Self

import pennylane as qp

from ..._base import tracing
from ..._workarounds.pennylane.protocols import BuiltFromData
from .arguments import Tensor, give_way
from .export import resources
from .guards import refuse_nan


class Template(BuiltFromData):
    """An operation with one parameter, whose hyperparameters are all structural.

    Constructors take what users have, such as a distribution. Copies that PennyLane makes are
    built from the data by ``_from_data``. Subclasses define ``compute_decomposition`` and
    ``_gate_counts``, which become their one decomposition rule.
    """

    num_params = 1
    ndim_params = (1,)
    grad_method = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        qp.ops.functions.bind_new_parameters.register(cls, _rebind)
        if "_gate_counts" in vars(cls):

            def rule(data: Tensor, wires: qp.wires.Wires, **structure: Any) -> None:
                structure.pop("num_wires", None)  # the graph may pass the resource keys
                cls.compute_decomposition(data, wires=wires, **structure)

            def counts(**structure: Any) -> Any:
                return resources(cls._gate_counts(**structure))

            def is_ours(**structure: Any) -> bool:
                """Rules go by name, which another operation may share."""
                return structure.keys() == set(cls.resource_keys)

            qp.add_decomps(cls, qp.register_condition(is_ours, qp.register_resources(counts, rule)))

    def queue(self, context: Any = qp.QueuingManager) -> Self:
        give_way(self)
        return super().queue(context)

    @property
    def resource_params(self) -> dict[str, Hashable]:
        everything = {"num_wires": len(self.wires), **self.hyperparameters}
        return {key: everything.get(key, ()) for key in self.resource_keys}  # () if left out

    @property
    def hash(self) -> int:
        """Covers every value. PennyLane hashes the printed array, which elides the middle."""
        values = tracing.known(self.data[0])
        if values is None:
            digest: Hashable = id(self.data[0])
        else:
            digest = values.shape, hashlib.blake2b(values.tobytes()).digest()
        return hash((self.name, self.wires, tuple(self.hyperparameters.items()), digest))

    def __hash__(self) -> int:
        return self.hash  # PennyLane 0.45 asks for the property, and 0.46 for this

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: Any = None
    ) -> str:
        return base_label or self.name

    def __repr__(self) -> str:
        return f"{self.name}({self.data[0]!r}, wires={self.wires.tolist()})"


def _rebind(op: Template, params: Sequence[Tensor]) -> Template:
    (data,) = params
    # Under jit this is the first sight of the values, just before a device samples from them.
    refuse_nan(data, op.name)
    return op._build(data, op.wires, op.hyperparameters)
