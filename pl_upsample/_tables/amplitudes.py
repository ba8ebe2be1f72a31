"""The state that a distribution or a wavefunction loads."""

import math
from typing import Any

import jax
import jax.numpy as jnp

from .._base import checks, limits, tracing
from .._base.arrays import outer
from .._base.bridge import bridged
from .._distributions.adapters import with_tensors_exposed
from .._distributions.wavefunction import Wavefunction, squared_size, table_of
from .discretize import batch_of, examined, log_weights_with_error, validity
from .folding import floor_log
from .variables import Factor, GridOrGrids, factors, total_qubits


def amplitudes(source: Any, grid: GridOrGrids) -> jax.Array:
    """The unit vector that ``DistributionStatePrep`` loads: ``2**n`` values after any batch axis.

    For a distribution these are the roots of ``probabilities``. A ``Wavefunction`` keeps its signs,
    and gives complex values if it is complex.

    >>> wave = pu.Wavefunction(lambda x: jnp.exp(1j * jnp.pi * x / 2))
    >>> print(np.angle(pu.amplitudes(wave, pu.Grid.between(-1, 0.5, 2)), deg=True).round())
    [-90. -45.   0.  45.]
    """
    return bridged(_amplitudes, with_tensors_exposed(source), grid)


def _amplitudes(source: Any, grid: GridOrGrids) -> jax.Array:
    parts = factors(source, grid)
    limits.check_table_size(total_qubits(grid), math.prod(batch_of(parts)))
    return tracing.call_eagerly_if_known(outer, factor_amplitudes(parts))


def has_signs(parts: list[Factor]) -> bool:
    """Whether any part is a wavefunction."""
    return any(isinstance(part.distribution, Wavefunction) for part in parts)


def factor_amplitudes(parts: list[Factor]) -> list[jax.Array]:
    """The unit vector of each independent part, all with the same batch axis."""
    batch, found = batch_of(parts), [*map(_of_part, parts)]
    with tracing.eager_if_known(found):
        return [jnp.broadcast_to(each, (*batch, each.shape[-1])) for each in found]


def _of_part(part: Factor) -> jax.Array:
    source = part.distribution
    if not isinstance(source, Wavefunction):
        return tracing.call_eagerly_if_known(unit_roots, log_weights_with_error(part)[0])
    batch = source._batch_shape()
    limits.check_table_size(part.n_qubits, math.prod(batch))
    with tracing.eager_if_known((source._arguments(), part.grid)):
        valid, found = validity(part), source._amplitudes(part.grid)
        valid = checks.all_of([valid, examined(part, table_of(found))])
        return checks.poison(_unit(found.values), valid).reshape(*batch, -1)


@jax.jit
def unit_roots(log: jax.Array) -> jax.Array:
    """The amplitudes of log-weights."""
    return jnp.exp(jax.nn.log_softmax(floor_log(jnp, log)) / 2)


@jax.jit
def _unit(values: jax.Array) -> jax.Array:
    return values / jnp.sqrt(squared_size(values).sum(axis=-1, keepdims=True))
