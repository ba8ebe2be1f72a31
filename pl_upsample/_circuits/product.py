"""States that are products over blocks of wires, stored as their factors laid end to end.

``blocks`` lists each factor's number of qubits, the most significant first.
"""

import itertools
from collections import Counter
from collections.abc import Sequence

from .._base import limits
from . import upsampling
from .gates import Array, Counts, Gate, check_gate_count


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
    total = factors[0]
    for factor in factors[1:]:
        total = (total[..., :, None] * factor[..., None, :]).reshape(*total.shape[:-1], -1)
    return total


def gates(blocks: Sequence[int]) -> list[Gate]:
    """One upsampling circuit for each block, side by side. Their slots follow one another."""
    check_gate_count(max(blocks))
    return [
        gate
        for wires, slots in zip(spans(blocks), spans([2**n - 1 for n in blocks]), strict=True)
        for gate in upsampling.gates(range(wires.start, wires.stop), slots.start)
    ]


def counts(blocks: Sequence[int]) -> Counts:
    """How many gates of each kind the circuits have."""
    return dict(sum((Counter(upsampling.counts(n)) for n in blocks), Counter()))
