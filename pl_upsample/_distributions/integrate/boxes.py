"""The mean of a joint density over the cells of several grids, by a product of Gauss rules."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import floats
from ..._base.bare_grid import BareGrid
from ..._workarounds.catalyst import scan
from ..table import Table, Term
from .rules import gauss

_EVALUATIONS = 2**23  # of the density, for a table and its images
_LEAST_ORDER, _MOST_ORDER = 3, 48  # nodes along an axis
_NARROW_PEAK = 4  # a cell that spans more standard deviations than this is cut down to the peak
_NEGLIGIBLE = 30  # the fall in a normal's log-density at which it is cut


def orders(grids: Sequence[BareGrid], size: int) -> tuple[int, int]:
    """The nodes along each axis of cells, for the result and for its check."""
    axes = sum(grid.sampling == "cell" for grid in grids)
    order = int(np.clip((_EVALUATIONS / size) ** (1 / axes), _LEAST_ORDER, _MOST_ORDER))
    return order, math.ceil(2 * order / 3)


def mean_over_cells(
    log_pdf: Callable[[jax.Array], jax.Array],
    grids: Sequence[BareGrid],
    order: int,
    spreads: Sequence[jax.Array] | None,
    x: jax.Array,
) -> jax.Array:
    """The log of the mean density over the cell about each point. Other axes keep their points.

    For a normal about 0, ``spreads`` are the standard deviations of the variables.
    """
    roots, weights = gauss(order)
    middles, halves, rules = list(jnp.unstack(x, axis=-1)), [], []
    shrunk: Any = 0
    for axis, grid in enumerate(grids):
        half = floats(grid.spacing) / 2
        if grid.sampling == "cell" and spreads is not None:
            middles[axis], narrower = _about_the_peak(middles[axis], half, spreads[axis])
            half, shrunk = narrower, shrunk + jnp.log(narrower / half)
        halves.append(half)
        rules.append([*zip(roots, weights, strict=True)] if grid.sampling == "cell" else [(0, 1)])

    @jax.checkpoint
    def add(total: jax.Array, node: jax.Array) -> tuple[jax.Array, None]:
        point = [m + h * root for m, h, root in zip(middles, halves, node[:, 0], strict=True)]
        log = log_pdf(jnp.stack(jnp.broadcast_arrays(*point), axis=-1))
        return Table((Term(total), Term(log + jnp.log(node[:, 1]).sum()))).log(), None

    nothing = jnp.full(jax.eval_shape(log_pdf, x).shape, -jnp.inf, x.dtype)
    return scan(add, nothing, floats(np.array([*itertools.product(*rules)])))[0] + shrunk


def _about_the_peak(middle: jax.Array, half: jax.Array, spread: jax.Array) -> tuple[Any, Any]:
    """The middle and half-width of the part of a wide cell where a narrow normal has its mass."""
    low, high = middle - half, middle + half
    nearest, spread = jax.lax.stop_gradient((jnp.clip(0, low, high), spread))
    reach = jnp.sqrt(nearest**2 + 2 * _NEGLIGIBLE * spread**2)
    low, high = jnp.maximum(low, -reach), jnp.minimum(high, reach)
    narrow = (2 * half > _NARROW_PEAK * spread) & (high > low)
    return jnp.where(narrow, (low + high) / 2, middle), jnp.where(narrow, (high - low) / 2, half)
