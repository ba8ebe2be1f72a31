"""The forking circuit: all branches at once, then controlled swaps that pick one."""

import functools

import pennylane as qp
from pennylane.operation import Operator

from .._base import arrays, checks, limits
from .._circuits import forking
from .._circuits.gates import check_gate_count
from .machinery.arguments import Tensor, WiresLike, check_angles, check_wires
from .machinery.base import Template
from .machinery.export import operations
from .machinery.kernels import run_kernel


class ForkingStatePrep(Template):
    r"""Load the probabilities of ``UpsamplingStatePrep`` in linear depth, on many more wires.

    Every angle gets a wire and an RY gate of its own. Then :math:`2^n - n - 1` controlled swaps
    move the branch that the lower bits select onto ``wires``, for a depth of :math:`2n - 2`.

    **The output stays entangled with the work wires.** ``qp.probs(wires)`` is exact, but the state
    of ``wires`` is mixed, and is not :math:`\sum_i \sqrt{p_i} |i\rangle`. You can sample it,
    measure observables that are diagonal, and control other gates on it. You cannot make its
    amplitudes interfere: that rules out a Fourier transform, a variational ansatz or a swap test on
    ``wires``, and measuring X or Y there. The work wires cannot be reused, and amplitude
    amplification has to reflect about all the wires.

    Args:
        angles: as for ``UpsamplingStatePrep``, with an optional batch axis.
        wires: n wires in :math:`|0\rangle` for the output, the most significant first.
        work_wires: ``num_work_wires(n, split)`` further wires in :math:`|0\rangle`; any more are
            left alone.
        split: the number of top bits that upsampling loads, in :math:`2^{n - split}` blocks that
            forking joins. 1 is the paper's circuit and n is plain upsampling.
        lean: use 4 CNOTs in place of each controlled swap. The output probabilities are the same,
            but the work wires, and so the output's coherences, differ.

    >>> @qp.qnode(qp.device("default.qubit"))
    ... def circuit(angles):
    ...     pu.ForkingStatePrep(angles, wires=[0, 1], work_wires=[2])
    ...     return qp.probs(wires=[0, 1])
    >>> print(circuit(pu.angles_from_probabilities([1, 2, 3, 4])).round(3))
    [0.1 0.2 0.3 0.4]
    """

    resource_keys = frozenset({"n_qubits", "split", "lean"})

    def __init__(
        self,
        angles: Tensor,
        wires: WiresLike,
        work_wires: WiresLike,
        split: int = 1,
        lean: bool = False,
    ) -> None:
        n_qubits = limits.qubits_of_angles(arrays.shape_of(angles))
        wires = check_wires(
            wires, n_qubits, f"{2**n_qubits - 1} angles", "use a grid with n_qubits={}"
        )
        check_gate_count(n_qubits, cure="Use fewer qubits.")
        checks.option("lean", lean, (False, True))
        work = _check_work_wires(work_wires, wires, self.num_work_wires(n_qubits, split))
        super().__init__(
            check_angles(angles), wires + work, n_qubits=n_qubits, split=int(split), lean=bool(lean)
        )

    @staticmethod
    def num_work_wires(n_qubits: int, split: int = 1) -> int:
        """How many work wires the circuit needs, besides its ``n_qubits`` output wires.

        >>> [pu.ForkingStatePrep.num_work_wires(4, split) for split in (1, 2, 3, 4)]
        [11, 7, 3, 0]
        """
        n_qubits = limits.grid_qubits(n_qubits)
        split = checks.integer("split", split, 1, n_qubits, "1 is the paper's circuit.")
        return forking.work_wires(n_qubits, split)

    @staticmethod
    def compute_decomposition(
        angles: Tensor, wires: qp.wires.Wires, n_qubits: int, split: int, lean: bool
    ) -> list[Operator]:
        """The gates of the circuit. ``wires`` are the output wires, then the work wires."""
        to_angles = functools.partial(run_kernel, forking.gate_angles, split=split)
        gates = forking.gates(n_qubits, split, lean)
        return operations("ForkingStatePrep", gates, wires, angles, to_angles)

    _gate_counts = staticmethod(forking.counts)


def _check_work_wires(work_wires: WiresLike, wires: qp.wires.Wires, needed: int) -> qp.wires.Wires:
    cure = f"Pass {needed} distinct wires that are not in wires, or raise split to need fewer."
    try:
        work = qp.wires.Wires([] if work_wires is None else work_wires)
    except qp.wires.WireError as error:
        raise ValueError(f"work_wires must be distinct labels, but are not. {cure}") from error
    if shared := qp.wires.Wires.shared_wires([wires, work]):
        raise ValueError(f"work_wires must not overlap wires, but share {list(shared)}. {cure}")
    if len(work) < needed:
        raise ValueError(f"work_wires must have {needed} entries, but has {len(work)}. {cure}")
    return work[:needed]
