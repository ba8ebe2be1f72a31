"""Distribution and grid to probabilities."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from .._base import checks, limits, tracing
from .._base.arrays import Flag, outer
from .._base.bridge import bridged
from .._distributions.adapters import with_tensors_exposed
from .._distributions.base import Distribution, Table, common_batch
from .._distributions.conditional import Network
from .._grid import Grid
from . import jumps
from .diagnostics import warn_about
from .networks import row_tables
from .variables import Factor, GridOrGrids, axes_of, factors, total_qubits

Finish = Callable[[Table, Flag], jax.Array]

MASS_OFF_GRID = 1e-6  # the most that a discrete distribution may lose
WRAP_FAILS = 1e-3  # the estimated relative error of a table at which jit gives NaN


def probabilities(distribution: Any, grid: GridOrGrids) -> jax.Array:
    """The probability of each grid point: ``2**n`` values that sum to 1, after any batch axis.

    ``distribution`` is one of this package's, or a NumPyro, Distrax, Torch or frozen SciPy one.
    With known parameters, bad input raises ``ValueError`` and a badly suited grid issues a
    ``GridWarning``. Under jit or vmap, bad input gives NaN. The result is JAX's, unless a parameter
    is a trainable Torch or autograd tensor.

    For several variables, ``grid`` is a tuple, and ``distribution`` a joint one or a tuple of
    independent and ``Conditional`` ones. The table is flat, and the first variable is the most
    significant.

    >>> print(pu.probabilities(pu.Normal(0, 1), pu.Grid(3, 0.0, 8.0)).round(3))
    [0.    0.004 0.054 0.242 0.399 0.242 0.054 0.004]
    """
    table = functools.partial(_whole_table, finish=_normalised, combine=jnp.multiply)
    return bridged(table, with_tensors_exposed(distribution), grid)


def log_weights(distribution: Any, grid: GridOrGrids) -> jax.Array:
    """The logarithms of ``probabilities``, up to a constant in each row; -inf for zero."""
    return _whole_table(distribution, grid, _log, jnp.add)


def factor_log_weights(parts: list[Factor]) -> jax.Array:
    """The log-weights of independent parts, or the rows of a network, laid end to end."""
    batch = batch_of(parts)
    if isinstance(network := parts[0].distribution, Network):
        with tracing.eager_if_known(tables := row_logs(network)):
            logs = [table.reshape(*batch, -1) for table in tables]
    else:
        logs = [_discretize(part, _log) for part in parts]
    if len(logs) == 1:
        return logs[0]
    with tracing.eager_if_known(logs):
        return jnp.concatenate([jnp.broadcast_to(v, (*batch, v.shape[-1])) for v in logs], axis=-1)


def row_logs(network: Network) -> list[jax.Array]:
    """Each variable's log-probabilities given its parents, of shape (*batch, rows, points)."""
    return row_tables(network, functools.partial(_discretize, finish=_log_shares), logarithms=True)


def batch_of(parts: list[Factor]) -> tuple[int, ...]:
    """The batch shape that independent parts share."""
    return common_batch(
        {f"variable {i}": p.distribution._batch_shape() for i, p in enumerate(parts)}
    )


def _whole_table(distribution: Any, grid: GridOrGrids, finish: Finish, combine: Any) -> jax.Array:
    parts = factors(distribution, grid)
    limits.check_table_size(total_qubits(grid), math.prod(batch_of(parts)))
    tables = [_discretize(part, finish) for part in parts]
    with tracing.eager_if_known(tables):
        return outer(tables, combine)


def _discretize(factor: Factor, finish: Finish) -> jax.Array:
    return _with_error(factor, finish)[0]


def log_weights_with_error(factor: Factor) -> tuple[jax.Array, Any]:
    """One part's log-weights, and the error that ``warn_about`` needs once they are known."""
    return _with_error(factor, _log)


def _with_error(factor: Factor, finish: Finish) -> tuple[jax.Array, Any]:
    distribution, grid = factor
    batch = distribution._batch_shape()
    limits.check_table_size(factor.n_qubits, math.prod(batch))
    if isinstance(distribution, Network):
        if finish is _log:
            tables, combine = row_logs(distribution), jnp.add
        else:
            tabulate = functools.partial(_discretize, finish=finish)
            tables, combine = row_tables(distribution, tabulate, logarithms=False), jnp.multiply
        with tracing.eager_if_known(tables):
            return distribution._dependence().joined(tables, combine), 0.0
    with tracing.eager_if_known((distribution._arguments(), grid)):
        valid = validity(factor)
        table = (_compiled_table if factor.compiles_once else _table)(factor.on_axis(), grid)
        valid = checks.all_of([valid, examined(factor, table)])
        return finish(table, valid).reshape(*batch, -1), table.error


def validity(factor: Factor) -> Flag:
    """Check the parameters of a part and of its grids."""
    grids = [axis._valid() for axis in axes_of(factor.grid)]
    return checks.all_of([factor.distribution._valid(), *grids])


def examined(factor: Factor, table: Table) -> Flag:
    """Check a part's table, and then warn about it."""
    valid = _check_table(table, factor.distribution._is_discrete(), factor.grid)
    warn_about(factor, table)
    jumps.watch(factor, table)
    return valid


def _table(distribution: Distribution, grid: Grid) -> Table:
    return distribution._table(grid)


_compiled_table = jax.jit(_table)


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
def _peak(table: Table) -> jax.Array:
    return jax.lax.stop_gradient(table.log()).max(axis=-1, keepdims=True)


def _check_table(table: Table, discrete: bool, grid: Grid) -> Flag:
    peak = _peak(table)
    flags = [
        checks.check_that(
            peak < jnp.inf,
            lambda: (
                "distribution must have a finite density at every grid point, but gives NaN or "
                "+inf. Check its parameters, return -inf where the density is zero, and move the "
                "grid off any pole."
            ),
        )
    ]
    error = tracing.known(table.error)
    if discrete:
        flags.append(
            checks.check_that(
                table.error <= MASS_OFF_GRID,
                lambda: (
                    f"distribution must have all its mass on the grid, but {error.max():.2g} of it "
                    f"is off {grid}. Use Grid.covering, or Grid.integers with enough qubits for "
                    "its largest value."
                ),
            )
        )
    flags.append(
        checks.check_that(
            (peak > -jnp.inf) & jnp.logical_not(table.empty),
            lambda: (
                f"grid must hold some of the distribution's mass, but {grid} has none of it. "
                "Move or widen the window, or use Grid.around."
            ),
        )
    )
    if error is None:
        flags.append(table.error <= WRAP_FAILS)
    return checks.all_of(flags)
