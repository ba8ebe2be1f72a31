"""The divide-and-conquer circuit, straight from a distribution."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import pennylane as qp
from pennylane.operation import Operator

from .._angles import constant_aware
from .._discretize import check_grid, log_weights
from .._folding import compiled_fold, floor_log, fold
from .._grid import Grid
from .base import Loader, Tensor, WiresLike, check_wires, checked, run_kernel
from .multiplexer import check_gate_count, upsampling_counts, upsampling_gates


class DistributionStatePrep(Loader):
    r"""Prepare :math:`\sum_i \sqrt{p_i} |i\rangle` for ``p = probabilities(distribution, grid)``.

    The gates are those of ``UpsamplingStatePrep(angles(distribution, grid), wires)``, but a
    simulator that loads the state directly never computes an angle.

    Args:
        distribution: anything that ``probabilities`` takes; its parameters may have a batch axis.
        grid: the points that the basis states stand for.
        wires: ``grid.n_qubits`` wires in :math:`|0\rangle`, the most significant first.

    >>> grid = pu.Grid(6, center=0.0, width=12.0)
    >>> @qp.qnode(qp.device("default.qubit"))
    ... def circuit(mu):
    ...     pu.DistributionStatePrep(pu.Normal(mu, 1.0), grid, wires=range(6))
    ...     return qp.probs(wires=range(6))
    >>> print(f"{jax.grad(lambda mu: circuit(mu) @ grid.points)(0.3):.4f}")
    1.0000
    """

    # The data are log-weights. A key other than "num_wires" tells PennyLane that the constructor
    # does not take them.
    resource_keys = frozenset({"n_qubits"})

    def __init__(self, distribution: Any, grid: Grid, wires: WiresLike) -> None:
        check_grid(grid)
        wires = check_wires(wires, grid.n_qubits, "this grid", "use a grid with n_qubits={}")
        data = constant_aware(_finite, log_weights(distribution, grid))
        super().__init__(data, wires, n_qubits=grid.n_qubits)

    def _state(self) -> Tensor:
        return run_kernel(_amplitudes, _compiled_amplitudes, self.data[0])

    @staticmethod
    def compute_decomposition(log: Tensor, wires: qp.wires.Wires, n_qubits: int) -> list[Operator]:
        """The RY and CNOT gates of the circuit."""
        check_gate_count(n_qubits)
        angles = run_kernel(fold, compiled_fold, log)
        return upsampling_gates(checked(angles, "DistributionStatePrep"), wires)

    @staticmethod
    def _gate_counts(n_qubits: int) -> dict[type[Operator], int]:
        return upsampling_counts(n_qubits)


_finite = jax.jit(functools.partial(floor_log, jnp))


def _amplitudes(xp: Any, log: Tensor) -> Tensor:
    peak = xp.max(qp.math.detach(log), axis=-1, keepdims=True)
    state = xp.exp((log - peak) / 2)
    return state / xp.sqrt(xp.sum(state * state, axis=-1, keepdims=True))


@jax.jit
def _compiled_amplitudes(log: jax.Array) -> jax.Array:
    return _amplitudes(jnp, log)
