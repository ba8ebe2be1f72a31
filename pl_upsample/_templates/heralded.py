"""The paper's flagged state for a table of probabilities."""

import functools

import pennylane as qp
from pennylane.operation import Operator

from .._base.arrays import Real
from .._circuits import flagged, multiplexer, unitaries
from .._tables.angles import flag_angles
from .machinery.arguments import Tensor, WiresLike, check_wires, like_inputs
from .machinery.export import operations
from .machinery.kernels import run_kernel
from .machinery.levels import ByLevels, Step
from .machinery.loader import Loader


class HeraldedStatePrep(Loader, ByLevels):
    r"""Prepare a state that holds the table ``p`` when a flag qubit reads 0.

    Hadamards on the m table wires and one multiplexed rotation of the flag give

    .. math:: 2^{-m/2} \sum_i (\sqrt{p_i} |0\rangle + \sqrt{1 - p_i} |1\rangle) |i\rangle .

    The flag reads 0 with probability :math:`2^{-m}`. ``UpsamplingStatePrep`` with
    ``angles_from_probabilities(p)`` loads the same table every time, with fewer gates.

    Args:
        p: weights with an optional batch axis, normalised and padded with zeros to :math:`2^m`.
        wires: the flag, then the m table wires, the most significant first; all in
            :math:`|0\rangle`.

    >>> @qp.qnode(qp.device("default.qubit"))
    ... def circuit(p):
    ...     pu.HeraldedStatePrep(p, wires=range(3))
    ...     qp.measure(0, postselect=0)
    ...     return qp.probs(wires=[1, 2])
    >>> print(circuit([1, 2, 3, 4]).round(3))
    [0.1 0.2 0.3 0.4]
    """

    # The data are the flag's angles. See DistributionStatePrep for why the key is not "num_wires".
    resource_keys = frozenset({"n_qubits"})

    def __init__(self, p: Real, wires: WiresLike) -> None:
        angles = flag_angles(p)
        size = angles.shape[-1]
        reason = f"a flag and a table of {size} values"
        wires = check_wires(wires, size.bit_length(), reason, "a table that suits {} wires")
        super().__init__(like_inputs(angles, p), wires, n_qubits=len(wires))

    def _state(self) -> Tensor:
        return run_kernel(flagged.heralded_state, self.data[0])

    def _steps(self) -> list[Step]:
        return [Step(self.wires, self.data[0], unitaries.heralded)]

    @staticmethod
    def compute_decomposition(
        angles: Tensor, wires: qp.wires.Wires, n_qubits: int
    ) -> list[Operator]:
        """The Hadamard, RY and CNOT gates of the circuit."""
        to_angles = functools.partial(run_kernel, multiplexer.gate_angles)
        gates = flagged.heralded_gates(n_qubits)
        return operations("HeraldedStatePrep", gates, wires, angles, to_angles)

    _gate_counts = staticmethod(flagged.heralded_counts)
