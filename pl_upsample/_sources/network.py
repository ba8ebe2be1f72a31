"""A tuple with a ``Conditional`` in it. Each variable has a row for each reading of its parents."""

import contextlib
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base import grid_warnings, limits, tracing
from .._base.arrays import Floats, column, floats
from .._base.dependence import Dependence
from .._base.pinning import Pinned, pin
from .._base.programs import Uncompilable
from .._base.tracing import value_of
from .._distributions.base import Distribution
from .._distributions.combined.conditional import Conditional, Traits, scalar_entry
from .._distributions.integrate.joint_sums import mesh
from .._distributions.interop.recognise import as_distribution, entries_of
from .._grid import Grid, axes_of
from .blocks import OfBlocks, Tabulate, batch_of
from .lookup import Lookup, from_rows
from .nodes import Nodes, shares
from .sampled import sampled


class Network(OfBlocks):
    """Variables whose distributions may depend on the values of earlier ones."""

    entries: tuple[Distribution | Conditional, ...]

    @classmethod
    def read(cls, value: Any, grid: Any) -> "Network | None":
        entries = None if isinstance(grid, Grid) else entries_of(value)
        if entries is None or not any(isinstance(each, Conditional) for each in entries):
            return None
        entries_of(value, len(grids := axes_of(grid)))
        network = cls(grids, tuple(map(_entry, entries)))
        for index, parents in enumerate(network.dependence.parents):
            if parents and parents[-1] >= index:
                raise ValueError(
                    f"on must name earlier entries, but entry {index} depends on entry "
                    f"{parents[-1]}. Put each variable after its parents."
                )
            size = sum(grids[i].n_qubits for i in (*parents, index))
            if size > limits.MAX_TABLE_QUBITS:
                raise ValueError(
                    f"a variable and its parents must have at most {limits.MAX_TABLE_QUBITS} "
                    f"qubits, but for entry {index} they have {size}. Use fewer parents or qubits."
                )
        return network

    @functools.cached_property
    def dependence(self) -> Dependence:
        parents = (sorted(e.on) if isinstance(e, Conditional) else () for e in self.entries)
        return Dependence(self.qubits, tuple(map(tuple, parents)))

    @property
    def has_parents(self) -> bool:
        return True

    def discrete(self) -> list[bool]:
        return [traits.discrete for traits in self._traits]

    def batch_shape(self) -> tuple[int, ...]:
        return batch_of([traits.batch for traits in self._traits])

    def arguments(self) -> list[Any]:
        own = [each for traits in self._traits for each in traits.arguments]
        return [*own, *jax.tree.leaves(self.grids)]

    @functools.cached_property
    def _traits(self) -> list[Traits]:
        """This traces the user's functions. A source is made anew for each of the user's calls."""
        return [
            e._traits(functools.partial(self._columns, e))
            if isinstance(e, Conditional)
            else Traits.of(e)
            for e in self.entries
        ]

    def _columns(self, entry: Conditional, values: Any = None) -> list[jax.Array]:
        """Each parent's value in each row: at its grid points, or at ``values[parent]``."""
        parents = sorted(entry.on)
        with tracing.eager_if_known([self.grids[i] for i in parents]):
            columns = mesh([self.grids[i].points if values is None else values[i] for i in parents])
        return [columns[parents.index(i)] for i in entry.on]

    def _tables(self, tabulate: Tabulate) -> list[jax.Array]:
        """Warnings are about one row of each variable: that of its parents' medians."""
        batch, dependence = self.batch_shape(), self.dependence
        sizes = [math.prod(dependence.shape(index)) for index in range(len(self.entries))]
        limits.check_table_size(max(sizes).bit_length() - 1, math.prod(batch))
        tables, medians = [], list[int]()
        with tracing.eager_if_known(self.arguments()):
            for index, (entry, grid) in enumerate(zip(self.entries, self.grids, strict=True)):
                row = 0
                for parent in dependence.parents[index]:
                    row = row << dependence.qubits[parent] | medians[parent]
                if isinstance(entry, Conditional):
                    table = self._rows(index, entry, tabulate, row)
                else:
                    table = tabulate(sampled(entry, (grid,)))[..., None, :]
                tables.append(jnp.broadcast_to(table, (*batch, *dependence.shape(index))))
                medians.append(_median(table, row))
        return tables

    def _rows(self, index: int, entry: Conditional, tabulate: Tabulate, typical: int) -> jax.Array:
        grids, columns = (self.grids[index],), self._columns(entry)
        subject = f"function must give a distribution with mass on the grid of entry {index}"

        def rows(columns: list[jax.Array], _: Any = ()) -> jax.Array:
            table = entry._each(columns, lambda each: tabulate(sampled(each, grids)))
            return jnp.moveaxis(table, 0, -2)

        # Counts on points have no warnings, and their tables come in many shapes. Operation by
        # operation, each shape would be compiled dozens of times.
        traits = self._traits[index]
        plain = traits.discrete and grids[0].sampling == "point"
        try:
            with grid_warnings.quiet():
                if plain and not tracing.is_traced((traits.arguments, grids, columns)):
                    with contextlib.suppress(Uncompilable, TypeError):
                        pinned, numbers, _ = pin(rows, columns, ())
                        if not np.isnan(table := _run(pinned, columns, numbers)).any():
                            return table
                table = rows(columns)
        except ValueError as error:
            raise ValueError(f"{subject} for all its parents' values, but: {error}") from error

        # Rows are traced, and so give NaN and no warnings. One of them alone can say more.
        known, values = tracing.known(table), [*map(tracing.known, columns)]
        if known is not None and not any(each is None for each in values):
            bad = np.flatnonzero(np.isnan(known).any(axis=-1).reshape(-1, known.shape[-2]).any(0))
            row = [each[bad[0] if len(bad) else typical] for each in values]
            listed = ", ".join(f"{value:g}" for value in row)
            fault = f"{subject} in every row, but fails where its parents are {listed}"
            try:
                tabulate(sampled(entry._given([*map(jnp.asarray, row)]), grids))
            except ValueError as error:
                raise ValueError(f"{fault}: {error} Or clip the parents' values.") from None
            if len(bad):
                raise ValueError(f'{fault}: its table does not converge. Use tails="truncate".')
        return table

    def lookup(self, bits: tuple[int, ...], safe: Any, reach: int = 0) -> Lookup:
        whole = bits == self.qubits
        return from_rows(self.dependence, self.rows()) if whole else self.lookup_in_table(bits)

    def shares_at(self, nodes: list[Nodes]) -> Floats:
        """Values of the parents at which a function fails are left out."""
        tables, values, batch = [], [each.values for each in nodes], math.prod(self.batch_shape())
        for entry, grid, own, discrete in zip(
            self.entries, self.grids, nodes, self.discrete(), strict=True
        ):
            on_nodes = functools.partial(_weights_and_logs, grid, own.x, discrete)
            if not isinstance(entry, Conditional):
                found = value_of(on_nodes(entry))[None]
            else:
                try:
                    found = value_of(entry._each(self._columns(entry, values), on_nodes))
                except (ArithmeticError, LookupError, TypeError, ValueError) as error:
                    raise tracing.Unknown from error  # it is tied to the grid's own points
            rows = (found[:, 0] * shares(found[:, 1], [own])).sum(axis=1)
            tables.append(np.broadcast_to(rows.swapaxes(0, 1), (batch, len(found), len(own.x))))
        qubits = tuple(len(each.x).bit_length() - 1 for each in nodes)
        return self.dependence._replace(qubits=qubits).joined(tables)


@functools.partial(jax.jit, static_argnums=0)
def _run(rows: Pinned, columns: Any, numbers: list[Any]) -> jax.Array:
    return rows(columns, ((), numbers))


def log_rows(entry: Conditional, grids: tuple[Grid, ...]) -> jax.Array:
    """The log-probabilities in each row, with NaN in place of any error. The last grid is the
    entry's own, and its ``on`` counts among the others.
    """
    with tracing.eager_if_known(grids):
        columns = mesh([grid.points for grid in grids[:-1]])
        columns = [columns[i] for i in entry.on]
    return entry._each(columns, lambda each: sampled(each, grids[-1:]).log_probabilities())


def _entry(value: Any) -> Distribution | Conditional:
    if isinstance(value, Conditional):
        return value
    return scalar_entry(as_distribution(value), "an entry beside a Conditional must be")


def _median(table: jax.Array, row: int) -> int:
    """The index of a row's median, for the first member of a batch; the middle if it is traced."""
    if (known := tracing.known(table)) is None:
        return table.shape[-1] // 2
    entries = known.reshape(-1, *table.shape[-2:])[0, row]
    probabilities = entries if entries.max() > 0 else np.exp(entries)  # or else their logarithms
    return int(np.argmax(np.cumsum(probabilities) >= 0.5))


def _weights_and_logs(
    grid: Grid, x: Floats, discrete: bool, distribution: Distribution
) -> jax.Array:
    """One variable's weights and log-densities, of shape (2, components, batch, nodes)."""
    if discrete:
        pairs = [(1.0, distribution._table(grid).log())]
    else:
        pairs = [
            (share, (each._on_log_axis() if grid.log else each)._log_pdf(floats(x[None])))
            for share, each in distribution._parts()
        ]
    flat = jnp.broadcast_arrays(*(a for share, log in pairs for a in (column(share), log)))
    return jnp.stack([jnp.stack(flat[::2]), jnp.stack(flat[1::2])])
