"""Write a function of a register into the probability of a flag."""

import functools
from collections.abc import Hashable

import pennylane as qp
from pennylane.operation import Operator

from .._base import arrays, checks, labels, limits
from .._base.arrays import Real
from .._circuits import flagged, multiplexer, unitaries
from .._tables.angles import payoff_angles
from .machinery.arguments import Tensor, WiresLike, like_inputs
from .machinery.export import operations
from .machinery.kernels import run_kernel
from .machinery.levels import ByLevels, Step


class PayoffRotation(ByLevels):
    r"""Rotate a flag so that it reads 1 with probability ``values[i]`` when ``wires`` read i.

    .. math:: |i\rangle|0\rangle \mapsto |i\rangle(\sqrt{1 - v_i}|0\rangle + \sqrt{v_i}|1\rangle)

    The rotation is exact, and takes :math:`2^n` RY gates and as many CNOTs. Before them comes a
    rotation by 0 on each register wire, which keeps the order of the wires on any device.

    After a loader, the flag reads 1 with probability :math:`\sum_i p_i v_i`. A value of exactly 0
    or 1 has an angle with derivative 0, so keep values that you train strictly inside, as
    ``expectation`` does.

    Args:
        values: shape ``(2**n,)`` or ``(batch, 2**n)``, in [0, 1].
        wires: the n wires of the register, the most significant first.
        flag: the wire to rotate.

    >>> @qp.qnode(qp.device("default.qubit"))
    ... def circuit():
    ...     pu.DistributionStatePrep(pu.Binomial(3, 0.4), pu.Grid.integers(2), wires=[0, 1])
    ...     pu.PayoffRotation([0, 1 / 3, 2 / 3, 1], wires=[0, 1], flag=2)
    ...     return qp.probs(wires=2)
    >>> print(circuit().round(3))
    [0.6 0.4]
    """

    # The data are the flag's angles. See DistributionStatePrep for why the key is not "num_wires".
    resource_keys = frozenset({"n_qubits"})

    def __init__(self, values: Real, wires: WiresLike, flag: Hashable) -> None:
        values = labels.in_order("values", values)
        wires, flags, shape = qp.wires.Wires(wires), qp.wires.Wires(flag), arrays.shape_of(values)
        limits.check_table_size(len(wires) + 1)
        if not wires or shape[-1:] != (2 ** len(wires),):
            raise ValueError(
                f"values must have {2 ** len(wires)} entries for {len(wires)} wires, but has shape "
                f"{shape}. Evaluate the payoff at grid.points, and pass the grid's wires."
            )
        if len(flags) != 1 or flags[0] in wires:
            raise ValueError(f"flag must be one wire outside wires, but is {flag!r}. Add a wire.")
        angles = payoff_angles(checks.real("values", values, ndims=(1, 2)))
        super().__init__(like_inputs(angles, values), wires + flags, n_qubits=len(wires))

    def _steps(self) -> list[Step]:
        return [Step([self.wires[-1], *self.wires[:-1]], self.data[0], unitaries.payoff)]

    @staticmethod
    def compute_decomposition(
        angles: Tensor, wires: qp.wires.Wires, n_qubits: int
    ) -> list[Operator]:
        """The RY and CNOT gates of the circuit. The last wire is the flag."""
        to_angles = functools.partial(run_kernel, multiplexer.gate_angles, fresh=False)
        gates = flagged.payoff_gates(n_qubits)
        return operations("PayoffRotation", gates, wires, angles, to_angles)

    _gate_counts = staticmethod(flagged.payoff_counts)
