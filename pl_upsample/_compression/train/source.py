"""A target's log-weights at chosen points of its top bits."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import checks
from ..._base.arrays import Floats
from ..._base.grid_warnings import quiet
from ..._distributions.base import masked_log
from ..._distributions.conditional import Network
from ..._tables import pointwise
from ..._tables.discretize import validity
from ..._tables.pointwise import Pointwise
from ..._tables.variables import Factor, axes_of
from ..request import Unreachable
from ..target import EXACT_QUBITS, Target

OnHost = Callable[..., Floats]

_SMALL_TABLE = 16  # qubits
_POINTS_AT_ONCE = 2**12
_NEAR_IMAGES = 1  # a side, with several wrapped axes; the result is checked against all of them


def source_of(target: Target, bits: tuple[int, ...], safe: Any) -> Pointwise:
    """From a table if that is small, or has sums that are done better there."""
    if isinstance(target.source, Network) and bits == target.qubits:
        return pointwise.from_network(target.source)
    wrapped = sum(grid.tails == "wrap" for grid in axes_of(target.grid))
    plain = not wrapped and all(grid.sampling == "point" for grid in axes_of(target.grid))
    if target.is_continuous and sum(bits) > (_SMALL_TABLE if plain else EXACT_QUBITS):
        return density_of(target, bits, safe, _NEAR_IMAGES if wrapped > 1 else 0)
    with quiet():
        state = target.state(bits if target.is_continuous else target.qubits)
    cells = state.reshape(
        [
            length
            for n, whole in zip(bits, state.shape, strict=True)
            for length in (2**n, whole >> n)
        ]
    )
    return pointwise.from_table(masked_log((cells**2).sum(axis=range(1, cells.ndim, 2))))


def density_of(target: Target, bits: tuple[int, ...], safe: Any, reach: int = 0) -> Pointwise:
    """From the density itself, at the middles of the cells that the top bits select."""
    grids = axes_of(target.grid)
    if (reason := pointwise.obstacle(target.source, grids)) is not None:
        raise Unreachable(reason)
    cells = [float(grid.spacing) * (grid.sampling == "cell") for grid in grids]
    valid = validity(Factor(target.source, target.grid))
    found = pointwise.from_density(target.source, target.coarse(bits), cells, safe, reach)
    quadratic = found.quadratic and jax.tree.map(lambda a: checks.poison(a, valid), found.quadratic)
    return found._replace(
        log_at=lambda *where: checks.poison(found.log_at(*where), valid), quadratic=quadratic
    )


def on_host(source: Pointwise) -> OnHost:
    """``log_at`` for NumPy arrays of any length, compiled once."""
    compiled = jax.jit(source.log_at)

    def log_at(*arrays: Any) -> Floats:
        count = len(arrays[0])
        rows = np.arange(_POINTS_AT_ONCE * math.ceil(count / _POINTS_AT_ONCE)) % count
        chunks = rows.reshape(-1, _POINTS_AT_ONCE)
        log = np.concatenate([compiled(*(jnp.asarray(a[c]) for a in arrays)) for c in chunks])
        if not (log < np.inf).all():
            raise ValueError(
                "distribution must have a finite density at every grid point, but gives NaN or "
                "+inf. Check its parameters, and return -inf where the density is zero."
            )
        return log[:count]

    return log_at
