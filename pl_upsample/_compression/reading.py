"""How the methods for many variables read a source: whole, at chosen points, or as a model."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from .._base.arrays import Floats, floats
from .._base.grid_warnings import quiet
from .._distributions.combined.correlated import Correlated
from .._distributions.families.joint import MultivariateNormal
from .._distributions.table import Table, Term, masked_log
from .._sources.base import Source, unit_roots
from .._sources.lookup import Lookup, NoLookup, from_table
from .._sources.sampled import SeveralVariables
from .resolution import EXACT_QUBITS

OnHost = Callable[..., Floats]
Model = MultivariateNormal | Correlated

_SMALL_TABLE = 16  # qubits
_POINTS_AT_ONCE = 2**12
_NEAR_IMAGES = 1  # a side, with several wrapped axes; the result is checked against all of them


class WholeTable:
    """A source's table, which is built when it is first needed, and warns only when asked."""

    def __init__(self, source: Source) -> None:
        self._source = source

    @functools.cached_property
    def _log_and_error(self) -> tuple[jax.Array, Any]:
        with quiet():
            return self._source.log_weights_with_error()

    def log_weights(self) -> jax.Array:
        return self._log_and_error[0]

    def amplitudes(self) -> jax.Array:
        return unit_roots(self.log_weights())

    def warn(self) -> None:
        log, error = self._log_and_error
        self._source.warn(Table((Term(floats(log)[None]),), error))


def model_of(source: Source) -> Model | None:
    """The source's distribution, if it is a linear mix of independent noises."""
    found = source.distribution if isinstance(source, SeveralVariables) else None
    return found if isinstance(found, Model) else None


@contextlib.contextmanager
def readable() -> Iterator[None]:
    """Refuse a new distribution that a finished plan cannot read point by point."""
    try:
        yield
    except NoLookup as reason:
        raise ValueError(f"distribution must suit the plan, but {reason}") from None


def lookup_for(
    source: Source,
    bits: tuple[int, ...],
    safe: Any,
    amplitudes: Callable[[], jax.Array] | None = None,
) -> Lookup:
    """From a table if that is small, or has sums that are done better there.

    A caller that needs the source's ``amplitudes`` anyway passes them, so that they serve twice.
    """
    wrapped = sum(grid.tails == "wrap" for grid in source.grids)
    plain = not wrapped and all(grid.sampling == "point" for grid in source.grids)
    if source.is_continuous and sum(bits) <= (_SMALL_TABLE if plain else EXACT_QUBITS):
        if bits != source.qubits:
            return source.lookup_in_table(bits)
        with quiet():
            return from_table(_log_weights((amplitudes or source.amplitudes)(), bits))
    return source.lookup(bits, safe, _NEAR_IMAGES if wrapped > 1 else 0)


@functools.partial(jax.jit, static_argnums=1)
def _log_weights(amplitudes: jax.Array, bits: tuple[int, ...]) -> jax.Array:
    return masked_log(amplitudes**2).reshape([2**n for n in bits])


def on_host(lookup: Lookup) -> OnHost:
    """``log_at`` for NumPy arrays of any length, compiled once."""
    compiled = jax.jit(lambda *arrays: lookup.log_at(*arrays))

    def log_at(*arrays: Any) -> Floats:
        count = len(arrays[0])
        rows = np.arange(_POINTS_AT_ONCE * math.ceil(count / _POINTS_AT_ONCE)) % count
        chunks = rows.reshape(-1, _POINTS_AT_ONCE)
        log = np.concatenate([compiled(*(a.take(c, 0) for a in arrays)) for c in chunks])
        if not (log < np.inf).all():
            raise ValueError(
                "distribution must have a finite density at every grid point, but gives NaN or "
                "+inf. Check its parameters, and return -inf where the density is zero."
            )
        return log[:count]

    return log_at
