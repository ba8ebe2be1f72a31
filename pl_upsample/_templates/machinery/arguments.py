"""Check and convert what users pass to a template."""

from typing import Any

import jax
import numpy as np
import pennylane as qp

from ..._base import checks, constants, tensors, tracing
from ..._workarounds.dynamo import uncompiled
from ..._workarounds.pennylane import recording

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


@uncompiled
def check_angles(angles: Tensor) -> Tensor:
    """Finite real angles, in the array library that they came in."""
    checks.unmasked("angles", angles)
    if isinstance(angles, list | tuple):
        angles = qp.math.stack(
            [qp.math.stack(a) if isinstance(a, list | tuple) else a for a in angles]
        )
    converted = checks.real("angles", angles, ndims=None)
    checks.check_rule("angles", converted, checks.FINITE)
    return angles if tensors.library_of(angles) else constants.forgetting(converted)


@uncompiled
def give_way(op: qp.operation.Operator) -> None:
    """Turn a template's constant tensor into NumPy, if JAX or autograd shares its circuit."""

    def is_constant() -> bool:
        return tensors.library_of(op.data[0]) == "torch" and not tensors.is_live(op.data[0])

    def watcher(parameters: tuple[Any, ...]) -> None:
        if any(map(_is_another_librarys, parameters)) and is_constant():
            recording.replace_data(op, tensors.to_numpy(op.data[0]))

    if is_constant():
        recording.watch(watcher)


def _is_another_librarys(value: Any) -> bool:
    by_autograd = tensors.library_of(value) == "autograd" and tensors.is_live(value)
    return by_autograd or isinstance(value, jax.Array)


@uncompiled
def like_inputs(data: Tensor, inputs: Any) -> Tensor:
    """NumPy data in place of JAX's if no input was JAX's, so that they go with any library."""
    if tensors.library_of(data) or tracing.is_traced(data):
        return data
    from_jax = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(inputs))
    return data if from_jax else np.asarray(data)
