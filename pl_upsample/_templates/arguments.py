"""Check and convert what users pass to a template."""

from typing import Any

import jax
import numpy as np
import pennylane as qp

from .._base import checks, tracing

WiresLike = Any  # one wire label, or an iterable of them
Tensor = Any  # a NumPy, JAX, autograd or Torch array


def check_wires(wires: WiresLike, count: int, reason: str, cure: str) -> qp.wires.Wires:
    """``wires`` as PennyLane wires, if there are ``count`` of them."""
    wires = qp.wires.Wires(wires)
    if len(wires) != count:
        raise ValueError(
            f"wires must have {count} entries for {reason}, but has {len(wires)}. "
            f"Pass {count} wires, or {cure.format(len(wires))}."
        )
    return wires


def check_angles(angles: Tensor) -> Tensor:
    """Finite real angles, in the array library that they came in."""
    if isinstance(angles, list | tuple):
        angles = qp.math.stack(
            [qp.math.stack(a) if isinstance(a, list | tuple) else a for a in angles]
        )
    if qp.math.get_interface(angles) in ("numpy", "jax"):
        converted = checks.real("angles", angles, ndims=None)
    else:
        converted = angles
        checks.real("angles", detached(angles), ndims=None)
    checks.check_rule("angles", detached(converted), checks.FINITE)
    return converted


def like_inputs(data: jax.Array, inputs: Any) -> Tensor:
    """NumPy data if no input was JAX's, so that the circuit can be trained by Torch or autograd."""
    from_jax = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(inputs))
    return data if from_jax or tracing.is_traced(data) else np.asarray(data)


def detached(data: Tensor) -> Any:
    """NumPy values, or the array itself if it is JAX's."""
    if qp.math.get_interface(data) in ("numpy", "jax"):
        return data
    return np.asarray(qp.math.unwrap([data])[0])
