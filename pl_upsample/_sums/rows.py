"""Every block's probabilities given its parents, for models of very many variables."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from .._base import grid_warnings, tracing
from .._base.dependence import Dependence
from .._distributions.base import Distribution, common_batch
from .._distributions.combined.conditional import Conditional
from .._distributions.integrate.joint_sums import mesh
from .._grid import Grid
from .._sources.base import Source
from .._sources.network import Network
from .._sources.sampled import sampled
from .alike import in_groups


class Rows(NamedTuple):
    """The blocks' tables, end to end after any batch axis, and where each block's begins."""

    flat: jax.Array
    starts: NDArray[np.int_]
    is_continuous: list[bool]  # for each block


@jax.tree_util.register_static
class _Continuous(int):
    """Part of a result's structure, so that it can leave ``jax.vmap``."""


class _Table(NamedTuple):
    """Probabilities of shape (rows, *batch, points), after an axis for a group's members."""

    values: jax.Array
    is_continuous: _Continuous


@jax.tree_util.register_static
class _Order(tuple[int, ...]):
    """For each argument of a ``Conditional``'s function, its place among the sorted parents."""


class _Child(NamedTuple):
    """A ``Conditional`` with its grids. Unlike there, its function is a leaf."""

    function: Callable[..., Any]
    params: tuple[Any, ...]
    order: _Order
    parents: tuple[Grid, ...]
    grid: Grid

    def entry(self) -> Conditional:
        return Conditional(self.function, tuple(self.order), params=self.params)

    def columns(self) -> list[jax.Array]:
        with tracing.eager_if_known(self.parents):
            columns = mesh([grid.points for grid in self.parents])
        return [columns[place] for place in self.order]

    def table(self) -> _Table:
        kinds = []

        def row(distribution: Distribution) -> jax.Array:
            kinds.append((source := sampled(distribution, (self.grid,))).is_continuous)
            return _probabilities(source)

        return _Table(self.entry()._each(self.columns(), row), _Continuous(all(kinds)))

    def evaluated(self) -> tuple[Distribution, Grid] | None:
        """Its distribution with an axis for the rows, if that holds none of the user's code."""
        entry = self.entry()
        try:
            found = jax.vmap(lambda *values: entry._given(values))(*self.columns())
        except (TypeError, ValueError):
            return None
        return (found, self.grid) if found._is_built_in else None

    def row(self, index: int) -> tuple[list[jax.Array], Callable[[], jax.Array]]:
        """The parents' values in one row, and a function that tabulates it with every check."""
        with tracing.eager_if_known(self.parents):
            values = [column[index] for column in self.columns()]
        return values, lambda: sampled(self.entry()._given(values), (self.grid,)).probabilities()


Block = Source | _Child


_compiled = jax.jit(lambda source: source.probabilities())


def _probabilities(source: Source) -> jax.Array:
    """In one compiled call, if the values are traced and so cannot raise errors anyway."""
    at_once = source.compiles_once and tracing.is_traced(source)
    return _compiled(source) if at_once else source.probabilities()


def _table(block: Block) -> _Table:
    if isinstance(block, _Child):
        return block.table()
    return _Table(block.probabilities()[None], _Continuous(not all(block.discrete())))


def _table_of_rows(pair: tuple[Distribution, Grid]) -> _Table:
    values = jax.vmap(lambda row: _probabilities(sampled(row, pair[1:])))(pair[0])
    return _Table(values, _Continuous(not pair[0]._is_discrete()))


def _blocks(source: Source) -> list[Block]:
    if not isinstance(source, Network):
        return list(source.parts)
    found: list[Block] = []
    for entry, grid in zip(source.entries, source.grids, strict=True):
        if isinstance(entry, Conditional):
            parents = sorted(entry.on)
            order, axes = _Order(map(parents.index, entry.on)), (source.grids[i] for i in parents)
            found.append(_Child(entry.function, entry.params, order, tuple(axes), grid))
        else:
            found.append(sampled(entry, (grid,)))
    return found


def rows_of(source: Source) -> Rows:
    """The same numbers as ``exp(source.rows())``, with like variables tabulated together.

    Functions that cannot run together run one by one, and their tables are still made together.
    """
    blocks = _blocks(source)
    with grid_warnings.quiet():
        groups, left = in_groups(_table, dict(enumerate(blocks)))
        children = {i: block for i in left if isinstance(block := blocks[i], _Child)}
        ready = {i: pair for i, child in children.items() if (pair := child.evaluated())}
        groups += in_groups(_table_of_rows, ready)[0]
    done = {index for members, _ in groups for index in members}
    unchecked = len(groups) + len(children.keys() - done)
    for index in sorted(set(left) - done, key=lambda index: index not in children):
        table = _alone(index, blocks[index])
        groups.append(([index], table._replace(values=table.values[None])))

    batch = common_batch({f"variable {own[0]}": table.values.shape[2:-1] for own, table in groups})
    starts, is_continuous, end = np.zeros(len(blocks), int), np.zeros(len(blocks), bool), 0
    for members, (values, continuous) in groups:
        size = values.shape[1] * values.shape[-1]
        starts[members], is_continuous[members] = end + size * np.arange(len(members)), continuous
        end += size * len(members)
    flat = _end_to_end([table.values for _, table in groups], batch)
    if (known := tracing.known(flat)) is not None:
        tables = _split(known.reshape(-1, end), starts, source.dependence)
        _refuse_nan(blocks, tables)
        typical = _typical_rows(tables, source.dependence)
        for members, table in groups[:unchecked]:
            if table.is_continuous:
                _warn(blocks, {i: (typical[i], tables[i][0, typical[i]]) for i in members})
    return Rows(flat, starts, is_continuous.tolist())


def _alone(index: int, block: Block) -> _Table:
    if not isinstance(block, _Child):
        return _table(block)
    try:
        with grid_warnings.quiet():
            return _table(block)
    except ValueError as error:
        raise ValueError(f"{_subject(index)} for all its parents' values, but: {error}") from error


@functools.partial(jax.jit, static_argnums=1)
def _end_to_end(groups: list[jax.Array], batch: tuple[int, ...]) -> jax.Array:
    def flat(values: jax.Array) -> jax.Array:
        members, rows, *_, points = values.shape
        values = jnp.moveaxis(values.reshape(members * rows, -1, points), 1, 0)
        values = values.reshape(len(values), -1)
        return jnp.broadcast_to(values, (math.prod(batch), values.shape[1]))

    return jnp.concatenate([*map(flat, groups)], axis=-1).reshape(*batch, -1)


def _split(flat: NDArray[Any], starts: NDArray[np.int_], dependence: Dependence) -> list[Any]:
    """Each block's table, of shape (batch, rows, points)."""
    shapes = map(dependence.shape, range(len(starts)))
    return [
        flat[:, start : start + rows * points].reshape(-1, rows, points)
        for start, (rows, points) in zip(starts, shapes, strict=True)
    ]


def _subject(index: int) -> str:
    return f"function must give a distribution with mass on the grid of entry {index}"


def _refuse_nan(blocks: Sequence[Block], tables: Sequence[Any]) -> None:
    """Under ``jax.vmap`` a fault gives NaN. Its row alone can say what the fault is."""
    for index, (block, table) in enumerate(zip(blocks, tables, strict=True)):
        if not np.isnan(table).any():
            continue
        if isinstance(block, _Child):
            values, tabulate = block.row(int(np.isnan(table).any(axis=(0, 2)).argmax()))
            listed = ", ".join(f"{tracing.known(value):g}" for value in values)
            fault = f"{_subject(index)} in every row, but fails where its parents are {listed}"
        else:
            fault, tabulate = f"entry {index} must have mass on its grid, but", block.probabilities
        try:
            tabulate()
        except ValueError as error:
            raise ValueError(f"{fault}: {error}") from None
        raise ValueError(f'{fault}: its table does not converge. Use tails="truncate".')


def _typical_rows(tables: Sequence[Any], dependence: Dependence) -> list[int]:
    """For each block, the row in which its parents are at their own typical rows' medians."""
    rows, medians = list[int](), list[int]()
    for table, parents in zip(tables, dependence.parents, strict=True):
        row = 0
        for parent in parents:
            row = (row << dependence.qubits[parent]) + medians[parent]
        rows.append(row)
        medians.append(int((table[0, row].cumsum() >= 0.5).argmax()))
    return rows


def _warn(blocks: Sequence[Block], typical: dict[int, tuple[int, Any]]) -> None:
    """Examine the two members of a group whose windows look the narrowest and the coarsest."""
    narrowest = max(typical, key=lambda index: typical[index][1][[0, -1]].sum())
    coarsest = max(typical, key=lambda index: typical[index][1].max())
    for index in {narrowest, coarsest}:
        if isinstance(block := blocks[index], _Child):
            block.row(typical[index][0])[1]()
        else:
            block.probabilities()
