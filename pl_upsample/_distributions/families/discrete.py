"""Distributions whose mass lies on separate values, which are usually the integers."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import tracing
from ..._base.arrays import Floats, float_dtype, floats
from ..._base.bare_grid import BareGrid
from ..base import Distribution
from ..integrate.adaptive import log_segment_sum
from ..table import Table, Term

MOST_INTEGERS = 2**24  # that a grid of cells may span, with its images
_WRAPPED_IMAGES = 8  # a side
_ON_AN_EDGE = 1e-9  # in spacings: a value this far below a cell's lower edge belongs to it


def integers_between(low: float, high: float) -> Floats:
    """The integers from ``low`` and below ``high``, if they are not too many."""
    first, last = np.ceil([low, high])
    if not last - first <= MOST_INTEGERS:
        raise ValueError(
            f"grid must span at most {MOST_INTEGERS:,} integers for a discrete distribution, "
            f"but spans {last - first:.3g}. Narrow the window, or truncate its tails."
        )
    return np.arange(first, last)


def merged(values: Floats) -> Floats:
    """The values in order, without those that only rounding tells from the one before."""
    values = np.unique(values[np.isfinite(values)])
    return values[np.diff(values, prepend=-np.inf) > rounding_of(values)]


def rounding_of(values: Any) -> Any:
    """How far rounding may have moved a value. Integers always count as different."""
    return (8 * float(np.finfo(float_dtype()).eps) * abs(values)).clip(max=0.25)


class Discrete(Distribution):
    """Gives each grid point that is one of its values that mass, whatever the tail rule.

    On a grid of cells, each point gets the mass of the values in its cell.
    """

    def _is_discrete(self) -> bool:
        return True

    def _on_log_axis(self) -> Distribution:
        return self

    def _mass(self, k: jax.Array) -> Term:
        return Term(self._log_pdf(k))

    def _nearest(self, x: jax.Array) -> jax.Array:
        """The value that each point may be, but for rounding."""
        return jnp.round(x)

    def _values(self, low: float, high: float) -> Floats | None:
        """The values between two ends, in order; None if they are the integers, or traced."""
        return None

    def _cell_table(self, grid: BareGrid) -> Table:
        """The sum over the values in each cell, which holds its lower edge but not its upper."""
        window = [tracing.known(value) for value in (grid.center, grid.width, grid.zeta)]
        if any(value is None for value in window):
            raise ValueError(
                "grid must be known for the cells of a discrete distribution, but is traced. Make "
                "it outside jax.jit, and do not pass it as an argument."
            )
        (center, width, zeta), size = map(float, window), 2**grid.n_qubits
        low = center + width * (zeta - 1 - 1 / size) / 2
        images = _WRAPPED_IMAGES if grid.tails == "wrap" and not grid.log else 0
        ends = np.array([low - images * width, low + (images + 1) * width])
        ends -= _ON_AN_EDGE * width / size
        ends = np.exp(ends) if grid.log else ends
        listed = self._values(*ends)
        k = integers_between(*ends) if listed is None else listed
        exist, k = len(k) > 0, k if len(k) else ends[:1]
        position = ((np.log(k) if grid.log else k) - low) / width * size
        cell = np.floor(position + _ON_AN_EDGE).astype(int)
        log = jnp.where(exist, self._log_pdf(floats(k[None])), -jnp.inf)
        log = log_segment_sum(
            log.T, jnp.asarray(cell % size if images else cell.clip(0, size - 1)), size
        ).T
        lost = abs(1 - jnp.exp(jax.lax.stop_gradient(log)).sum(axis=-1, keepdims=True))
        significant = (grid.tails == "wrap") & (lost > jnp.finfo(lost.dtype).eps ** 0.5)
        if listed is None:  # traced values cannot be listed, and so have to be integers
            nearest = self._nearest(floats(k[None] + 0.5))
            significant |= (nearest != jnp.round(nearest)).any(axis=-1, keepdims=True)
        return Table((Term(log),), jnp.where(significant, lost, 0))

    def _table(self, grid: BareGrid) -> Table:
        if grid.sampling == "cell":
            return self._cell_table(grid)
        points = jax.lax.stop_gradient(grid.points)[None]
        k = jax.lax.stop_gradient(self._nearest(points))
        # Rounding grows with the size of the points, but must never claim two for one value.
        slack = 8 * jnp.finfo(k.dtype).eps * abs(points).max()
        gaps = jnp.diff(points, append=2 * points[:, -1:] - points[:, -2:-1])
        whole = abs(points - k) <= jnp.minimum(slack, gaps / 4)
        log, factor = self._mass(k)
        table = Table((Term(jnp.where(whole, log, -jnp.inf), factor),))

        mass = jnp.exp(jax.lax.stop_gradient(table.log()))
        # A mass function is built from terms of size k log k, and is only as accurate as they are.
        size = (mass * abs(k) * jnp.log1p(abs(k))).sum(axis=-1, keepdims=True)
        rounding = jnp.minimum(16 * jnp.finfo(k.dtype).eps * (1 + size), 0.01)
        lost = abs(1 - mass.sum(axis=-1, keepdims=True))
        return table._replace(error=jnp.where(lost > rounding, lost, 0))
