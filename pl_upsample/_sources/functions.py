"""The public functions that give a source's whole table."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from .._base import tracing
from .._grid import GridOrGrids
from .._tables.folding import compiled_fold, fold_signed
from .base import Source
from .compiled import from_table
from .convert import source_of


def probabilities(distribution: Any, grid: GridOrGrids | None = None) -> jax.Array:
    """The probability of each grid point: ``2**n`` values that sum to 1, after any batch axis.

    ``distribution`` is one of this package's, or a NumPyro, Distrax, Torch or frozen SciPy one.
    With known parameters, bad input raises ``ValueError`` and a badly suited grid issues a
    ``GridWarning``. Under jit or vmap, bad input gives NaN. The result is JAX's, unless a parameter
    is a trainable Torch or autograd tensor.

    For several variables, ``grid`` is a tuple, and ``distribution`` a joint one or a tuple of
    independent and ``Conditional`` ones. The table is flat, and the first variable is the most
    significant. ``Amplitudes`` need no grid.

    >>> print(pu.probabilities(pu.Normal(0, 1), pu.Grid(3, 0.0, 8.0)).round(3))
    [0.    0.004 0.054 0.242 0.399 0.242 0.054 0.004]
    """
    return from_table(_probabilities, source_of(distribution, grid))


def amplitudes(source: Any, grid: GridOrGrids | None = None) -> jax.Array:
    """The unit vector that ``DistributionStatePrep`` loads: ``2**n`` values after any batch axis.

    For a distribution these are the roots of ``probabilities``. A ``Wavefunction`` or
    ``Amplitudes`` keeps its signs, and gives complex values if it is complex.

    >>> wave = pu.Wavefunction(lambda x: jnp.exp(1j * jnp.pi * x / 2))
    >>> print(np.angle(pu.amplitudes(wave, pu.Grid.between(-1, 0.5, 2)), deg=True).round())
    [-90. -45.   0.  45.]
    """
    return from_table(_amplitudes, source_of(source, grid))


def angles(distribution: Any, grid: GridOrGrids | None = None) -> jax.Array:
    """The ``2**n - 1`` angles, in [0, pi], that load ``probabilities(distribution, grid)``.

    They come from log-densities, so they and their derivatives are right in tails that underflow.
    An angle with a zero probability on either side has derivative 0, and with zero on both is 0.
    For a real ``Wavefunction`` or ``Amplitudes``, the last ``2**(n - 1)`` carry the signs, and lie
    in [-2 pi, 2 pi].

    >>> print(pu.angles(pu.Normal(0, 1), pu.Grid(2, 0.0, 6.0)).round(3))
    [1.346 2.846 1.571]
    """
    return from_table(_angles, source_of(distribution, grid))


def _probabilities(source: Source) -> jax.Array:
    return source.probabilities()


def _amplitudes(source: Source) -> jax.Array:
    return source.amplitudes()


def _angles(source: Source) -> jax.Array:
    if not source.is_signed:
        return tracing.call_eagerly_if_known(compiled_fold, source.log_weights())
    state = source.amplitudes()
    if jnp.iscomplexobj(state):
        raise ValueError(
            "distribution must be real for angles, but is a complex Wavefunction or array. Load it "
            "with DistributionStatePrep, which adds the phases."
        )
    return tracing.call_eagerly_if_known(_signed_angles, state, tracing.is_traced(state))


_signed_angles = jax.jit(functools.partial(fold_signed, jnp), static_argnums=1)
