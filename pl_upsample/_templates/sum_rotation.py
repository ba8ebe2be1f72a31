"""Write a function of a sum into the probability of a flag."""

import functools
from collections import Counter
from collections.abc import Hashable
from typing import Any

import jax
import jax.numpy as jnp
import pennylane as qp
from pennylane.operation import Operator

from .._base import tensors, tracing
from .._circuits import adder
from .._circuits.gates import Counts, in_wire_order
from .._grid import GridOrGrids, axes_of
from .._sums.payoff import SumPayoff
from .._sums.register import Pieces, Register, register_for_gates
from .._tables.angles import payoff_angles
from .._workarounds.dynamo import uncompiled
from .machinery.arguments import Tensor, WiresLike, check_wires, like_inputs
from .machinery.base import Template
from .machinery.export import operations
from .machinery.kernels import run_kernel


class SumRotation(Template):
    r"""Add the terms of a ``SumPayoff`` into ``work_wires``, and rotate a flag by that sum alone.

    .. math:: |x\rangle|0\rangle|0\rangle \mapsto
        |x\rangle|s(x)\rangle(\sqrt{1 - v}|0\rangle + \sqrt{v}|1\rangle)

    A payoff between 0 and 1 is itself the flag's probability v. Any other is rescaled to
    ``v = (payoff - low) / (high - low)``, with ``low, high = SumRotation.bounds(payoff, grid)``.

    The work wires keep the sum s, counted in whole steps from its least value, as amplitude
    estimation needs no uncomputing. For N variables of one qubit and m work wires there are about
    :math:`N (m + 2) + m^2 + 2^m` CNOTs, and as many RY gates. The template is differentiable in
    values that the payoff's function closes over, but not in the terms, which choose its gates.

    Args:
        payoff: a ``SumPayoff``.
        grid: a grid for each of its terms.
        wires: the wires of the variables, as for the loader.
        flag: the wire to rotate.
        work_wires: ``num_work_wires(payoff, grid)`` wires in :math:`|0\rangle`, the most
            significant first. Any further ones are left alone.

    >>> loss, grids = pu.SumPayoff([1, 2], lambda total: total / 3), (pu.Grid.integers(1),) * 2
    >>> @qp.qnode(qp.device("default.qubit"))
    ... def circuit():
    ...     pu.DistributionStatePrep((pu.Binomial(1, 0.1), pu.Binomial(1, 0.4)), grids, [0, 1])
    ...     pu.SumRotation(loss, grids, wires=[0, 1], flag=2, work_wires=[3, 4])
    ...     return qp.probs(wires=2)
    >>> print(circuit().round(3))
    [0.7 0.3]
    """

    # The data are the flag's angles, one for each reading of the work wires.
    resource_keys = frozenset({"addends", "n_bits"})

    @uncompiled
    def __init__(
        self,
        payoff: SumPayoff,
        grid: GridOrGrids,
        wires: WiresLike,
        flag: Hashable,
        work_wires: WiresLike,
    ) -> None:
        register, addends = _register(payoff, grid)
        cure = "use grids with {} qubits in all"
        wires = check_wires(wires, adder.n_inputs(addends), "these grids", cure)
        work, flags = qp.wires.Wires(() if work_wires is None else work_wires), qp.wires.Wires(flag)
        if len(work) < register.n_bits:
            raise ValueError(
                f"work_wires must have {register.n_bits} entries for this sum, but has "
                f"{len(work)}. Ask SumRotation.num_work_wires(payoff, grid), or lower n_bits."
            )
        if shared := qp.wires.Wires.shared_wires([wires, work]):
            raise ValueError(
                f"work_wires must be outside wires, but both have {shared.tolist()}. Add wires."
            )
        if len(flags) != 1 or flags[0] in wires + work:
            raise ValueError(
                f"flag must be one wire outside wires and work_wires, but is {flag!r}. Add a wire."
            )
        values = _values(payoff, register)
        with tracing.eager_if_known(values):
            low, high = _bounds(values)
            shares = (values - low[..., None]) / (high - low)[..., None]
            # Rounding may pass an end, and clipping would halve the derivative at one.
            angles = payoff_angles(jnp.where(shares > 1, 1, shares))
        on = wires + work[: register.n_bits] + flags
        super().__init__(like_inputs(angles, ()), on, addends=addends, n_bits=register.n_bits)

    @staticmethod
    def num_work_wires(payoff: SumPayoff, grid: GridOrGrids) -> int:
        """The bits of the sum, which are all the work wires that it takes.

        >>> pu.SumRotation.num_work_wires(pu.SumPayoff([5] * 100), (pu.Grid.integers(1),) * 100)
        7
        """
        return _register(payoff, grid)[0].n_bits

    @staticmethod
    def bounds(payoff: SumPayoff, grid: GridOrGrids) -> tuple[jax.Array, jax.Array]:
        """The payoffs for which the flag's probability is 0 and 1.

        They are 0 and 1, unless the payoff goes below or above those.

        >>> print(*pu.SumRotation.bounds(pu.SumPayoff([1, 2]), (pu.Grid.integers(1),) * 2))
        0.0 3.0
        """
        return _bounds(_values(payoff, _register(payoff, grid)[0]))

    @staticmethod
    def compute_decomposition(
        angles: Tensor, wires: qp.wires.Wires, addends: Pieces, n_bits: int
    ) -> list[Operator]:
        """The RY and CNOT gates of the circuit. The work wires and then the flag come last."""
        to_angles = functools.partial(run_kernel, adder.rotation_angles)
        gates = adder.rotation_gates(addends, n_bits)
        return operations("SumRotation", gates, wires, angles, to_angles)

    @staticmethod
    def _gate_counts(addends: Pieces, n_bits: int) -> Counts:
        size = adder.n_inputs(addends) + n_bits + 1
        gates = in_wire_order(adder.rotation_gates(addends, n_bits), size)
        return dict(Counter(gate.name for gate in gates))


def _register(payoff: Any, grid: Any) -> tuple[Register, Pieces]:
    if not isinstance(payoff, SumPayoff):
        raise TypeError(
            f"payoff must be a SumPayoff, but is {payoff!r}. For any other, pass its values to "
            "PayoffRotation."
        )
    given = payoff, axes_of(grid)
    if not any(map(tensors.varies, jax.tree.leaves(given))):
        payoff, grids = tensors.as_constants(given, "SumRotation")
        if not tracing.is_traced((terms := payoff._terms_on(grids)).values):
            return register_for_gates(terms, payoff.n_bits)
    raise TypeError(
        "terms and grid must be constants for SumRotation, as they choose its gates, but are "
        "traced or trained. Use expectation or risk for their derivatives."
    )


def _values(payoff: SumPayoff, register: Register) -> jax.Array:
    with jax.ensure_compile_time_eval():
        return payoff._of_sums(register.sums(), batched=True)


def _bounds(values: jax.Array) -> tuple[jax.Array, jax.Array]:
    low, high = values.min(axis=-1), values.max(axis=-1)
    return jnp.where(low < 0, low, 0), jnp.where(high > 1, high, 1)
