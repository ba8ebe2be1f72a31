"""How a train reads its source: as log-weights at chosen points of the top bits."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...._base.arrays import Floats
from ...._sources.base import Source
from ...._sources.lookup import Lookup
from ...resolution import EXACT_QUBITS

OnHost = Callable[..., Floats]

_SMALL_TABLE = 16  # qubits
_POINTS_AT_ONCE = 2**12
_NEAR_IMAGES = 1  # a side, with several wrapped axes; the result is checked against all of them


def lookup_for(source: Source, bits: tuple[int, ...], safe: Any) -> Lookup:
    """From a table if that is small, or has sums that are done better there."""
    wrapped = sum(grid.tails == "wrap" for grid in source.grids)
    plain = not wrapped and all(grid.sampling == "point" for grid in source.grids)
    if source.is_continuous and sum(bits) <= (_SMALL_TABLE if plain else EXACT_QUBITS):
        return source.lookup_in_table(bits)
    return source.lookup(bits, safe, _NEAR_IMAGES if wrapped > 1 else 0)


def on_host(lookup: Lookup) -> OnHost:
    """``log_at`` for NumPy arrays of any length, compiled once."""
    compiled = jax.jit(lookup.log_at)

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
