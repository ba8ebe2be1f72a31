"""What every kind of source provides. The layers above use nothing else."""

import abc
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp

from .._base import checks, limits, tracing
from .._base.arrays import Flag, Floats
from .._base.dependence import Dependence
from .._base.grid_warnings import quiet
from .._base.tracing import value_of
from .._distributions.table import Table, masked_log
from .._grid import Grid
from .._tables.folding import floor_log
from .._workarounds.methods import PlainMethods
from .lookup import Lookup, from_table
from .nodes import Nodes


class Source(PlainMethods):
    """Something to load, with a grid for each of its variables. It is a pytree of its parameters.

    A kind defines ``read`` and ``table``, and whatever else it can do better than a table can.
    Whole tables are flat, after any batch axis, and the first variable is the most significant.
    """

    grids: tuple[Grid, ...]

    has_own_slopes: ClassVar[bool] = True  # whether a trainable plan should follow its leaves

    @classmethod
    def read(cls, value: Any, grid: Any) -> "Source | None":
        """The source for a user's two arguments, if they are of this kind."""
        return None

    @abc.abstractmethod
    def table(self) -> tuple[Table, Flag]:
        """Its weights in rows, and the result of checks that could not raise. This may warn."""

    # What it is like

    @property
    def qubits(self) -> tuple[int, ...]:
        """Of each variable."""
        return tuple(grid.n_qubits for grid in self.grids)

    @property
    def n_qubits(self) -> int:
        return sum(self.qubits)

    @property
    def parts(self) -> tuple["Source", ...]:
        """Its independent parts, the most significant first."""
        return (self,)

    @property
    def dependence(self) -> Dependence:
        """The blocks that the exact circuit loads one after another, and their parents."""
        return Dependence(tuple(part.n_qubits for part in self.parts), ((),) * len(self.parts))

    @property
    def has_parents(self) -> bool:
        return any(self.dependence.parents)

    @property
    def is_signed(self) -> bool:
        """Whether its amplitudes may be other than the roots of its probabilities."""
        return False

    @property
    def is_continuous(self) -> bool:
        """Whether it has a density, and so a meaning on other grids."""
        return False

    @property
    def compiles_once(self) -> bool:
        """Whether its table can be compiled with the parameters and the window as arguments."""
        return False

    def discrete(self) -> list[bool]:
        """Which variables have all their mass on their grid's points."""
        return [not self.is_continuous] * len(self.grids)

    def goes_round(self) -> bool:
        """Whether its window is one period, so that every value has a place in it."""
        return False

    def batch_shape(self) -> tuple[int, ...]:
        return ()

    def arguments(self) -> list[Any]:
        """All the arrays that it depends on, also those that the user's code closes over."""
        return jax.tree.leaves(self)

    def scores(self) -> Floats | None:
        """The slopes of its log-weights, in columns, if it knows them without its parameters."""
        return None

    # Whole tables

    def probabilities(self) -> jax.Array:
        return self._finished(_normalised)[0]

    def log_weights(self) -> jax.Array:
        """The logarithms of the probabilities, up to a constant in each row; -inf for zero."""
        return self.log_weights_with_error()[0]

    def log_weights_with_error(self) -> tuple[jax.Array, Any]:
        """The same, and the error of the table, which ``warn`` needs once they are known."""
        return self._finished(_log)

    def log_probabilities(self) -> jax.Array:
        return self._finished(_log_shares)[0]

    def amplitudes(self) -> jax.Array:
        """The unit vector that is loaded."""
        return tracing.call_eagerly_if_known(unit_roots, self.log_weights())

    def _finished(self, finish: Callable[[Table, Flag], jax.Array]) -> tuple[jax.Array, Any]:
        batch = self._checked_batch()
        with tracing.eager_if_known(self.arguments()):
            table, valid = self.table()
            return finish(table, valid).reshape(*batch, -1), table.error

    def _checked_batch(self) -> tuple[int, ...]:
        """The batch shape, unless whole tables would be too large."""
        limits.check_table_size(self.n_qubits, math.prod(batch := self.batch_shape()))
        return batch

    # Block by block

    def block_log_weights(self) -> jax.Array:
        """The blocks' log-weights, end to end, with a row for each reading of their parents."""
        return self.log_weights()

    def rows(self) -> list[jax.Array]:
        """Each block's log-probabilities given its parents, of shape (*batch, rows, points)."""
        return [part.log_probabilities()[..., None, :] for part in self.parts]

    # Elsewhere than on its own grids

    def on(self, grids: Sequence[Grid]) -> Self:
        """A copy on other grids, for a source that is continuous."""
        return dataclasses.replace(self, grids=tuple(grids))

    def coarser(self, bits: Sequence[int], limit: bool = False) -> Self:
        """A copy with a point in the middle of each cell that the top ``bits`` select. With
        ``limit``, the cells are those of infinitely many qubits.
        """
        return self.on([_coarser(*pair, limit) for pair in zip(self.grids, bits, strict=True)])

    def state(self, bits: Sequence[int], limit: bool = False) -> jax.Array:
        """The amplitudes of that copy, with an axis for each variable."""
        return self.coarser(bits, limit).amplitudes().reshape([2**count for count in bits])

    def lookup(self, bits: tuple[int, ...], safe: Any, reach: int = 0) -> Lookup:
        """Its log-weights at chosen points of the top ``bits``, without a whole table if it can.

        It has mass at the indices ``safe``. ``reach`` limits the images of a wrapped sum.
        """
        return self.lookup_in_table(bits)

    def lookup_in_table(self, bits: tuple[int, ...]) -> Lookup:
        with quiet():
            state = self.state(bits if self.is_continuous else self.qubits)
        pairs = zip(bits, state.shape, strict=True)
        cells = state.reshape([length for n, whole in pairs for length in (2**n, whole >> n)])
        return from_table(masked_log((cells**2).sum(axis=range(1, cells.ndim, 2))))

    def shares_at(self, nodes: list[Nodes]) -> Floats:
        """Each combination's share of the true distribution, in a row for each member of a batch.

        A discrete variable's nodes are the points of its grid.
        """
        if not all(self.discrete()):
            raise tracing.Unknown
        return value_of(jnp.atleast_2d(self.probabilities()))

    # Warnings

    def warn(self, table: Table | None = None) -> None:
        """Warn if its grids suit it badly, as far as that can be known with or without a table."""

    def watch(self, table: Table) -> None:
        """Warn if a derivative that is being taken leaves something out."""


def _coarser(grid: Grid, bits: int, limit: bool) -> Grid:
    if bits == grid.n_qubits:
        return grid
    shift = 2.0**-bits + (0 if limit else grid.zeta - 2.0**-grid.n_qubits)
    center = grid.center + grid.width * shift / 2
    return grid._replace(n_qubits=bits, center=center, zeta=0.0, _ends=None)


@jax.jit
def _normalised(table: Table, valid: Flag) -> jax.Array:
    return checks.poison(table.normalised(), valid)


@jax.jit
def _log(table: Table, valid: Flag) -> jax.Array:
    return checks.poison(table.log(), valid)


@jax.jit
def _log_shares(table: Table, valid: Flag) -> jax.Array:
    return jax.nn.log_softmax(_log(table, valid))


@jax.jit
def unit_roots(log: jax.Array) -> jax.Array:
    """The amplitudes of log-weights."""
    return jnp.exp(jax.nn.log_softmax(floor_log(jnp, log)) / 2)
