"""Rotations of a qubit by an angle that depends on other qubits, in RY and CNOT."""

import functools
import math
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from .. import _checks
from .._checks import MAX_GATE_QUBITS
from .base import Tensor, run_kernel

_SLOW_TO_TRACE = 11
_NO_GATES = (
    "A simulator needs no gates if the template comes first in the circuit and diff_method is "
    '"backprop" or None, or with DistributionStatePrep under state_shift.'
)


def check_gate_count(n_qubits: int, cure: str = _NO_GATES) -> None:
    """Refuse to emit a circuit of more gates than PennyLane can hold."""
    if n_qubits > MAX_GATE_QUBITS:
        raise ValueError(
            f"wires must have at most {MAX_GATE_QUBITS} entries to be decomposed into gates, but "
            f"has {n_qubits}. {cure}"
        )


def _walsh(xp: Any, values: Tensor) -> Tensor:
    """The Walsh-Hadamard transform of the last axis, divided by its length."""
    for _ in range(values.shape[-1].bit_length() - 1):
        even, odd = values[..., ::2], values[..., 1::2]
        values = xp.concatenate([even + odd, even - odd], axis=-1) / 2
    return values


def _gate_angles(xp: Any, angles: Tensor, fresh: bool) -> Tensor:
    """The angles of the RY gates, in the order of a Gray code over the controls.

    For a fresh target the code's last CNOT, from the top control, is left out. That flips the
    target for the upper half of the angles, and X RY(pi - theta) |0> = RY(theta) |0> undoes it.
    """
    size = angles.shape[-1]
    if fresh and size > 1:
        lower, upper = angles[..., : size // 2], angles[..., size // 2 :]
        angles = xp.concatenate([lower, math.pi - upper], axis=-1)
    steps = np.arange(size)
    return _walsh(xp, angles)[..., steps ^ (steps >> 1)]


_compiled_gate_angles = jax.jit(functools.partial(_gate_angles, jnp), static_argnames="fresh")


def scalars(angles: Tensor) -> Sequence[Tensor]:
    """The entries along the last axis, one for each gate."""
    if isinstance(angles, jax.core.Tracer):
        return jnp.unstack(angles, axis=-1)
    if isinstance(angles, jax.Array) or type(angles) is np.ndarray:
        return list(np.asarray(angles, dtype=float).T)
    return [angles[..., i] for i in range(angles.shape[-1])]


def multiplexed_ry(
    angles: Tensor, controls: Sequence[Hashable], target: Hashable, fresh: bool = True
) -> list[Operator]:
    """Apply RY(angles[i]) to ``target`` when the k controls read i.

    That takes 2**k CNOTs, or one fewer if the target is ``fresh``, in |0>.
    """
    kernel = functools.partial(_gate_angles, fresh=fresh)
    compiled = functools.partial(_compiled_gate_angles, fresh=fresh)
    gates = []
    for step, angle in enumerate(scalars(run_kernel(kernel, compiled, angles))):
        if step:
            gates.append(qp.CNOT([controls[-(step & -step).bit_length()], target]))
        gates.append(qp.RY(angle, target))
    return gates if fresh else [*gates, qp.CNOT([controls[0], target])]


def upsampling_gates(angles: Tensor, wires: Sequence[Hashable]) -> list[Operator]:
    """The divide-and-conquer circuit, from the least significant bit, ``wires[-1]``, upward."""
    check_gate_count(len(wires))
    if len(wires) > _SLOW_TO_TRACE and _checks.is_traced(angles):
        warnings.warn(
            f"tracing the {2 ** (len(wires) + 1):,} gates of a loader on {len(wires)} wires will "
            f"take minutes or more. {_NO_GATES}",
            stacklevel=2,
        )
    wires, gates = list(wires), []
    if isinstance(angles, jax.Array) and not isinstance(angles, jax.core.Tracer):
        angles = np.asarray(angles)
    for k in range(len(wires)):
        level = angles[..., 2**k - 1 : 2 ** (k + 1) - 1]
        gates += multiplexed_ry(level, wires[len(wires) - k :], wires[-k - 1])
    return gates


def upsampling_counts(n_qubits: int) -> dict[type[Operator], int]:
    """How many gates of each kind ``upsampling_gates`` emits."""
    return {qp.RY: 2**n_qubits - 1, qp.CNOT: 2**n_qubits - n_qubits - 1}
