"""A stage as a Torch operation, for both modes of differentiation and for ``torch.func``."""

import functools
import inspect
from collections.abc import Sequence
from typing import Any

from .._workarounds.dynamo import uncompiled
from .._workarounds.functorch import is_ordinary, over_old_batches
from . import tensors
from .constants import Origin
from .linearised import Linearised
from .stages import Derivative, Stage


def call(stage: Stage, inputs: Sequence[Any]) -> Sequence[Any]:
    """The stage's outputs, in the precision and on the device of the inputs that are Torch's."""
    import torch

    origin = common([Origin(each.dtype, each.device) for each in filter(torch.is_tensor, inputs)])
    inputs = [e if torch.is_tensor(e) else torch.tensor(tensors.to_numpy(e)) for e in inputs]
    return [cast(each, origin) for each in _apply(stage, *inputs)]


def common(origins: Sequence[Origin]) -> Origin:
    """Where the result of a calculation on such tensors belongs."""
    import torch

    dtype = functools.reduce(torch.promote_types, {each.dtype for each in origins})
    inexact = dtype.is_floating_point or dtype.is_complex
    return Origin(dtype if inexact else torch.get_default_dtype(), origins[0].device)


def cast(value: Any, origin: Origin) -> Any:
    """A tensor or NumPy array as a tensor of that precision, on that device."""
    import torch

    value = value if torch.is_tensor(value) else torch.from_numpy(value)
    if value.is_complex():
        return value.to(origin.device, torch.promote_types(origin.dtype, torch.complex64))
    return _like(value, origin)


def _like(tensor: Any, model: Any) -> Any:
    same = tensor.dtype == model.dtype and tensor.device == model.device
    return tensor if same else tensor.to(model.device, model.dtype)


def _conjugate(tensor: Any) -> Any:
    return tensor.conj() if tensor.dtype.is_complex else tensor


@uncompiled
def _apply(stage: Stage, *inputs: Any) -> tuple[Any, ...]:
    import torch

    if not torch.is_grad_enabled() and all(map(is_ordinary, inputs)):  # as in a plain backward pass
        return _operation().forward(stage, *inputs)
    return over_old_batches(functools.partial(_operation().apply, stage), *inputs)


@functools.cache
def _operation() -> Any:
    import torch

    class Bridge(torch.autograd.Function):
        """Its outputs are in float64 or complex128, on the CPU."""

        @staticmethod
        def forward(stage: Stage, *inputs: Any) -> tuple[Any, ...]:
            return tuple(map(torch.from_numpy, stage([tensors.to_numpy(each) for each in inputs])))

        @staticmethod
        def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Any, ...]) -> None:
            ctx.stage, ctx.shapes = inputs[0], [each.shape for each in output]
            ctx.save_for_backward(*inputs[1:])
            ctx.save_for_forward(*inputs[1:])
            ctx.set_materialize_grads(False)  # so that a constant has no tangent

        @staticmethod
        def backward(ctx: Any, *cotangents: Any) -> tuple[Any, ...]:
            inputs = ctx.saved_tensors
            chosen = [i for i, needed in enumerate(ctx.needs_input_grad[1:]) if needed]
            stage = Derivative(ctx.stage, len(inputs), Linearised.pull_back, chosen)
            # Torch's complex cotangents are the conjugates of JAX's.
            vector = [
                torch.zeros(shape) if each is None else _conjugate(each)
                for each, shape in zip(cotangents, ctx.shapes, strict=True)
            ]
            found = dict(zip(chosen, _apply(stage, *inputs, *vector), strict=True))
            return None, *(
                _like(_conjugate(found[i]), each) if i in found else None
                for i, each in enumerate(inputs)
            )

        @staticmethod
        def jvp(ctx: Any, _: None, *tangents: Any) -> tuple[Any, ...]:
            # An outer forward mode would not see any other operation here, not even a cast.
            chosen = [i for i, each in enumerate(tangents) if each is not None]
            stage = Derivative(ctx.stage, len(tangents), Linearised.push_forward, chosen)
            return _apply(stage, *ctx.saved_tensors, *(tangents[i] for i in chosen))

        @staticmethod
        def vmap(info: Any, axes: tuple[Any, ...], stage: Stage, *inputs: Any) -> tuple[Any, Any]:
            # Row by row, so that each row is checked, and a bad one raises.
            columns = [
                [each] * info.batch_size if axis is None else each.unbind(axis)
                for each, axis in zip(inputs, axes[1:], strict=True)
            ]
            rows = [_apply(stage, *row) for row in zip(*columns, strict=True)]
            outputs = tuple(map(torch.stack, zip(*rows, strict=True)))
            return outputs, (0,) * len(outputs)

    # Torch asks for it on every call.
    vars(Bridge.forward)["__signature__"] = inspect.signature(Bridge.forward)
    return Bridge
