"""The circuit of a compression plan."""

from collections import Counter

import pennylane as qp
from pennylane.operation import Operator

from .._base import arrays
from .._circuits.gates import Counts
from .._circuits.layout import Layout, gates_of
from .._compression.plan import CompressionPlan
from .machinery.arguments import Tensor, WiresLike, check_angles, check_wires
from .machinery.base import Template
from .machinery.export import operations


class CompressedStatePrep(Template):
    r"""Apply the gates of a plan from ``compress``: RY and CNOT, with RZ for any phase.

    A plan that minimises rotations has Hadamard, X and Z gates too.

    Args:
        angles: ``plan.angles`` or ``plan.angles_for(distribution)``, or any others of that shape,
            with an optional batch axis, over which PennyLane broadcasts; NumPy, JAX, autograd or
            Torch.
        plan: the layout.
        wires: ``plan.n_qubits`` wires in :math:`|0\rangle`, the most significant first. On a
            chip, pass ``plan.wires``.

    >>> grid = pu.Grid(6, center=0.0, width=8.0)
    >>> plan = pu.compress(pu.Normal(0.5, 1), grid, infidelity=1e-3)
    >>> @qp.qnode(qp.device("default.qubit"))
    ... def circuit(angles):
    ...     pu.CompressedStatePrep(angles, plan, wires=range(6))
    ...     return qp.probs(wires=range(6))
    >>> print(f"{circuit(plan.angles) @ grid.points:.1f}")
    0.5
    """

    resource_keys = frozenset({"layout"})

    def __init__(self, angles: Tensor, plan: CompressionPlan, wires: WiresLike) -> None:
        if not isinstance(plan, CompressionPlan):
            raise TypeError(f"plan must come from compress, but is {plan!r}. Pass it second.")
        shape, count = arrays.shape_of(angles), plan.rotations
        if len(shape) > 2 or shape[-1:] != (count,):
            raise ValueError(
                f"angles must have shape ({count},) or (batch, {count}) for this plan, but has "
                f"{shape}. Use plan.angles or plan.angles_for."
            )
        wires = check_wires(wires, plan.n_qubits, "this plan", "compress on a grid of {} qubits")
        super().__init__(check_angles(angles), wires, layout=plan._layout)

    @staticmethod
    def compute_decomposition(
        angles: Tensor, wires: qp.wires.Wires, layout: Layout
    ) -> list[Operator]:
        """The gates of the layout."""
        return operations("CompressedStatePrep", gates_of(layout), wires, angles)

    @staticmethod
    def _gate_counts(layout: Layout) -> Counts:
        return dict(Counter(gate.name for gate in gates_of(layout)))
