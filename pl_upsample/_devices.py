"""The device argument of the functions that run circuits for you."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qp

from . import _checks
from ._state_shift.qnode import state_shift
from ._state_shift.rule import supports


def resolve_device(device: Any, n_wires: int, shots: Any = None) -> tuple[Any, int | None]:
    """A device with enough wires, from a device, a name or None; and the shots to use on it."""
    if device is None or isinstance(device, str):
        device = qp.device(device or "default.qubit", wires=n_wires)
    if not isinstance(device, qp.devices.Device):
        raise TypeError(
            f'device must be a PennyLane device or a name, but is {device!r}. Try "default.qubit".'
        )
    if device.wires is not None and len(device.wires) < n_wires:
        raise ValueError(
            f"device must have at least {n_wires} wires, but has {len(device.wires)}. "
            f"Make it with wires={n_wires}."
        )
    if shots is None:
        return device, device.shots.total_shots
    return device, _checks.integer("shots", shots, 1, 10**9, "Use None for exact results.")


def first_wires(device: Any, count: int) -> list[Any]:
    """The labels of the device's first wires."""
    return list(device.wires or range(count))[:count]


def differentiable(function: Callable[..., Any], device: Any, shots: int | None) -> qp.QNode:
    """A QNode that uses backprop where the device has it, and the state-shift rule elsewhere."""
    qnode = qp.set_shots(qp.QNode(function, device), shots=shots)
    backprop = supports(device, "backprop", qp.tape.QuantumScript(shots=shots))
    # default.mixed backpropagates through the root of each probability, which may be zero.
    return qnode if backprop and device.name != "default.mixed" else state_shift(qnode)


def reseeded(device: Any, seed: int) -> Any:
    """A copy of a simulator that draws its shots from ``seed``. The original keeps its state."""
    if not hasattr(device, "_rng"):
        raise ValueError(
            f"seed must be None for {device.name}, which has no random generator to seed. "
            "If it is a simulator, seed it when you make it."
        )
    device = copy.copy(device)
    device._rng = np.random.default_rng(seed)
    for holder in ("_prng_key", "_statevector"):  # these would keep the old source of randomness
        if hasattr(device, holder):
            setattr(device, holder, None)
    return device
