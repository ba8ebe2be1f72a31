"""Wrapped sums and cell means of a density of several variables."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import floats
from ..._base.bare_grid import BareGrid
from ..._workarounds.catalyst import scan
from ..table import Table, Term
from . import boxes

BareGrids = tuple[BareGrid, ...]
# Takes an array of shape (rows, points, variables).
JointLogPdf = Callable[[jax.Array], jax.Array]
IMAGES = {1: 8, 2: 3}  # a side, by the number of wrapped axes; 2 for more of them


def mesh(axes: list[jax.Array]) -> list[jax.Array]:
    """Each axis's value at every entry of the flat table; the first is the most significant."""
    return [axis.ravel() for axis in jnp.meshgrid(*axes, indexing="ij")]


def joint_table(log_pdf: JointLogPdf, x: jax.Array, grids: BareGrids, spreads: Any = None) -> Table:
    """The table at ``x``. Cells are averaged by two rules, whose gap is the error."""
    if all(grid.sampling == "point" for grid in grids):
        return wrapped_sum(log_pdf, x, grids)
    wrapped = sum(grid.tails == "wrap" for grid in grids)
    size = x.shape[1] * (2 * IMAGES.get(wrapped, 2) + 1) ** wrapped
    fine, rough = (
        wrapped_sum(
            functools.partial(boxes.mean_over_cells, log_pdf, grids, order, spreads), x, grids
        )
        for order in boxes.orders(grids, size)
    )
    shares = [jax.nn.softmax(jax.lax.stop_gradient(each.log())) for each in (fine, rough)]
    gap = jnp.nan_to_num(abs(shares[0] - shares[1]).sum(axis=-1, keepdims=True))
    return fine._replace(error=fine.error + gap)


def wrapped_sum(log_pdf: JointLogPdf, x: jax.Array, grids: BareGrids, reach: int = 0) -> Table:
    """Sum the images along the wrapped axes, in square shells about ``x``; ``reach`` of them,
    if it is given.
    """
    wrapped = [grid.tails == "wrap" for grid in grids]
    if not any(wrapped):
        return Table((Term(log_pdf(x)),))
    reach = reach or IMAGES.get(sum(wrapped), 2)
    images = np.array(
        [*itertools.product(*(range(-reach, reach + 1) if w else [0] for w in wrapped))]
    )
    widths = jnp.stack([floats(grid.width) for grid in grids])

    @jax.checkpoint
    def add(total: jax.Array, image: jax.Array) -> tuple[jax.Array, jax.Array]:
        log = log_pdf(x + (image * widths)[None, None])
        mass = jax.nn.logsumexp(jax.lax.stop_gradient(log), axis=-1)
        return Table((Term(total), Term(log))).log(), mass

    nothing = jnp.full(jax.eval_shape(log_pdf, x).shape, -jnp.inf, x.dtype)
    total, masses = scan(add, nothing, floats(images))

    # What is left out, if the last two shells go on as a geometric series.
    shares, shell = jax.nn.softmax(masses, axis=0), abs(images).max(axis=1)
    inner, outer = (shares[shell == k].sum(axis=0)[:, None] for k in (reach - 1, reach))
    error = jnp.where(outer < inner / 2, outer**2 / (inner - outer), jnp.where(outer > 0, outer, 0))
    return Table((Term(total),), error)


def joint_points(grids: BareGrids) -> jax.Array:
    return jnp.stack(mesh([grid._x()[0] for grid in grids]), axis=-1)[None]
