"""The operation that stands in for a circuit's loaders."""

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from .._base.dependence import Parents
from .._circuits.gates import Counts
from .._circuits.signed import Form
from .._templates.machinery.arguments import Tensor
from .._templates.machinery.encoding import Encoding
from .._templates.machinery.loader import Loader


class SignedStatePrep(Loader):
    """Blocks of real or complex amplitudes.

    It is never differentiated. But under jit PennyLane takes any traced data for trainable, and
    would decompose it for the parameter-shift method. So it has a decomposition only once its
    values are known, which is when a device asks for one.
    """

    resource_keys = frozenset({"blocks", "forms", "parents"})

    @property
    def has_decomposition(self) -> bool:
        return not qp.math.is_abstract(self.data[0])

    def _state(self) -> Tensor:
        return Encoding.of(self).state(self.data[0])

    @staticmethod
    def compute_decomposition(
        data: Tensor,
        wires: qp.wires.Wires,
        blocks: tuple[int, ...],
        forms: tuple[Form, ...],
        parents: Parents = (),
    ) -> list[Operator]:
        """The upsampling circuit with signed angles, and any phases."""
        return Encoding(blocks, forms, parents).operations(
            "SignedStatePrep", np.asarray(data), wires
        )

    @staticmethod
    def _gate_counts(blocks: tuple[int, ...], forms: tuple[Form, ...], parents: Parents) -> Counts:
        return Encoding(blocks, forms, parents).counts()
