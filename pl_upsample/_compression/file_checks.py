"""Read values from a plan's file, and raise ``ValueError`` for any that makes no sense.

A file's checksum catches accidents. Every size and index is still checked before it is used.
"""

from typing import Any

import numpy as np

from .._base.arrays import Floats
from .gate_wires import Pair

Record = dict[str, Any]  # of lists, numbers and strings, as JSON holds them


def require(condition: Any, fault: str) -> None:
    """Refuse the file unless the condition holds."""
    if not condition:
        raise ValueError(fault)


def read_indices(values: Any, stop: int) -> tuple[int, ...]:
    """Integers from 0 to ``stop - 1``."""
    require(all(type(v) is int and 0 <= v < stop for v in values), "an index is out of range")
    return tuple(values)


def read_floats(values: Any, count: int) -> Floats:
    """Exactly ``count`` finite numbers."""
    array = np.array(values, dtype=float)
    require(array.shape == (count,) and np.isfinite(array).all(), f"{count} numbers are expected")
    return array


def read_pairs(entries: Any, size: int) -> tuple[Pair, ...]:
    """The wires of CNOTs on ``size`` qubits."""
    pairs = tuple((a, b) for a, b in (read_indices(entry, size) for entry in entries))
    require(all(a != b for a, b in pairs), "a CNOT needs two wires")
    return pairs
