"""Read what a circuit gave."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import checks, labels, tensors
from .._grid import Grid


def shares_of(result: Any, grids: tuple[Grid, ...]) -> tuple[NDArray[Any], int]:
    """A result as probabilities, and its number of shots (0 if it does not say)."""
    size = 2 ** (n_qubits := sum(grid.n_qubits for grid in grids))
    checks.unmasked("result", result)
    weights = np.asarray(tensors.to_numpy(labels.in_order("result", result, grids, whole=True)))
    counted = isinstance(result, Mapping) and (weights == np.round(weights)).all()
    shots = int(weights.sum()) if counted else 0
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
