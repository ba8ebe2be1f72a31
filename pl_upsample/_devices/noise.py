"""Whether a device may add noise to gates, so that loading a state directly would skip it."""

from typing import Any

from .._workarounds.pennylane.devices import transforms_of

# default.mixed is here too: it adds no noise of its own until the readout.
_IDEAL_SIMULATORS = (
    "pennylane.devices.default_",
    "pennylane.devices.null_qubit",
    "pennylane.devices.reference_qubit",
    "pennylane_lightning.",
)
_IDEAL_TRANSFORMS = ("pennylane.transforms.", "pennylane.devices.", "pl_upsample.")


def has_noise_transform(device: Any) -> bool:
    """Whether the device is wrapped by a transform that is not known to be free of noise."""
    return any(
        not getattr(function, "__module__", "").startswith(_IDEAL_TRANSFORMS)
        for function in transforms_of(device)[1]
    )


def may_be_noisy(device: Any) -> bool:
    """True unless the device is known to be ideal. Hardware and other plugins are not."""
    simulator = type(transforms_of(device)[0]).__module__.startswith(_IDEAL_SIMULATORS)
    return not simulator or has_noise_transform(device)


def may_be_hardware(device: Any, shots: int | None) -> bool:
    """True unless it is plainly a simulator: exact, derived from a known one, or given noise."""
    ancestors = type(transforms_of(device)[0]).__mro__
    simulator = any(each.__module__.startswith(_IDEAL_SIMULATORS) for each in ancestors)
    return shots is not None and not simulator and not has_noise_transform(device)
