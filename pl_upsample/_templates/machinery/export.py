"""Turn a gate list into PennyLane operations."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from ..._base import tracing
from ..._circuits.gates import NO_GATES, ROTATIONS, Counts, Gate, in_wire_order
from ..._workarounds.dynamo import uncompiled
from .arguments import Tensor, WiresLike
from .guards import raising_on_nan

_SLOW_TO_TRACE = 2**12  # gates; the exact loader on 11 wires has just fewer


@uncompiled
def operations(
    name: str,
    gates: Sequence[Gate],
    wires: WiresLike,
    data: Tensor,
    to_angles: Callable[[Tensor], Tensor] = lambda data: data,
) -> list[Operator]:
    """The gates of the template ``name`` on its wires, with the angles that its data give."""
    if len(gates) > _SLOW_TO_TRACE and tracing.is_traced(data):
        warnings.warn(
            f"tracing the {len(gates):,} gates of {name} will take minutes or more. {NO_GATES}",
            stacklevel=2,
        )
    if isinstance(data, jax.Array) and not tracing.is_traced(data):
        data = np.asarray(data)  # NumPy has nothing to compile
    labels, angles = list(wires), _scalars(to_angles(raising_on_nan(data, name)))

    return [operation(gate, labels, angles) for gate in in_wire_order(gates, len(labels))]


def operation(gate: Gate, labels: Sequence[Any], angles: Sequence[Tensor] = ()) -> Operator:
    """One gate, on the wires that have these labels."""
    angle = gate.angle if gate.slot is None else angles[gate.slot]
    on = [labels[wire] for wire in gate.wires]
    return getattr(qp, gate.name)(*[angle] * (gate.name in ROTATIONS), on)


def resources(counts: Counts) -> dict[type[Operator], int]:
    """Gate counts as PennyLane's decomposition rules declare them."""
    return {getattr(qp, name): count for name, count in counts.items()}


def _scalars(angles: Tensor) -> Sequence[Tensor]:
    """The entries along the last axis, one for each slot."""
    if isinstance(angles, jax.core.Tracer):
        return jnp.unstack(angles, axis=-1)
    if type(angles) is np.ndarray:
        return list(np.asarray(angles, dtype=float).T)
    return [angles[..., i] for i in range(angles.shape[-1])]
