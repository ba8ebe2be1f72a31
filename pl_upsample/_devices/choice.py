"""The device argument of the functions that run circuits for you."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qp

from .._base import checks, tracing
from .._workarounds.pennylane import devices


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
    return device, checks.integer("shots", shots, 1, 10**9, "Use None for exact results.")


def first_wires(device: Any, count: int) -> list[Any]:
    """The labels of the device's first wires."""
    return list(device.wires or range(count))[:count]


def wires_for(device: Any, nodes: Sequence[int]) -> list[Any]:
    """A chip's chosen nodes, if the device has wires of those names; or else its first wires."""
    chosen = list(nodes) != list(range(len(nodes)))
    named = device.wires is not None and all(node in device.wires for node in nodes)
    return list(nodes) if chosen and named else first_wires(device, len(nodes))


def with_fresh_shots(device: Any, seed: int | None = None) -> Any:
    """A device that draws new shots for every circuit: from ``seed``, or else as it was seeded."""
    if seed is not None:
        if not devices.can_reseed(device):
            raise ValueError(
                f"seed must be None for {device.name}, which has no random generator to seed. "
                "If it is a simulator, seed it when you make it."
            )
        return devices.reseeded(device, seed)
    key = devices.key_of(device)
    if tracing.is_traced(key):
        raise TypeError(
            "device must have a known seed here, but its key is traced. Make the device, and this "
            "call, outside jax.jit and jax.vmap."
        )
    return device if key is None else devices.reseeded(device, np.asarray(key))
