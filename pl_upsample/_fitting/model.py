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
from .._distributions.base import Table, Term
from .._tables import jumps
from .._tables.diagnostics import warn_about
from .._tables.discretize import log_weights_with_error
from .._tables.folding import LOG_ZERO, floor_log
from .._tables.variables import factors
from .._workarounds.xla import jit_briefly
from .parameters import Layout, Parameters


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


def _quantities(layout: Layout, free: jax.Array, leaves: list[Any], grid: Any) -> Any:
    values = layout.values(free, leaves)
    parts = factors(layout.distribution(values, leaves), grid)
    logs, errors = zip(*map(log_weights_with_error, parts), strict=True)
    return Quantities(floor_log(jnp, jnp.concatenate(logs)), values), list(errors)


def _point(layout: Layout, free: jax.Array, leaves: list[Any], grid: Any) -> Point:
    def both(free: jax.Array) -> Any:
        at, errors = _quantities(layout, free, leaves, grid)
        return at, (at, errors)

    slopes, (at, errors) = jax.jacfwd(both, has_aux=True)(free)
    return Point(at, slopes, errors)


_shared_point = jit_briefly(_point, static_argnums=0)


class Model:
    """One fit's distribution and grid, as a function of the free parameters."""

    def __init__(self, parameters: Parameters, initial: Any, grid: Any) -> None:
        self.parameters, self._grid, parts = parameters, grid, factors(initial, grid)
        self.blocks = tuple(part.n_qubits for part in parts)
        layout, leaves = parameters.layout, parameters.leaves
        if all(part.compiles_once for part in parts):
            fixed = jax.tree.map(lambda a: np.asarray(a, arrays.float_dtype()), (leaves, grid))
            self._compiled = lambda free: _shared_point(layout, free, *fixed)
        else:  # a user's function may read variables that change between two fits
            self._compiled = jit_briefly(lambda free: _point(layout, free, leaves, grid))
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
        return _quantities(self.parameters.layout, free, self.parameters.leaves, self._grid)[0].log

    def distribution(self, free: Floats) -> Any:
        """The distribution that the vector stands for."""
        values = jax.device_put(self(free).at.values)
        return self.parameters.layout.distribution(values, self.parameters.leaves)

    def warn(self, free: Floats) -> None:
        """Issue the warnings that ``probabilities`` would, with nothing more to compile."""
        point, parts = self(free), factors(self.distribution(free), self._grid)
        logs = product.split(point.at.log, self.blocks)
        for part, log, error in zip(parts, logs, point.errors, strict=True):
            warn_about(part, Table((Term(np.where(log > LOG_ZERO, log, -np.inf)[None]),), error))  # type: ignore[arg-type]
        layout, leaves = self.parameters.layout, self.parameters.leaves

        def watch_for_jumps(free: jax.Array) -> None:
            moving = factors(layout.distribution(layout.values(free, leaves), leaves), self._grid)
            for part, log in zip(moving, logs, strict=True):
                jumps.watch(part, Table((Term(log[None]),)))

        if not all(part.distribution._is_built_in for part in parts):
            jax.jvp(watch_for_jumps, [arrays.floats(free)], [jnp.ones(len(free))])


def joint(table: Any, blocks: tuple[int, ...]) -> Any:
    """The sum of the parts' values at each entry of the flat table, along the last axis."""
    return arrays.outer(product.split(table, blocks), operator.add)
