"""The table of each variable of a network, with a row for each reading of its parents."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from .._base import grid_warnings, limits, tracing
from .._distributions.conditional import Conditional, Network
from .variables import Factor

Tabulate = Callable[[Factor], jax.Array]


def row_tables(network: Network, tabulate: Tabulate, logarithms: bool) -> list[jax.Array]:
    """Arrays of shape (*batch, rows, points), from a function that checks and tabulates one row.

    Warnings are about one row of each variable: that of its parents' medians.
    """
    batch, dependence = network._batch_shape(), network._dependence()
    sizes = [math.prod(dependence.shape(index)) for index in range(len(network.entries))]
    limits.check_table_size(max(sizes).bit_length() - 1, math.prod(batch))
    tables, medians = [], list[int]()
    with tracing.eager_if_known((network._arguments(), network.grids)):
        for index, (entry, grid) in enumerate(zip(network.entries, network.grids, strict=True)):
            row = 0
            for parent in dependence.parents[index]:
                row = row << dependence.qubits[parent] | medians[parent]
            if isinstance(entry, Conditional):
                table = _rows(network, index, entry, tabulate, row)
            else:
                table = tabulate(Factor(entry, grid))[..., None, :]
            tables.append(jnp.broadcast_to(table, (*batch, *dependence.shape(index))))
            medians.append(_median(table, row, logarithms))
    return tables


def _rows(
    network: Network, index: int, entry: Conditional, tabulate: Tabulate, typical: int
) -> jax.Array:
    grid, columns = network.grids[index], network._columns(entry)
    subject = f"function must give a distribution with mass on the grid of entry {index}"
    try:
        with grid_warnings.quiet():
            table = entry._each(columns, lambda each: tabulate(Factor(each, grid)))
    except ValueError as error:
        raise ValueError(f"{subject} for all its parents' values, but: {error}") from error

    # Rows are traced, and so give NaN and no warnings. One of them alone can say more.
    known, values = tracing.known(table), [*map(tracing.known, columns)]
    if known is not None and not any(each is None for each in values):
        bad = np.flatnonzero(np.isnan(known).reshape(len(known), -1).any(axis=1))
        row = [each[bad[0] if len(bad) else typical] for each in values]
        listed = ", ".join(f"{value:g}" for value in row)
        fault = f"{subject} in every row, but fails where its parents are {listed}"
        try:
            tabulate(Factor(entry._given([*map(jnp.asarray, row)]), grid))
        except ValueError as error:
            raise ValueError(f"{fault}: {error} Or clip the parents' values.") from None
        if len(bad):
            raise ValueError(f'{fault}: its table does not converge. Use tails="truncate".')
    return jnp.moveaxis(table, 0, -2)


def _median(table: jax.Array, row: int, logarithms: bool) -> int:
    """The index of a row's median, for the first member of a batch; the middle if it is traced."""
    if (known := tracing.known(table)) is None:
        return table.shape[-1] // 2
    shares = known.reshape(-1, *table.shape[-2:])[0, row]
    return int(np.argmax(np.cumsum(np.exp(shares) if logarithms else shares) >= 0.5))
