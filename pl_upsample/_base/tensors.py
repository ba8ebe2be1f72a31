"""Recognise the tensors of Torch and autograd. Torch is never imported here."""

import sys
from typing import Any, Literal

import jax
import numpy as np
from autograd.tracer import getval, isbox

from .._workarounds import functorch
from .._workarounds.dynamo import uncompiled
from . import constants

_PLAIN = frozenset({float, np.float64, np.ndarray})  # the commonest types, which are tested first


def library_of(value: Any) -> Literal["torch", "autograd"] | None:
    """Which of the two a value belongs to. PennyLane's ``qp.numpy`` arrays are autograd's."""
    if type(value) in _PLAIN:
        return None
    if isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ())):
        return "torch"
    ours = isbox(value) or (isinstance(value, np.ndarray) and hasattr(value, "requires_grad"))
    return "autograd" if ours else None


@uncompiled
def has_tensors(tree: Any) -> bool:
    """Whether any leaf belongs to Torch or autograd."""
    return any(map(library_of, jax.tree.leaves(tree)))


@uncompiled
def is_differentiated(value: Any) -> bool:
    """Whether Torch or autograd is recording what is done with the value."""
    if library_of(value) != "torch":
        return bool(isbox(value))
    torch = sys.modules["torch"]
    if value.requires_grad and torch.is_grad_enabled():
        return True
    return any(
        (each.requires_grad and torch.is_grad_enabled()) or functorch.may_have_tangent(each)
        for each in functorch.layers(value)
    )


@uncompiled
def is_mapped(value: Any) -> bool:
    """Whether the value stands for all the rows of a ``torch.vmap``."""
    return library_of(value) == "torch" and any(map(functorch.is_batch, functorch.layers(value)))


def varies(value: Any) -> bool:
    """Whether one NumPy array could not take the value's place."""
    return is_mapped(value) or is_differentiated(value)


@uncompiled
def is_live(value: Any) -> bool:
    """Whether a tensor has to stay one. Any other is a plain constant, which goes with JAX too.

    It stays if it is trainable or under ``torch.func``, if a Torch model is being evaluated without
    gradients, or if JAX would lose some of its digits.
    """
    library = library_of(value)
    if library != "torch":
        return library is not None and (isbox(value) or value.requires_grad)
    if value.requires_grad:
        return True
    torch = sys.modules["torch"]
    finer = value.dtype == torch.float64 and not jax.config.read("jax_enable_x64")
    evaluating = value.is_floating_point() and not torch.is_grad_enabled()
    transformed = functorch.is_wrapped(value) or is_differentiated(value)
    return evaluating or finer or transformed


@uncompiled
def to_numpy(value: Any) -> Any:
    """A copy of a tensor's values, cut off from its gradient; anything else as it is.

    The axis of each ``torch.vmap`` comes first, before the tensor's own.
    """
    match library_of(value):
        case "torch" if functorch.is_ordinary(value):
            return _copied(value)
        case "torch":
            with functorch.untransformed():
                return _copied(functorch.plain(value))
        case "autograd":
            return np.array(getval(value))
    return value


def _copied(tensor: Any) -> Any:
    if not tensor.is_floating_point():
        return np.array(tensor.numpy(force=True))
    if not tensor.ndim:
        return np.array(tensor.item())
    known_to_numpy = tensor if tensor.itemsize > 2 else tensor.detach().float()  # not bfloat16
    return np.array(known_to_numpy.numpy(force=True), float)


def is_real(value: Any) -> bool:
    """Whether the value is a tensor of floats."""
    match library_of(value):
        case "torch":
            return value.is_floating_point()
        case "autograd":
            inside = getval(value)
            return isinstance(inside, float | np.ndarray) and np.result_type(inside).kind == "f"
    return False


def is_integral(value: Any) -> bool:
    """Whether the value is a Torch tensor of integers or booleans."""
    return library_of(value) == "torch" and not (value.is_floating_point() or value.is_complex())


def unless_live(value: Any) -> Any:
    """A constant tensor as a NumPy value that remembers its origin; anything else as it is."""
    if is_live(value) or not library_of(value):
        return value
    return constants.remembering(to_numpy(value), origin_of(value))


def origin_of(tree: Any) -> constants.Origin | None:
    """The origin of the widest leaf that is a Torch tensor, or has been one."""
    if "torch" not in sys.modules:
        return None
    own = [each for each in jax.tree.leaves(tree) if library_of(each) == "torch"]
    found = constants.origins(tree) + [constants.Origin(each.dtype, each.device) for each in own]
    return max(found, key=lambda o: (o.dtype.is_floating_point, o.dtype.itemsize), default=None)


@uncompiled
def as_constants(tree: Any, caller: str) -> Any:
    """The tree with NumPy arrays for its tensors, for a function that has no gradient."""
    tree = constants.forgetting(tree)
    if not has_tensors(tree):
        return tree
    if any(map(is_mapped, jax.tree.leaves(tree))):
        raise TypeError(
            f"{caller} must have known values, but torch.vmap is mapping over some. Call it once "
            "for each row, outside torch.vmap."
        )
    if any(map(isbox, jax.tree.leaves(tree))):  # autograd would take the result for a constant
        raise TypeError(
            f"{caller} must have known values, but autograd is differentiating some. It has no "
            "gradient, so call it outside qp.grad and the optimiser's cost."
        )
    return jax.tree.map(to_numpy, tree)


def unboxed_containers(tree: Any) -> Any:
    """The tree with plain containers, where autograd has wrapped a whole tuple, list or dict."""

    def opened(leaf: Any) -> Any:
        inside = getval(leaf)
        if isinstance(inside, dict):
            return {key: opened(leaf[key]) for key in inside}
        if isinstance(inside, list | tuple):
            return tuple(opened(leaf[i]) for i in range(len(inside)))
        return leaf

    return jax.tree.map(opened, tree) if any(map(isbox, jax.tree.leaves(tree))) else tree


def is_about_tensors(error: Exception) -> bool:
    """Whether JAX code raised this on meeting a tensor."""
    return any(name in str(error) for name in ("Tensor", "ArrayBox"))
