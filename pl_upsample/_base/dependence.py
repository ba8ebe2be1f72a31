"""Which registers depend on which earlier ones, and the joint table that follows."""

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

Parents: TypeAlias = tuple[tuple[int, ...], ...]


class Dependence(NamedTuple):
    """Each register's qubits, and its parents in ascending order.

    A register's table has a row for each reading of its parents, the first of which is the most
    significant, and a column for each reading of its own.
    """

    qubits: tuple[int, ...]
    parents: Parents

    def wires(self, index: int) -> range:
        """The positions of a register's qubits."""
        return range(start := sum(self.qubits[:index]), start + self.qubits[index])

    def controls(self, index: int) -> list[int]:
        """The positions of its parents' qubits."""
        return [wire for parent in self.parents[index] for wire in self.wires(parent)]

    def shape(self, index: int) -> tuple[int, int]:
        """The rows and columns of its table."""
        return 2 ** sum(self.qubits[p] for p in self.parents[index]), 2 ** self.qubits[index]

    def spread(self, index: int, table: Any, over: Sequence[int]) -> Any:
        """A table, after any batch axis, with an axis for each of the registers ``over``."""
        own = (*self.parents[index], index)
        return table.reshape(
            *table.shape[:-2], *(2 ** self.qubits[i] if i in own else 1 for i in over)
        )

    def joined(self, tables: Sequence[Any], combine: Callable[..., Any] = operator.mul) -> Any:
        """The flat table over all the registers, from tables that share their batch axis."""
        whole = tables[0][..., 0, :]
        for index, table in enumerate(tables[1:], 1):
            whole = combine(whole[..., None], self.spread(index, table, range(index + 1)))
        return whole.reshape(*tables[0].shape[:-2], -1)

    def _needed_after(self, index: int) -> list[int]:
        return sorted({p for own in self.parents[index + 1 :] for p in own if p <= index})

    @property
    def width(self) -> int:
        """The qubits of the largest table that ``summed`` holds."""
        steps = ([*self._needed_after(i - 1), i] for i in range(len(self.qubits)))
        return max(sum(self.qubits[i] for i in step) for step in steps)

    def summed(self, tables: Sequence[Any]) -> tuple[Any, list[Any]]:
        """The sum of ``joined``, and for each register the sums so far for each of its rows.

        A register is summed over once its last child is in. For probabilities, the result is 1 and
        each row's probability.
        """
        whole, held, rows = 1 + 0 * tables[0][0, 0], list[int](), []
        for index, table in enumerate(tables):
            others = tuple(k for k, i in enumerate(held) if i not in self.parents[index])
            rows.append(whole.sum(axis=others).ravel())
            whole = whole[..., None] * self.spread(index, table, over := [*held, index])
            held = self._needed_after(index)
            whole = whole.sum(axis=tuple(k for k, i in enumerate(over) if i not in held))
        return whole, rows
