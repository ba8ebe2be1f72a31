"""A table of weights, which ``compress`` takes in place of a distribution."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from .._base import arrays, checks, labels, limits, tensors
from .._base.arrays import Flag, Floats, Real
from .._base.tracing import known
from .._distributions.table import Table, Term, masked_log
from .._grid import Grid, axes_of
from .._tables.angles import padded_weights
from .arrays import grids_for, long_axes, qubits_for
from .base import Source


class Weights(Source):
    """Weights for the first points along each axis, and perhaps the slopes of their logarithms."""

    weights: Real
    slopes: Floats | None = None

    has_own_slopes: ClassVar[bool] = False

    @classmethod
    def read(cls, value: Any, grid: Any) -> "Weights | None":
        if not is_table(value):
            return None
        value = labels.in_order("distribution", value, () if grid is None else axes_of(grid))
        if tensors.has_tensors(value):
            value = checks.real("distribution", value, ndims=None)
        size = math.prod(shape := arrays.shape_of(value))
        grids = grids_for(shape) if grid is None else axes_of(grid)
        limits.check_table_size(sum(qubits := tuple(each.n_qubits for each in grids)))
        whole = tuple(2**n for n in qubits)
        # Axes are padded only where the points are their indices, as when no grid is given.
        indexed = len(shape) > 1 and size and qubits_for(shape) == qubits and _are_indices(grids)
        if shape != whole and not indexed and not (len(shape) == 1 and size <= math.prod(whole)):
            raise ValueError(
                f"a table must have shape {whole}, or be flat and no larger, but has shape "
                f"{shape}. Pass a grid with a point for each entry."
            )
        return cls(grids, checks.real("distribution", value, ndims=None))

    def scores(self) -> Floats | None:
        return self.slopes

    def table(self) -> tuple[Table, Flag]:
        weights, valid = padded_weights(self.weights.ravel())
        if len(shape := long_axes(self.weights.shape)) > 1:
            padding = [(0, 2**n - length) for n, length in zip(self.qubits, shape, strict=True)]
            weights = jnp.pad(weights[: math.prod(shape)].reshape(shape), padding).ravel()
        weights = jnp.pad(weights, (0, 2**self.n_qubits - len(weights)))
        return Table((Term(masked_log(weights)[None]),)), valid


def _are_indices(grids: tuple[Grid, ...]) -> bool:
    return all(
        not grid.log and [*map(known, (2 * grid.center, grid.width))] == [2**grid.n_qubits] * 2
        for grid in grids
    )


def is_table(value: Any) -> bool:
    """Whether a user's argument is bare numbers."""
    if isinstance(value, list | tuple):
        return not value or is_table(value[0])
    plain = isinstance(value, int | float | Mapping | jax.Array) or hasattr(value, "__array__")
    return plain or tensors.library_of(value) is not None
