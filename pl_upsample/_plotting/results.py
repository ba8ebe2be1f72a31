"""Read what a circuit gave."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import checks, tensors


def shares_of(result: Any, n_qubits: int) -> tuple[NDArray[Any], int]:
    """A result as probabilities, and its number of shots (0 if it does not say)."""
    size = 2**n_qubits
    checks.unmasked("result", result)
    if isinstance(result, Mapping):
        weights = np.zeros(size)
        for key, count in result.items():
            if not isinstance(key, str) or len(key) != n_qubits or set(key) - {"0", "1"}:
                raise ValueError(
                    f"result must have keys of {n_qubits} bits, but has {key!r}. "
                    "Use qp.counts(wires=...) on the grid's wires."
                )
            weights[int(key, 2)] = count
        shots = int(weights.sum())
    else:
        weights, shots = np.asarray(tensors.to_numpy(result)), 0
        if weights.ndim == 2 and weights.shape[1] == n_qubits and np.isin(weights, (0, 1)).all():
            outcomes = weights.astype(int) @ 2 ** np.arange(n_qubits)[::-1]
            weights, shots = np.bincount(outcomes, minlength=size), len(outcomes)
    if np.iscomplexobj(weights):  # a state
        weights = abs(weights) ** 2
    if weights.shape != (size,):
        raise ValueError(
            f"result must be {size} probabilities or samples of {n_qubits} bits, but has shape "
            f"{weights.shape}. Measure the grid's wires only."
        )
    checks.check_weights("result", weights)
    return weights / weights.sum(), shots
