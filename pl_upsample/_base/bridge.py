"""Call a JAX function on Torch or autograd tensors, so that their library can differentiate it.

The function runs eagerly in float64, whatever JAX is set to, so checks and warnings see the values.
``jax.vjp`` gives its backward pass. That pass is itself a JAX function of the inputs and the
cotangents, so bridging it in turn gives second and higher derivatives.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from autograd.extend import defvjp_argnums, primitive

from .._workarounds.precision import in_float64
from . import tensors
from .tracing import is_traced, known

Flat = Callable[..., Sequence[jax.Array]]  # from arrays to arrays


def bridged(function: Callable[..., Any], *arguments: Any) -> Any:
    """``function(*arguments)``. If they hold tensors, so does the result, of the same library."""
    if not tensors.has_tensors(arguments):
        return function(*arguments)
    found, of_arrays = of_tensors(function, arguments)
    if is_traced(arguments):
        _refuse_a_mix([each for each in found if tensors.is_differentiated(each)], "JAX")
        return of_arrays(*map(tensors.to_numpy, found))
    structure = None

    def flat(*arrays: jax.Array) -> list[jax.Array]:
        nonlocal structure
        leaves, structure = jax.tree.flatten(of_arrays(*arrays))
        return leaves

    results = _call(flat, found)
    return jax.tree.unflatten(structure, results)


def of_tensors(
    function: Callable[..., Any], arguments: Sequence[Any]
) -> tuple[list[Any], Callable[..., Any]]:
    """The tensors among the arguments, and the function of arrays that take their places."""
    leaves, structure = jax.tree.flatten(arguments)
    places = [index for index, leaf in enumerate(leaves) if tensors.library_of(leaf)]

    def of_arrays(*arrays: Any) -> Any:
        replaced = dict(zip(places, arrays, strict=True))
        new = [replaced.get(index, leaf) for index, leaf in enumerate(leaves)]
        return function(*(jax.tree.unflatten(structure, new) if places else arguments))

    return [leaves[index] for index in places], of_arrays


def of_some(
    function: Callable[[list[Any]], Any], values: Sequence[Any], indices: list[int]
) -> Callable[..., Any]:
    """``function(values)`` as a function of the chosen entries."""

    def partial(*chosen: Any) -> Any:
        replaced = dict(zip(indices, chosen, strict=True))
        return function([replaced.get(i, value) for i, value in enumerate(values)])

    return partial


def _refuse_a_mix(differentiated: list[Any], other: str) -> None:
    if differentiated:
        raise TypeError(
            f"parameters must be differentiated by one library, but some belong to {other} and "
            f"some to {tensors.library_of(differentiated[0])}. Convert the constants to NumPy."
        )


class _Call:
    """One evaluation of a flat function, which keeps its backward pass."""

    def __init__(self, function: Flat, inputs: Sequence[Any]) -> None:
        self._function = function
        self.moving = [i for i, each in enumerate(inputs) if tensors.is_differentiated(each)]
        values = [tensors.to_numpy(each) for each in inputs]
        with in_float64(), jax.core.eval_context():
            if self.moving:
                outputs, self._pull_back = self._vjp(values)
            else:
                outputs = list(function(*values))
        self.traced = outputs if is_traced(outputs) else None
        self.outputs = [] if self.traced else [np.array(each) for each in outputs]

    def _vjp(self, values: Sequence[Any]) -> tuple[list[jax.Array], Any]:
        of_moving = of_some(lambda arrays: list(self._function(*arrays)), values, self.moving)
        return jax.vjp(of_moving, *(jnp.asarray(values[i], dtype=float) for i in self.moving))

    def gradients(self, inputs: Sequence[Any], cotangents: Sequence[Any]) -> Sequence[Any]:
        """One for each moving input: as tensors if they are differentiated again, else in NumPy."""
        if any(map(tensors.is_differentiated, [*inputs, *cotangents])):
            return _call(self._backward, [*inputs, *cotangents])
        with in_float64():
            pulled = self._pull_back(self._like_outputs([*map(tensors.to_numpy, cotangents)]))
        return [np.array(each) for each in pulled]

    def _like_outputs(self, cotangents: Sequence[Any]) -> list[jax.Array]:
        return [
            jnp.asarray(each if output.dtype.kind == "c" else jnp.real(each), output.dtype)
            for each, output in zip(cotangents, self.outputs, strict=True)
        ]

    def _backward(self, *arrays: jax.Array) -> Sequence[jax.Array]:
        count = len(self.outputs)
        outputs, pull_back = self._vjp(arrays[:-count])
        if not all(map(np.allclose, map(known, outputs), self.outputs)):
            raise ValueError(
                "a second derivative must repeat the calculation, but that now gives another "
                "result. Pass a Density its variables as params, and use no shots."
            )
        return pull_back(self._like_outputs(arrays[-count:]))


def _call(function: Flat, inputs: Sequence[Any]) -> Sequence[Any]:
    by_torch = [each for each in inputs if tensors.library_of(each) == "torch"]
    if by_torch:
        others = [each for each in inputs if tensors.library_of(each) == "autograd"]
        _refuse_a_mix([each for each in others if tensors.is_differentiated(each)], "Torch")
    call = _Call(function, inputs)
    if call.traced:  # the function closes over values that JAX is tracing
        _refuse_a_mix([inputs[i] for i in call.moving], "JAX")
        return call.traced
    if by_torch:
        return _torch_function().apply(call, *inputs)
    if call.moving:
        results = _autograd_primitive(call, *inputs)
        return [results[i] for i in range(len(call.outputs))]
    trainable = [each for each in inputs if tensors.is_live(each)]
    return [type(trainable[0])(each) if trainable else each for each in call.outputs]


@primitive
def _autograd_primitive(call: _Call, *_: Any) -> tuple[Any, ...]:
    return tuple(call.outputs)


def _autograd_rule(positions: Sequence[int], _: Any, arguments: Sequence[Any], __: Any) -> Any:
    call, *inputs = arguments

    def rule(cotangents: Any) -> list[Any]:
        each = [cotangents[i] for i in range(len(call.outputs))]
        gradients = dict(zip(call.moving, call.gradients(inputs, each), strict=True))
        return [gradients[position - 1] for position in positions]

    return rule


defvjp_argnums(_autograd_primitive, _autograd_rule)


@functools.cache
def _torch_function() -> Any:
    import torch

    def like(value: Any, tensor: Any, dtype: Any) -> Any:
        value = torch.as_tensor(value, device=tensor.device)
        return value.to(
            torch.promote_types(dtype, torch.complex64) if value.is_complex() else dtype
        )

    class Bridge(torch.autograd.Function):
        @staticmethod
        def forward(ctx: Any, call: _Call, *inputs: Any) -> tuple[Any, ...]:
            own = [each for each in inputs if torch.is_tensor(each)]
            ctx.call, ctx.inputs = call, inputs
            ctx.save_for_backward(*own)
            dtype = functools.reduce(torch.promote_types, [each.dtype for each in own])
            return tuple(like(output, own[0], dtype) for output in call.outputs)

        @staticmethod
        def backward(ctx: Any, *cotangents: Any) -> tuple[Any, ...]:
            _ = ctx.saved_tensors  # raises if an input has been changed in place
            call, inputs = ctx.call, ctx.inputs
            # Torch's complex cotangents are the conjugates of JAX's and autograd's.
            cotangents = tuple(each.conj().resolve_conj() for each in cotangents)
            found = dict(zip(call.moving, call.gradients(inputs, cotangents), strict=True))
            return None, *(
                like(found[i], each, each.dtype) if i in found else None
                for i, each in enumerate(inputs)
            )

    return Bridge
