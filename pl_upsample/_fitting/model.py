"""The table of the distribution being fitted, and its slopes in the free parameters.

This is the costly part to compile. For built-in families it is compiled once for each family and
size of grid: the parameters and the window are arguments, and the data play no part.
"""

import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base import arrays, grid_warnings
from .._base.arrays import Floats
from .._circuits import product
from .._distributions.table import Table, Term
from .._sources.base import Source
from .._sources.convert import source_of
from .._tables.folding import LOG_ZERO, floor_log
from .._workarounds.xla import jit_briefly
from .parameters import Packing, Parameters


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
    parts = source_of(packing.distribution(values, leaves), grid).parts
    logs, errors = zip(*(part.log_weights_with_error() for part in parts), strict=True)
    return Quantities(floor_log(jnp, jnp.concatenate(logs)), values), list(errors)


def _point(packing: Packing, free: jax.Array, leaves: list[Any], grid: Any) -> Point:
    def both(free: jax.Array) -> Any:
        at, errors = _quantities(packing, free, leaves, grid)
        return at, (at, errors)

    slopes, (at, errors) = jax.jacfwd(both, has_aux=True)(free)
    return Point(at, slopes, errors)


_shared_point = jit_briefly(_point, static_argnums=0)


class Model:
    """One fit's distribution and grid, as a function of the free parameters."""

    def __init__(self, parameters: Parameters, initial: Source) -> None:
        self.parameters, self._grid, self.blocks = (
            parameters,
            initial.grids,
            initial.dependence.qubits,
        )
        packing, leaves, grid = parameters.packing, parameters.leaves, initial.grids
        self._is_shared = all(part.compiles_once for part in initial.parts)
        if self._is_shared:
            fixed = jax.tree.map(lambda a: np.asarray(a, arrays.float_dtype()), (leaves, grid))
            self._compiled = lambda free: _shared_point(packing, free, *fixed)
        else:  # a user's function may read variables that change between two fits
            self._compiled = jit_briefly(lambda free: _point(packing, free, leaves, grid))
        self._last: tuple[bytes, Point] | None = None

    def __call__(self, free: Floats) -> Point:
        """The model in NumPy. The loss and the curvature ask for the same point in turn."""
        free = np.asarray(free, arrays.float_dtype())
        if self._last is None or self._last[0] != free.tobytes():
            with grid_warnings.quiet():
                self._last = free.tobytes(), jax.tree.map(np.asarray, self._compiled(free))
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


def joint(table: Any, blocks: tuple[int, ...]) -> Any:
    """The sum of the parts' values at each entry of the flat table, along the last axis."""
    return arrays.outer(product.split(table, blocks), operator.add)
