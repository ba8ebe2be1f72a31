"""The largest sizes, which are refused before any memory is taken."""

from typing import Any

import numpy as np

from .checks import integer

MAX_GRID_QUBITS = 64
MAX_TABLE_QUBITS = 26
MAX_GATE_QUBITS = 18
MAX_TABLE_ENTRIES = 2**28  # over a whole batch


def grid_qubits(n_qubits: Any) -> int:
    """Check a number of qubits for which no table has to exist."""
    return integer("n_qubits", n_qubits, 1, MAX_GRID_QUBITS, "Pass a plain int in that range.")


def check_table_size(n_qubits: int, rows: int = 1) -> None:
    """Refuse a table that is too large, before it is allocated."""
    if n_qubits > MAX_TABLE_QUBITS:
        raise ValueError(
            f"n_qubits must be at most {MAX_TABLE_QUBITS} for a table of 2**n_qubits values, "
            f"but is {n_qubits}. Use fewer qubits."
        )
    if rows * 2**n_qubits > MAX_TABLE_ENTRIES:
        raise ValueError(
            f"a batch must hold at most {MAX_TABLE_ENTRIES:,} values, but {rows} rows of "
            f"2**{n_qubits} make {rows * 2**n_qubits:,}. Split the batch."
        )


def qubits_of_angles(shape: tuple[int, ...]) -> int:
    """The n for which the last axis holds 2**n - 1 angles."""
    if len(shape) not in (1, 2) or 0 in shape[:-1]:
        raise ValueError(
            f"angles must have shape (2**n - 1,) or (batch, 2**n - 1), but has shape {shape}. "
            "Use jax.vmap for further axes."
        )
    n_qubits = shape[-1].bit_length()
    if shape[-1] != 2**n_qubits - 1 or n_qubits == 0:
        raise ValueError(
            f"angles must have 2**n - 1 entries (1, 3, 7, ...), but has {shape[-1]}. "
            "For a table of probabilities, use angles_from_probabilities."
        )
    check_table_size(n_qubits, int(np.prod(shape[:-1])))
    return n_qubits
