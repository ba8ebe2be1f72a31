"""The operation that stands in for a circuit's loaders."""

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from .._circuits import product, upsampling
from .._templates.arguments import Tensor
from .._templates.export import operations
from .._templates.loader import Loader


class SignedStatePrep(Loader):
    """A product of real states, given as normalised amplitudes of either sign.

    It is never differentiated. But under jit PennyLane takes any traced data for trainable, and
    would decompose it for the parameter-shift method. So it has a decomposition only once its
    values are known, which is when a device asks for one.
    """

    resource_keys = frozenset({"blocks"})

    @property
    def has_decomposition(self) -> bool:
        return not qp.math.is_abstract(self.data[0])

    def _state(self) -> Tensor:
        factors = product.split(self.data[0], self.hyperparameters["blocks"])
        if isinstance(self.data[0], np.ndarray):  # to float64's norm, which sampling asks for
            factors = [f.real.astype(float) for f in factors]
            factors = [f / np.sqrt((f * f).sum(axis=-1, keepdims=True)) for f in factors]
        return product.state(factors)

    @staticmethod
    def compute_decomposition(
        amplitudes: Tensor, wires: qp.wires.Wires, blocks: tuple[int, ...]
    ) -> list[Operator]:
        """The upsampling circuit, with signed angles."""
        trees = map(_signed_angles, product.split(np.asarray(amplitudes).real, blocks))
        angles = np.concatenate([upsampling.gate_angles(np, tree) for tree in trees], axis=-1)
        return operations("SignedStatePrep", product.gates(blocks), wires, angles)

    _gate_counts = staticmethod(product.counts)


def _signed_angles(amplitudes: Tensor) -> Tensor:
    """The top level takes the signs; the levels below it see only norms."""
    amplitudes, levels = amplitudes.astype(float), []
    while amplitudes.shape[-1] > 1:
        lower, upper = np.split(amplitudes, 2, axis=-1)
        levels.append(2 * np.arctan2(upper, lower))
        amplitudes = np.hypot(lower, upper)
    return np.concatenate(levels[::-1], axis=-1)
