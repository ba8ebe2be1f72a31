"""The divide-and-conquer circuit, from angles."""

import functools

import pennylane as qp
from pennylane.operation import Operator

from .._base import arrays, limits
from .._circuits import unitaries, upsampling
from .._circuits.gates import Counts
from .._tables.folding import unfold
from .machinery.arguments import Tensor, WiresLike, check_angles, check_wires
from .machinery.export import operations
from .machinery.kernels import run_kernel
from .machinery.levels import ByLevels, Step
from .machinery.loader import Loader


class UpsamplingStatePrep(Loader, ByLevels):
    r"""Prepare a real state from :math:`2^n - 1` angles, with :math:`2^n - n - 1` CNOTs.

    Bit :math:`k` (0 is the least significant, on ``wires[-1]``) is rotated by
    :math:`R_y(\theta_{2^k - 1 + i})` when the bits below it read :math:`i`. With the result of
    ``angles`` or ``angles_from_probabilities``, the state is :math:`\sum_i \sqrt{p_i} |i\rangle`.
    Any real angles are allowed, and they reach every real state, so this is also an ansatz.

    Args:
        angles: shape ``(2**n - 1,)`` or ``(batch, 2**n - 1)``; NumPy, JAX, autograd or Torch.
        wires: n wires in :math:`|0\rangle`, the most significant first.

    >>> @qp.qnode(qp.device("default.qubit"))
    ... def circuit(angles):
    ...     pu.UpsamplingStatePrep(angles, wires=range(2))
    ...     return qp.probs(wires=range(2))
    >>> print(circuit(pu.angles_from_probabilities([1, 2, 3, 4])).round(3))
    [0.1 0.2 0.3 0.4]
    """

    resource_keys = frozenset({"num_wires"})

    def __init__(self, angles: Tensor, wires: WiresLike) -> None:
        n_qubits = limits.qubits_of_angles(arrays.shape_of(angles))
        wires = check_wires(
            wires, n_qubits, f"{2**n_qubits - 1} angles", "use a grid with n_qubits={}"
        )
        super().__init__(check_angles(angles), wires)

    def _state(self) -> Tensor:
        return run_kernel(unfold, self.data[0])

    def _steps(self) -> list[Step]:
        return [Step(self.wires, self.data[0], unitaries.upsampling)]

    @staticmethod
    def compute_decomposition(angles: Tensor, wires: qp.wires.Wires) -> list[Operator]:
        """The RY and CNOT gates of the circuit."""
        gates = upsampling.gates(range(len(wires)))
        to_angles = functools.partial(run_kernel, upsampling.gate_angles)
        return operations("UpsamplingStatePrep", gates, wires, angles, to_angles)

    @staticmethod
    def _gate_counts(num_wires: int) -> Counts:
        return upsampling.counts(num_wires)
