"""Look inside the tensors of ``torch.func``, for which Torch 2.13 has only private functions.

Each transformation wraps a tensor once. A wrapper has no memory of its own, and says nothing of the
gradients that the wrappers inside it record. Torch is never imported here.
"""

import contextlib
import itertools
import sys
from collections.abc import Callable, Iterator
from typing import Any


def _private() -> Any:
    return sys.modules["torch"]._C._functorch


def untransformed() -> contextlib.AbstractContextManager[Any]:
    """A context in which operations on plain tensors give plain tensors."""
    return sys.modules["torch"]._C._DisableFuncTorch()


def layers(tensor: Any) -> Iterator[Any]:
    """The tensor, and each one inside it. The last is plain."""
    yield tensor
    while _private().is_functorch_wrapped_tensor(tensor):
        yield (tensor := _private().get_unwrapped(tensor))


def is_wrapped(tensor: Any) -> bool:
    """Whether the tensor belongs to a transformation."""
    return _private().is_functorch_wrapped_tensor(tensor)


def is_ordinary(tensor: Any) -> bool:
    """Whether no transformation and no forward mode is at work, nor has left its mark on it."""
    torch = sys.modules["torch"]
    return not (
        torch._C._are_functorch_transforms_active()
        or torch.autograd.forward_ad._current_level >= 0
        or torch._C._functorch.is_functorch_wrapped_tensor(tensor)
        or torch._C._functorch.is_legacy_batchedtensor(tensor)
    )


def is_batch(layer: Any) -> bool:
    """Whether this wrapper is that of a ``vmap``."""
    return _private().is_batchedtensor(layer)


def may_have_tangent(layer: Any) -> bool:
    """Whether forward mode follows this layer. Only the innermost transformation can be asked."""
    unpacked = sys.modules["torch"].autograd.forward_ad.unpack_dual
    if not is_wrapped(layer):
        with untransformed():
            return unpacked(layer).tangent is not None
    stack, level = _private().get_interpreter_stack() or [], _private().maybe_get_level(layer)
    if not any(each.level() == level and each.key().name == "Jvp" for each in stack):
        return False
    return level != stack[-1].level() or unpacked(layer).tangent is not None


def plain(tensor: Any) -> Any:
    """The plain tensor inside, with each ``vmap``'s axis in front. Call it ``untransformed``."""
    *wrappers, inside = layers(tensor)
    for done, wrapper in enumerate(filter(is_batch, reversed(wrappers))):
        inside = inside.movedim(done + _private().maybe_get_bdim(wrapper), done)
    return inside


def over_old_batches(function: Callable[..., Any], *tensors: Any) -> tuple[Any, ...]:
    """``function(*tensors)``, row by row if some belong to Torch's older ``vmap``.

    That one serves ``jacobian(vectorize=True)``, and ignores the rule of an ``autograd.Function``.
    """
    torch = sys.modules["torch"]
    batch = next(filter(_private().is_legacy_batchedtensor, tensors), None)
    if batch is None:
        return function(*tensors)
    # At a level that a tensor does not belong to, it is repeated as often as we ask.
    sizes = (
        (level, len(torch._remove_batch_dim(batch, level, 0, 0))) for level in itertools.count(1)
    )
    level, size = next(pair for pair in sizes if pair[1])
    rows = zip(*(torch._remove_batch_dim(each, level, size, 0) for each in tensors), strict=True)
    columns = zip(*(over_old_batches(function, *row) for row in rows), strict=True)
    return tuple(torch._add_batch_dim(torch.stack(each), 0, level) for each in columns)
