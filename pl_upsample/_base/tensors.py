"""Recognise the tensors of Torch and autograd. Torch is never imported here."""

import sys
from typing import Any, Literal

import jax
import numpy as np
from autograd.tracer import getval, isbox


def library_of(value: Any) -> Literal["torch", "autograd"] | None:
    """Which of the two a value belongs to. PennyLane's ``qp.numpy`` arrays are autograd's."""
    if isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ())):
        return "torch"
    ours = isbox(value) or (isinstance(value, np.ndarray) and hasattr(value, "requires_grad"))
    return "autograd" if ours else None


def has_tensors(tree: Any) -> bool:
    """Whether any leaf belongs to Torch or autograd."""
    return any(map(library_of, jax.tree.leaves(tree)))


def is_differentiated(value: Any) -> bool:
    """Whether Torch or autograd is recording what is done with the value."""
    if library_of(value) != "torch":
        return bool(isbox(value))
    torch = sys.modules["torch"]
    dual = torch.autograd.forward_ad.unpack_dual(value).tangent is not None
    return dual or (value.requires_grad and torch.is_grad_enabled())


def is_live(value: Any) -> bool:
    """Whether a tensor has to stay one. Any other is a plain constant, which goes with JAX too.

    It stays if it is trainable, if a Torch model is being evaluated without gradients, or if JAX
    would lose some of its digits.
    """
    library = library_of(value)
    if library != "torch":
        return library is not None and (isbox(value) or value.requires_grad)
    torch = sys.modules["torch"]
    finer = value.dtype == torch.float64 and not jax.config.read("jax_enable_x64")
    evaluating = value.is_floating_point() and not torch.is_grad_enabled()
    return value.requires_grad or evaluating or finer or is_differentiated(value)


def to_numpy(value: Any) -> Any:
    """A copy of a tensor's values, cut off from its gradient; anything else as it is."""
    match library_of(value):
        case "torch":
            value = value.detach().cpu().resolve_conj()
            return np.array((value.double() if value.is_floating_point() else value).numpy())
        case "autograd":
            return np.array(getval(value))
    return value


def as_constants(tree: Any, caller: str) -> Any:
    """The tree with NumPy arrays for its tensors, for a function that has no gradient."""
    if not has_tensors(tree):
        return tree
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
