"""The table of the distribution being fitted, and its slopes in the free parameters.

This is the costly part to compile. For built-in families it is compiled once for each family and
size of grid: the parameters and the window are arguments, and the data play no part.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base import arrays, grid_warnings
from .._base.arrays import Floats
from .._circuits import product
from .._distributions.combined.conditional import Conditional
from .._distributions.table import Table, Term
from .._grid import Grid
from .._sources.base import Source
from .._sources.convert import source_of
from .._sources.network import log_rows
from .._tables.folding import LOG_ZERO, floor_log
from .._workarounds.xla import jit_briefly
from .parameters import Packing, Vector


class Quantities(NamedTuple):
    """What depends on the free parameters; or, along a last axis, its slopes in them."""

    log: Any  # the finite log-weights of the independent parts, laid end to end
    values: dict[str, Any]  # the trained parameters by name


class Point(NamedTuple):
    """The model at one vector of free parameters."""

    at: Quantities
    slopes: Quantities
    errors: list[Any]  # of each part's table

    @property
    def valid(self) -> bool:
        return bool(np.isfinite(self.at.log).all() and np.isfinite(self.slopes.log).all())


def _quantities(packing: Packing, free: jax.Array, leaves: list[Any], grid: Any) -> Any:
    values = packing.values(free, leaves)
    if isinstance(distribution := packing.distribution(values, leaves), Conditional):
        return Quantities(floor_log(jnp, log_rows(distribution, grid).ravel()), values), []
    parts = source_of(distribution, grid).parts
    logs, errors = zip(*(part.log_weights_with_error() for part in parts), strict=True)
    return Quantities(floor_log(jnp, jnp.concatenate(logs)), values), list(errors)


def _point(packing: Packing, free: jax.Array, leaves: list[Any], grid: Any) -> Point:
    def both(free: jax.Array) -> Any:
        at, errors = _quantities(packing, free, leaves, grid)
        return at, (at, errors)

    slopes, (at, errors) = jax.jacfwd(both, has_aux=True)(free)
    return Point(at, slopes, errors)


_shared_point = jit_briefly(_point, static_argnums=0)


def own_program() -> Callable[..., Point]:
    """Compiles a user's functions for one fit, as they may read variables that change later."""
    return jit_briefly(functools.partial(_point), static_argnums=0)


class Model:
    """One fit's distribution and grid, as a function of the free parameters."""

    given = False  # whether the first block holds the parents of the second

    def __init__(self, parameters: Vector, initial: Source) -> None:
        self._is_shared = all(part.compiles_once for part in initial.parts)
        program = _shared_point if self._is_shared else None
        self._set_up(parameters, initial.grids, initial.dependence.qubits, program)

    def _set_up(
        self, parameters: Vector, grid: tuple[Grid, ...], blocks: tuple[int, ...], program: Any
    ) -> None:
        """A ``program`` takes the leaves and the grids as arguments. Without one they are fixed."""
        self.parameters, self._grid, self.blocks = parameters, grid, blocks
        packing, leaves = parameters.packing, parameters.leaves
        if program is not None:
            fixed = jax.tree.map(as_argument, (leaves, grid))
            self._compiled = lambda free: program(packing, free, *fixed)
        else:  # a user's function may read variables that change between two fits
            self._compiled = jit_briefly(lambda free: _point(packing, free, leaves, grid))
        self._last: tuple[bytes, Point] | None = None

    def _point(self, free: Floats) -> Point:
        return jax.tree.map(np.asarray, self._compiled(free))

    def __call__(self, free: Floats) -> Point:
        """The model in NumPy. The loss and the curvature ask for the same point in turn."""
        free = np.asarray(free, arrays.float_dtype())
        if self._last is None or self._last[0] != free.tobytes():
            with grid_warnings.quiet():
                self._last = free.tobytes(), self._point(free)
        return self._last[1]

    def traced_log(self, free: jax.Array) -> jax.Array:
        """The log-weights alone, for JAX to differentiate."""
        return _quantities(self.parameters.packing, free, self.parameters.leaves, self._grid)[0].log

    def distribution(self, free: Floats) -> Any:
        """The distribution that the vector stands for."""
        values = jax.device_put(self(free).at.values)
        return self.parameters.packing.distribution(values, self.parameters.leaves)

    def source(self, free: Floats) -> Source:
        """That distribution on its grids."""
        return source_of(self.distribution(free), self._grid)

    def warn(self, free: Floats) -> None:
        """Issue the warnings that ``probabilities`` and its gradient would, from this table."""
        point, packing, leaves = self(free), self.parameters.packing, self.parameters.leaves
        logs = product.split(np.where(point.at.log > LOG_ZERO, point.at.log, -np.inf), self.blocks)
        tables = [Table((Term(log[None]),), e) for log, e in zip(logs, point.errors, strict=True)]
        for part, table in zip(self.source(free).parts, tables, strict=True):
            part.warn(table)

        def watch(free: jax.Array) -> None:
            moving = source_of(
                packing.distribution(packing.values(free, leaves), leaves), self._grid
            )
            for part, table in zip(moving.parts, tables, strict=True):
                part.watch(table)

        if not self._is_shared:
            jax.jvp(watch, [arrays.floats(free)], [jnp.ones(len(free))])


class GivenParents(Model):
    """A ``Conditional``, after one block that holds its parents in the shares that the data have.

    Its grids are those of the parents, and then its own.
    """

    given = True

    def __init__(
        self, parameters: Vector, grids: tuple[Grid, ...], parents: Floats, program: Any
    ) -> None:
        with np.errstate(divide="ignore"):
            self._parents = floor_log(np, np.log(parents)).astype(arrays.float_dtype())
        blocks = (len(parents).bit_length() - 1, grids[-1].n_qubits)
        self._set_up(parameters, grids, blocks, program)
        try:
            self(parameters.start)
        except (TypeError, ValueError):  # the function or its cells need the grids' values
            self._set_up(parameters, grids, blocks, None)

    def _point(self, free: Floats) -> Point:
        at, slopes, errors = super()._point(free)
        at = at._replace(log=np.append(self._parents, at.log))
        slopes = slopes._replace(log=np.pad(slopes.log, ((len(self._parents), 0), (0, 0))))
        return Point(at, slopes, errors)

    def traced_log(self, free: jax.Array) -> jax.Array:
        return jnp.concatenate([self._parents, super().traced_log(free)])


def as_argument(leaf: Any) -> Any:
    """In the working precision, unless it holds indices."""
    counted = np.ndim(leaf) and np.asarray(leaf).dtype.kind in "biu"
    return np.asarray(leaf, None if counted else arrays.float_dtype())


def joint(table: Any, blocks: tuple[int, ...], given: bool = False) -> Any:
    """The sum of the blocks' values at each entry of the flat table, along the last axis.

    If the first block is ``given``, the second has a row for each of its entries.
    """
    if not given:
        return arrays.outer(product.split(table, blocks), operator.add)
    parents, rows = table[..., : 2 ** blocks[0]], table[..., 2 ** blocks[0] :]
    return parents.repeat(2 ** blocks[1], axis=-1) + rows
