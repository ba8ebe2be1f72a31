"""Rotations of a qubit by an angle that depends on other qubits, in RY and CNOT."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .gates import Array, Gate


def gates(controls: Sequence[int], target: int, slot: int = 0, fresh: bool = True) -> list[Gate]:
    """Apply RY(theta_i) to ``target`` when the k controls read i, with slots from ``slot`` on.

    That takes 2**k CNOTs, or one fewer if the target is ``fresh``, in |0>.
    """
    found = []
    for step in range(2 ** len(controls)):
        if step:
            found.append(Gate("CNOT", (controls[-(step & -step).bit_length()], target)))
        found.append(Gate("RY", (target,), slot + step))
    return found if fresh else [*found, Gate("CNOT", (controls[0], target))]


def gate_angles(xp: Any, angles: Array, fresh: bool = True) -> Array:
    """The angles of the RY gates for these theta, in the order of a Gray code over the controls.

    For a fresh target the code's last CNOT, from the top control, is left out. That flips the
    target for the upper half of the angles, and X RY(pi - theta) |0> = RY(theta) |0> undoes it.
    """
    size = angles.shape[-1]
    if fresh and size > 1:
        lower, upper = angles[..., : size // 2], angles[..., size // 2 :]
        angles = xp.concatenate([lower, math.pi - upper], axis=-1)
    steps = np.arange(size)
    return _walsh(xp, angles)[..., steps ^ (steps >> 1)]


def _walsh(xp: Any, values: Array) -> Array:
    """The Walsh-Hadamard transform of the last axis, divided by its length."""
    for _ in range(values.shape[-1].bit_length() - 1):
        even, odd = values[..., ::2], values[..., 1::2]
        values = xp.concatenate([even + odd, even - odd], axis=-1) / 2
    return values
