"""The devices of PennyLane 0.45: what they wrap, where they fail, and their private randomness."""

import copy
from typing import Any

import jax
import numpy as np


def transforms_of(device: Any) -> tuple[Any, list[Any]]:
    """The device under any transforms, and their functions. The wrapper's class has no name."""
    functions = []
    while type(device).__name__ == "TransformedDevice":
        functions.append(device.transform.tape_transform)
        device = device.original_device
    return device, functions


def backprop_gives_nan(device: Any) -> bool:
    """``default.mixed`` differentiates the square root of each probability, which may be zero."""
    return device.name == "default.mixed"


def key_of(device: Any) -> jax.Array | None:
    """The bits of the JAX key that the device was seeded with, if it was. They may be traced.

    Such a device starts again from that key for each batch of circuits, so its shots repeat.
    """
    key = vars(device).get("_prng_seed", vars(device).get("_prng_key"))
    return None if key is None else jax.random.key_data(key)


def with_key(device: Any, bits: jax.Array) -> Any:
    """A copy of a device that has a JAX key, with another."""
    return _changed(device, _prng_seed=bits, _prng_key=bits)


def can_reseed(device: Any) -> bool:
    """Whether the device draws its shots from a NumPy generator, or could."""
    return hasattr(device, "_rng")


def reseeded(device: Any, seed: Any) -> Any:
    """A copy of a simulator that draws its shots from ``seed``. The original keeps its state."""
    # Lightning's state vector holds on to the old generator.
    device = _changed(device, _prng_seed=None, _prng_key=None, _statevector=None)
    device._rng = np.random.default_rng(seed)
    return device


def _changed(device: Any, **attributes: Any) -> Any:
    device = copy.copy(device)
    vars(device).update({name: value for name, value in attributes.items() if name in vars(device)})
    return device
