"""The forking circuit: all branches at once, then controlled swaps that pick one."""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import pennylane as qp
from pennylane.operation import Operator

from .. import _checks
from .base import Template, Tensor, WiresLike, check_angles, check_wires, checked
from .multiplexer import check_gate_count, scalars, upsampling_counts, upsampling_gates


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
        n_qubits = _checks.qubits_of_angles(_checks.shape_of(angles))
        wires = check_wires(
            wires, n_qubits, f"{2**n_qubits - 1} angles", "use a grid with n_qubits={}"
        )
        check_gate_count(n_qubits, cure="Use fewer qubits.")
        _checks.option("lean", lean, (False, True))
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
        n_qubits = _checks.grid_qubits(n_qubits)
        split = _checks.integer("split", split, 1, n_qubits, "1 is the paper's circuit.")
        return (split + 1) * 2 ** (n_qubits - split) - 1 - n_qubits

    @staticmethod
    def compute_decomposition(
        angles: Tensor, wires: qp.wires.Wires, n_qubits: int, split: int, lean: bool
    ) -> list[Operator]:
        """The gates of the circuit. ``wires`` are the output wires, then the work wires."""
        angles, forks = checked(angles, "ForkingStatePrep"), n_qubits - split
        spare = iter(wires[n_qubits:])

        def wire(level: int, index: int) -> Hashable:
            return next(spare) if index else wires[n_qubits - 1 - level]

        nodes = [[wire(k, i) for i in range(2**k)] for k in range(forks)]
        # A spine lists the wires that hold a subtree's result, the most significant first.
        spines = [[wire(k, i) for k in range(forks, n_qubits)][::-1] for i in range(2**forks)]

        if split == 1:  # blocks of one qubit are single rotations too
            return _one_layer(angles, [*nodes, [w for (w,) in spines]]) + _join(nodes, spines, lean)
        gates = _one_layer(angles, nodes)
        for i, spine in enumerate(spines):
            gates += upsampling_gates(angles[..., 2**forks - 1 + i :: 2**forks], spine)
        return gates + _join(nodes, spines, lean)

    @staticmethod
    def _gate_counts(n_qubits: int, split: int, lean: bool) -> dict[type[Operator], int]:
        blocks = 2 ** (n_qubits - split)
        counts = Counter({gate: blocks * k for gate, k in upsampling_counts(split).items()})
        counts[qp.RY] += blocks - 1
        swaps = sum(2**k * (n_qubits - 1 - k) for k in range(n_qubits - split))
        counts.update({qp.RY: 4 * swaps, qp.CNOT: 4 * swaps} if lean else {qp.CSWAP: swaps})
        return dict(+counts)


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


def _one_layer(angles: Tensor, levels: list[list[Hashable]]) -> list[Operator]:
    targets = [wire for level in levels for wire in level]
    return [
        qp.RY(*pair) for pair in zip(scalars(angles[..., : len(targets)]), targets, strict=True)
    ]


def _join(nodes: list[list[Hashable]], spines: list[list[Hashable]], lean: bool) -> list[Operator]:
    """Let each node choose between its two subtrees, from the leaves to the root.

    A node swaps its deepest pair first. Its parent needs that pair first too, and so can start one
    step later; that makes the depth linear.
    """
    gates = []
    for level in reversed(nodes):
        kept, others = spines[: len(level)], spines[len(level) :]
        for control, spine, other in zip(level, kept, others, strict=True):
            for pair in zip(spine, other, strict=True):
                gates += choose([control, *pair], lean)
        spines = [[*spine, control] for spine, control in zip(kept, level, strict=True)]
    return gates


def choose(wires: Sequence[Any], lean: bool) -> list[Operator]:
    """Put the third wire's bit on the second if the first is 1."""
    if not lean:
        return [qp.CSWAP(wires)]
    # The third wire is discarded, so it need not receive the second's bit, and signs do not
    # matter. After one CNOT it holds their difference, which a relative-phase Toffoli adds.
    control, kept, other = wires
    gates = []
    for sign, pair in (
        (1, [kept, other]),
        (1, [other, kept]),
        (-1, [control, kept]),
        (-1, [other, kept]),
    ):
        gates += [qp.CNOT(pair), qp.RY(sign * math.pi / 4, kept)]
    return gates
