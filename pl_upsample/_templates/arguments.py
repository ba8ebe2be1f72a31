"""Check and convert what users pass to a template."""

from typing import Any

import jax
import numpy as np
import pennylane as qp

from .._base import checks, tensors, tracing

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
    checks.unmasked("angles", angles)
    if isinstance(angles, list | tuple):
        angles = qp.math.stack(
            [qp.math.stack(a) if isinstance(a, list | tuple) else a for a in angles]
        )
    converted = checks.real("angles", angles, ndims=None)
    checks.check_rule("angles", converted, checks.FINITE)
    return angles if tensors.library_of(angles) else converted


def like_inputs(data: Tensor, inputs: Any) -> Tensor:
    """NumPy data in place of JAX's if no input was JAX's, so that they go with any library."""
    from_jax = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(inputs))
    kept = from_jax or tracing.is_traced(data) or tensors.has_tensors(data)
    return data if kept else np.asarray(data)
