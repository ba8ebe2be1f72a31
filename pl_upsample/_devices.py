"""The device argument of the functions that run circuits for you."""

from typing import Any

import pennylane as qp

from . import _checks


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
