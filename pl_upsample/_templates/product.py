"""States that are products over blocks of wires, stored as their factors laid end to end.

``blocks`` lists each factor's number of qubits, the most significant first.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from pennylane.operation import Operator

from .. import _checks
from .base import Tensor
from .multiplexer import check_gate_count, upsampling_counts, upsampling_gates


def spans(sizes: Sequence[int]) -> list[slice]:
    """Consecutive slices of the given lengths."""
    return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(sizes, initial=0))]


def split_factors(data: Tensor, blocks: Sequence[int]) -> list[Tensor]:
    """The part of ``data`` that belongs to each block."""
    return [data] if len(blocks) == 1 else [data[..., s] for s in spans([2**n for n in blocks])]


def product_state(factors: Sequence[Tensor]) -> Tensor:
    """The Kronecker product along the last axis."""
    n_qubits = sum(factor.shape[-1].bit_length() - 1 for factor in factors)
    _checks.check_table_size(n_qubits, len(factors[0]) if factors[0].ndim > 1 else 1)
    state = factors[0]
    for factor in factors[1:]:
        state = (state[..., :, None] * factor[..., None, :]).reshape(*state.shape[:-1], -1)
    return state


def product_gates(
    to_angles: Callable[[Tensor], Tensor], data: Tensor, wires: Any, blocks: Sequence[int]
) -> list[Operator]:
    """One upsampling circuit for each block, side by side."""
    check_gate_count(max(blocks))
    return [
        gate
        for factor, span in zip(split_factors(data, blocks), spans(blocks), strict=True)
        for gate in upsampling_gates(to_angles(factor), wires[span])
    ]


def product_counts(blocks: Sequence[int]) -> dict[type[Operator], int]:
    """How many gates of each kind ``product_gates`` emits."""
    return dict(sum((Counter(upsampling_counts(n)) for n in blocks), Counter()))
