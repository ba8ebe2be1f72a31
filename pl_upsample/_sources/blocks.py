"""Sources that are made of blocks, each with a table of its own."""

import abc
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base import arrays, tracing
from .._base.arrays import Flag, Floats
from .._distributions.base import common_batch
from .._distributions.table import Table, Term
from .base import Source
from .nodes import Nodes

Tabulate = Callable[[Source], jax.Array]


class OfBlocks(Source):
    """Its whole tables are put together from those of its blocks."""

    @abc.abstractmethod
    def _tables(self, tabulate: Tabulate) -> list[jax.Array]:
        """``tabulate`` of each block, of shape (*batch, rows, points)."""

    def _joined(self, tabulate: Tabulate, combine: Any) -> jax.Array:
        self._checked_batch()
        with tracing.eager_if_known(tables := self._tables(tabulate)):
            return self.dependence.joined(tables, combine)

    def table(self) -> tuple[Table, Flag]:
        return Table((Term(jnp.atleast_2d(self.log_weights())),)), True

    def probabilities(self) -> jax.Array:
        return self._joined(lambda block: block.probabilities(), operator.mul)

    def log_weights(self) -> jax.Array:
        return self._joined(self._block_logs, operator.add)

    def block_log_weights(self) -> jax.Array:
        with tracing.eager_if_known(tables := self._tables(self._block_logs)):
            return jnp.concatenate([each.reshape(*each.shape[:-2], -1) for each in tables], axis=-1)

    def rows(self) -> list[jax.Array]:
        return self._tables(lambda block: block.log_probabilities())

    def _block_logs(self, block: Source) -> jax.Array:
        """A row that is one of many has to be normalised by itself."""
        return block.log_probabilities() if self.has_parents else block.log_weights()


def batch_of(shapes: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
    """The batch shape that several variables share."""
    return common_batch({f"variable {index}": shape for index, shape in enumerate(shapes)})


class Product(OfBlocks):
    """Independent sources, side by side."""

    factors: tuple[Source, ...]

    @property
    def parts(self) -> tuple[Source, ...]:
        return self.factors

    @property
    def is_signed(self) -> bool:
        return any(part.is_signed for part in self.parts)

    def discrete(self) -> list[bool]:
        return [each for part in self.parts for each in part.discrete()]

    def batch_shape(self) -> tuple[int, ...]:
        return batch_of([part.batch_shape() for part in self.parts])

    def arguments(self) -> list[Any]:
        return [each for part in self.parts for each in part.arguments()]

    def _tables(self, tabulate: Tabulate) -> list[jax.Array]:
        batch, tables = self.batch_shape(), [*map(tabulate, self.parts)]
        with tracing.eager_if_known(tables):
            return [jnp.broadcast_to(t[..., None, :], (*batch, 1, t.shape[-1])) for t in tables]

    def amplitudes(self) -> jax.Array:
        return self._joined(lambda part: part.amplitudes(), operator.mul)

    def shares_at(self, nodes: list[Nodes]) -> Floats:
        ends = np.cumsum([0, *(len(part.grids) for part in self.parts)])
        spans = zip(self.parts, ends[:-1], ends[1:], strict=True)
        return arrays.outer([part.shares_at(nodes[first:last]) for part, first, last in spans])
