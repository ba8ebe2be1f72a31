"""A density on a grid, kept in logarithms.

Arrays in this layer have two axes: rows (the batch, or 1) and points.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

# A truncated grid that holds less of the mass than this holds "none of it".
LOG_NO_MASS = float(np.log(1e-30))


class Term(NamedTuple):
    """``factor * exp(log)``; no factor means 1.

    The logarithm keeps tails that would underflow. The factor keeps the slope of a value that is
    exactly zero, such as a mixture weight, which a logarithm would lose.
    """

    log: jax.Array
    factor: jax.Array | None = None


class Table(NamedTuple):
    """A density on a grid, as a sum of terms.

    ``error`` is the estimated relative error of a periodic sum or a quadrature, or the mass that a
    discrete distribution has off the grid. ``empty`` marks rows whose mass is all outside the
    window. On a grid of cells, the density is the mean over each cell.
    """

    terms: tuple[Term, ...]
    error: Any = 0.0
    empty: Any = False

    def log(self) -> jax.Array:
        """The logarithm of the values: -inf, with no slope, where they are zero."""
        if len(self.terms) == 1 and self.terms[0].factor is None:
            return self.terms[0].log
        shift = self._largest()
        total = self._scaled(jnp.where(jnp.isneginf(shift), 0, shift))
        return masked_log(total) + shift

    def normalised(self) -> jax.Array:
        """The values, scaled to sum to 1 in each row."""
        values = self._scaled(self._largest().max(axis=-1, keepdims=True))
        return values / values.sum(axis=-1, keepdims=True)

    def _largest(self) -> jax.Array:
        logs = (
            log if factor is None else log + jnp.log(factor)
            for log, factor in jax.lax.stop_gradient(self.terms)
        )
        return functools.reduce(jnp.maximum, logs)

    def _scaled(self, shift: jax.Array) -> jax.Array:
        # Only a term with a zero factor can exceed the shift by much; the cap avoids 0 * inf.
        cap = float(np.log(jnp.finfo(shift.dtype).max)) / 4

        def value(log: jax.Array, factor: jax.Array | None) -> jax.Array:
            if factor is None:
                return jnp.exp(log - shift)
            return factor * jnp.exp(
                jnp.where((factor == 0) & (log - shift > cap), cap, log - shift)
            )

        return functools.reduce(jnp.add, (value(*term) for term in self.terms))


class Masses(NamedTuple):
    """The logarithms of the masses of intervals, and of the sum of their errors in each row."""

    log: jax.Array
    log_error: Any = -np.inf


def masked_log(value: jax.Array) -> jax.Array:
    """``log(value)``, with a zero derivative in place of NaN where ``value`` is zero."""
    zero = value == 0
    return jnp.where(zero, -jnp.inf, jnp.log(jnp.where(zero, 1, value)))


def lies_beyond(log_values: jax.Array, log_edges: jax.Array, log_floor: Any) -> jax.Array:
    """Whether a density is below a floor on the whole grid, and rises past one of its edges.

    The second condition tells mass outside the window from a narrow peak between two points.
    """
    peak = log_values.max(axis=-1, keepdims=True)
    return (peak < log_floor) & (log_edges.max(axis=-1, keepdims=True) > peak)
