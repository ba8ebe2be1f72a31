"""The divide-and-conquer circuit, straight from a distribution."""

import functools
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, Self

import jax
import jax.numpy as jnp
import pennylane as qp
from pennylane.operation import Operator

from .. import _checks
from .._angles import constant_aware
from .._discretize import factor_log_weights
from .._folding import compiled_fold, floor_log, fold
from .._variables import Grids, factors, total_qubits
from .base import Loader, Tensor, WiresLike, check_wires, checked, like_inputs, run_kernel
from .product import product_counts, product_gates, product_state, split_factors

# While this is set, a template with traced data records their Recipe. It must do so at once: a
# Density may close over a variable that then changes.
keeping_recipes = ContextVar("keeping_recipes", default=False)


class Recipe:
    """How a template's data follow from the traced values in ``sources``."""

    def __init__(self, program: Any) -> None:
        self._program = program
        self.sources = [constant for constant in program.consts if _checks.is_traced(constant)]

    def __call__(self, replacements: dict[int, Any]) -> jax.Array:
        """The data for other sources, which are keyed by the ``id`` of those they replace."""
        constants = [replacements.get(id(each), each) for each in self._program.consts]
        return jax.core.eval_jaxpr(self._program.jaxpr, constants)[0]

    def __deepcopy__(self, memo: Any) -> "Recipe":
        return self


class DistributionStatePrep(Loader):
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

    def __init__(self, distribution: Any, grid: Grids, wires: WiresLike) -> None:
        parts = factors(distribution, grid)
        wires = check_wires(wires, total_qubits(grid), "this grid", "use a grid with n_qubits={}")

        blocks = tuple(part.n_qubits for part in parts)
        self._load(lambda: factor_log_weights(parts), wires, blocks, inputs=parts)

    def _load(
        self, log: Callable[[], jax.Array], wires: Any, blocks: tuple[int, ...], inputs: Any = None
    ) -> None:
        def data() -> jax.Array:
            return constant_aware(_finite, log())

        super().__init__(like_inputs(data(), inputs), wires, blocks=blocks)
        if keeping_recipes.get() and _checks.is_traced(self.data):
            self._recipe = Recipe(jax.make_jaxpr(data)())

    @classmethod
    def _from_log_weights(cls, log: Callable[[], jax.Array], wires: Sequence[Any]) -> Self:
        """Load the table that ``log()`` gives, which may close over traced values."""
        op = object.__new__(cls)
        op._load(log, qp.wires.Wires(wires), (len(wires),))
        return op

    def _state(self) -> Tensor:
        return product_state(factor_amplitudes(self.data[0], self.hyperparameters["blocks"]))

    @staticmethod
    def compute_decomposition(
        log: Tensor, wires: qp.wires.Wires, blocks: tuple[int, ...]
    ) -> list[Operator]:
        """The RY and CNOT gates of the circuit."""

        def to_angles(factor: Tensor) -> Tensor:
            return checked(run_kernel(fold, compiled_fold, factor), "DistributionStatePrep")

        return product_gates(to_angles, log, wires, blocks)

    @staticmethod
    def _gate_counts(blocks: tuple[int, ...]) -> dict[type[Operator], int]:
        return product_counts(blocks)


def factor_amplitudes(log: Tensor, blocks: tuple[int, ...]) -> list[Tensor]:
    """The normalised amplitudes of each block."""
    return [run_kernel(_amplitudes, _compiled_amplitudes, f) for f in split_factors(log, blocks)]


_finite = jax.jit(functools.partial(floor_log, jnp))


def _amplitudes(xp: Any, log: Tensor) -> Tensor:
    peak = xp.max(qp.math.detach(log), axis=-1, keepdims=True)
    state = xp.exp((log - peak) / 2)
    return state / xp.sqrt(xp.sum(state * state, axis=-1, keepdims=True))


@jax.jit
def _compiled_amplitudes(log: jax.Array) -> jax.Array:
    return _amplitudes(jnp, log)
