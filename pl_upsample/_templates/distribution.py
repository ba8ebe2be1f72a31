"""The divide-and-conquer circuit, straight from a distribution."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from .._base import limits, tracing
from .._base.dependence import Parents
from .._circuits.gates import Counts
from .._circuits.signed import Form, has_linear_phase
from .._grid import Grid, GridOrGrids
from .._sources.base import Source
from .._sources.compiled import from_table
from .._sources.convert import source_of
from .._tables.folding import floor_log
from .._workarounds.dynamo import uncompiled
from .machinery.arguments import Tensor, WiresLike, check_wires, like_inputs
from .machinery.encoding import Encoding, packed
from .machinery.levels import ByLevels, Step
from .machinery.loader import Loader
from .machinery.recipe import Recipe, recipe_for


class DistributionStatePrep(Loader, ByLevels):
    r"""Prepare :math:`\sum_i \sqrt{p_i} |i\rangle` for ``p = probabilities(distribution, grid)``.

    The gates are those of ``UpsamplingStatePrep(angles(distribution, grid), wires)``, but a
    simulator that loads the state directly never computes an angle. A tuple of independent
    distributions gets one such circuit for each, side by side. That of a ``Conditional`` is
    multiplexed on its parents' wires, and no joint table is made unless a simulator asks for it.

    A ``Wavefunction`` or ``Amplitudes`` is loaded as ``amplitudes`` gives it, with its global
    phase. A real one takes the same number of CNOTs, and so does one with a linear phase that is
    not being differentiated. Any other phase takes :math:`2^n - 2` more.

    Args:
        distribution: anything that ``probabilities`` takes; its parameters may have a batch axis.
        grid: the points that the basis states stand for; a tuple of grids for several variables.
            For ``Amplitudes`` it is left out.
        wires: ``grid.n_qubits`` wires in :math:`|0\rangle`, the most significant first.

    >>> grid = pu.Grid(6, center=0.0, width=12.0)
    >>> @qp.qnode(qp.device("default.qubit"))
    ... def circuit(mu):
    ...     pu.DistributionStatePrep(pu.Normal(mu, 1.0), grid, wires=range(6))
    ...     return qp.probs(wires=range(6))
    >>> print(f"{jax.grad(lambda mu: circuit(mu) @ grid.points)(0.3):.4f}")
    1.0000
    """

    # Encoding explains the data. A key other than "num_wires" tells PennyLane that the constructor
    # does not take them.
    resource_keys = frozenset({"blocks", "forms", "parents"})

    _recipe: Recipe | None = None

    @uncompiled
    def __init__(
        self, distribution: Any, grid: GridOrGrids | None = None, wires: WiresLike = None
    ) -> None:
        if wires is None:
            if any(isinstance(each, Grid | None) for each in _entries(grid)):
                raise TypeError("wires must be given, but is missing. Pass wires=range(n_qubits).")
            grid, wires = None, grid  # the grid was left out
        source = source_of(distribution, grid)
        reason = "these values" if grid is None else "this grid"
        wires = check_wires(wires, source.n_qubits, reason, "use a grid with n_qubits={}")
        structure: dict[str, Any] = {"blocks": source.dependence.qubits}
        if source.has_parents:
            structure["parents"] = source.dependence.parents
        if not source.is_signed:
            data = from_table(_finite_log_weights, source)
        else:
            data, forms = from_table(_packed_amplitudes, source)
            structure["forms"] = tuple(forms)
        super().__init__(like_inputs(data, source), wires, **structure)
        function = _packed_amplitudes if source.is_signed else _finite_log_weights
        self._recipe = recipe_for(self.data, function, source)

    def queue(self, context: Any = qp.QueuingManager) -> Self:
        """A network that is too wide for a table follows an empty barrier. It is then not the first
        operation, so that a simulator such as ``default.tensor`` runs its gates.
        """
        if "parents" in self.hyperparameters and len(self.wires) > limits.MAX_TABLE_QUBITS:
            qp.Barrier(self.wires[:1], only_visual=True)
        return super().queue(context)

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
        return Encoding.of(self).state(self.data[0])

    def _steps(self) -> list[Step]:
        return Encoding.of(self).steps(self.data[0], self.wires)

    @staticmethod
    def compute_decomposition(
        log: Tensor,
        wires: qp.wires.Wires,
        blocks: tuple[int, ...],
        forms: tuple[Form, ...] = (),
        parents: Parents = (),
    ) -> list[Operator]:
        """The RY and CNOT gates of the circuit, and the RZ gates of any phases."""
        return Encoding(blocks, forms, parents).operations("DistributionStatePrep", log, wires)

    @staticmethod
    def _gate_counts(blocks: tuple[int, ...], forms: tuple[Form, ...], parents: Parents) -> Counts:
        return Encoding(blocks, forms, parents).counts()


def _entries(grid: Any) -> Sequence[Any]:
    return grid if isinstance(grid, list | tuple) else [grid]


_finite = jax.jit(functools.partial(floor_log, jnp))


def _finite_log_weights(source: Source) -> jax.Array:
    """A loader's data: the log-weights of its blocks, laid end to end."""
    return tracing.call_eagerly_if_known(_finite, source.block_log_weights())


@jax.tree_util.register_static
class _Forms(tuple[Form, ...]):
    """Part of a result's structure, so that it can leave compiled code."""


def _packed_amplitudes(source: Source) -> tuple[jax.Array, _Forms]:
    """A loader's data if a part is a wavefunction, and the form of each part."""
    batch, states = source.batch_shape(), [part.amplitudes() for part in source.parts]
    with tracing.eager_if_known(states):
        states = [jnp.broadcast_to(each, (*batch, each.shape[-1])) for each in states]
    return tracing.call_eagerly_if_known(packed, states), _Forms(map(_form_of, states))


def _form_of(state: jax.Array) -> Form:
    if not jnp.iscomplexobj(state):
        return "real"
    return (
        "linear"
        if not tracing.is_traced(state) and has_linear_phase(np.asarray(state))
        else "complex"
    )
