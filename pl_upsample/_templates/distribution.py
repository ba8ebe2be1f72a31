"""The divide-and-conquer circuit, straight from a distribution."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import pennylane as qp
from pennylane.operation import Operator

from .._base import tracing
from .._base.bridge import bridged
from .._circuits import product, unitaries, upsampling
from .._tables.discretize import factor_log_weights
from .._tables.folding import floor_log, fold
from .._tables.variables import Factor, GridOrGrids, factors, total_qubits
from .arguments import Tensor, WiresLike, check_wires, like_inputs
from .export import operations
from .kernels import run_kernel
from .levels import ByLevels, Step
from .loader import Loader
from .recipe import Recipe, recipe_for


class DistributionStatePrep(Loader, ByLevels):
    r"""Prepare :math:`\sum_i \sqrt{p_i} |i\rangle` for ``p = probabilities(distribution, grid)``.

    The gates are those of ``UpsamplingStatePrep(angles(distribution, grid), wires)``, but a
    simulator that loads the state directly never computes an angle. A tuple of independent
    distributions gets one such circuit for each, side by side.

    Args:
        distribution: anything that ``probabilities`` takes; its parameters may have a batch axis.
        grid: the points that the basis states stand for; a tuple of grids for several variables.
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
    resource_keys = frozenset({"blocks"})

    _recipe: Recipe | None = None

    def __init__(self, distribution: Any, grid: GridOrGrids, wires: WiresLike) -> None:
        parts = factors(distribution, grid)
        wires = check_wires(wires, total_qubits(grid), "this grid", "use a grid with n_qubits={}")

        blocks = tuple(part.n_qubits for part in parts)
        super().__init__(
            like_inputs(bridged(finite_log_weights, parts), parts), wires, blocks=blocks
        )
        self._recipe = recipe_for(self.data, finite_log_weights, parts)

    @classmethod
    def _from_log_weights(
        cls,
        log: jax.Array,
        again: Callable[[], jax.Array],
        wires: Sequence[Any],
        blocks: tuple[int, ...],
    ) -> Self:
        """Load finite log-weights. ``again()`` gives them from the traced values it closes over."""
        op = cls._build(like_inputs(log, ()), wires, {"blocks": blocks})
        op._recipe = recipe_for(log, again)
        return op

    def _state(self) -> Tensor:
        return product.state(factor_amplitudes(self.data[0], self.hyperparameters["blocks"]))

    def _steps(self) -> list[Step]:
        blocks = self.hyperparameters["blocks"]
        return [
            Step(self.wires[span], run_kernel(fold, log), unitaries.upsampling)
            for span, log in zip(
                product.spans(blocks), product.split(self.data[0], blocks), strict=True
            )
        ]

    @staticmethod
    def compute_decomposition(
        log: Tensor, wires: qp.wires.Wires, blocks: tuple[int, ...]
    ) -> list[Operator]:
        """The RY and CNOT gates of the circuit."""

        def to_angles(log: Tensor) -> Tensor:
            trees = [run_kernel(fold, factor) for factor in product.split(log, blocks)]
            return qp.math.concatenate([run_kernel(upsampling.gate_angles, t) for t in trees], -1)

        return operations("DistributionStatePrep", product.gates(blocks), wires, log, to_angles)

    _gate_counts = staticmethod(product.counts)


def factor_amplitudes(log: Tensor, blocks: tuple[int, ...]) -> list[Tensor]:
    """The normalised amplitudes of each block."""
    return [run_kernel(_amplitudes, factor) for factor in product.split(log, blocks)]


_finite = jax.jit(functools.partial(floor_log, jnp))


def finite_log_weights(parts: list[Factor]) -> jax.Array:
    """A loader's data: the log-weights of its independent parts, laid end to end."""
    return tracing.call_eagerly_if_known(_finite, factor_log_weights(parts))


def _amplitudes(xp: Any, log: Tensor) -> Tensor:
    peak = xp.max(qp.math.detach(log), axis=-1, keepdims=True)
    state = xp.exp((log - peak) / 2)
    return state / xp.sqrt(xp.sum(state * state, axis=-1, keepdims=True))
