"""The operation that stands in for a circuit's loaders."""

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from .._templates.base import Loader, Tensor
from .._templates.product import product_counts, product_gates, product_state, split_factors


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
        factors = split_factors(self.data[0], self.hyperparameters["blocks"])
        if isinstance(self.data[0], np.ndarray):  # to float64's norm, which sampling asks for
            factors = [f.real.astype(float) for f in factors]
            factors = [f / np.sqrt((f * f).sum(axis=-1, keepdims=True)) for f in factors]
        return product_state(factors)

    @staticmethod
    def compute_decomposition(
        amplitudes: Tensor, wires: qp.wires.Wires, blocks: tuple[int, ...]
    ) -> list[Operator]:
        """The upsampling circuit, with signed angles."""
        return product_gates(_signed_angles, np.asarray(amplitudes).real, wires, blocks)

    @staticmethod
    def _gate_counts(blocks: tuple[int, ...]) -> dict[type[Operator], int]:
        return product_counts(blocks)


def _signed_angles(amplitudes: Tensor) -> Tensor:
    """The top level takes the signs; the levels below it see only norms."""
    amplitudes, levels = amplitudes.astype(float), []
    while amplitudes.shape[-1] > 1:
        lower, upper = np.split(amplitudes, 2, axis=-1)
        levels.append(2 * np.arctan2(upper, lower))
        amplitudes = np.hypot(lower, upper)
    return np.concatenate(levels[::-1], axis=-1)
