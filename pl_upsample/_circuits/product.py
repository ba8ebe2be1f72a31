"""States that are products over blocks of wires, stored as their factors laid end to end.

``blocks`` lists each factor's number of qubits, the most significant first.
"""

import itertools
from collections.abc import Sequence

from .._base import limits
from .._base.arrays import outer
from .gates import Array


def spans(sizes: Sequence[int]) -> list[slice]:
    """Consecutive slices of the given lengths."""
    return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(sizes, initial=0))]


def split(data: Array, blocks: Sequence[int]) -> list[Array]:
    """The part of ``data`` that belongs to each block."""
    return [data] if len(blocks) == 1 else [data[..., s] for s in spans([2**n for n in blocks])]


def state(factors: Sequence[Array]) -> Array:
    """The Kronecker product along the last axis."""
    n_qubits = sum(factor.shape[-1].bit_length() - 1 for factor in factors)
    limits.check_table_size(n_qubits, len(factors[0]) if factors[0].ndim > 1 else 1)
    return outer(factors)
