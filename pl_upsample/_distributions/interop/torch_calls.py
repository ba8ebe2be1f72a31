"""Call a Torch function from JAX, on the host, with its first derivatives."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from ..._base import tracing
from ..._base.arrays import float_dtype
from ..._workarounds import functorch
from ..._workarounds.callback import host_callback

Shape = tuple[int, ...]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def entrywise(
    function: Callable[..., Any], batch: Shape, x: jax.Array, *parameters: jax.Array
) -> jax.Array:
    """``function`` of tensors, which gives an entry for each of x. An infinite one has no slope.

    The last axes of x are the ``batch``. A parameter that starts with them acts row by row.
    """
    return _on_host(lambda *values: [function(*values)], [x.shape], x, *parameters)[0]


@functools.partial(entrywise.defjvp, symbolic_zeros=True)
def _slope(function: Any, batch: Shape, primals: Any, tangents: Any) -> tuple[Any, Any]:
    x = primals[0]
    moving = [i for i, each in enumerate(tangents) if not isinstance(each, SymbolicZero)]
    # Axes that a value shares with the result act entry by entry. Each other entry is a column.
    shared = [x.shape] + [batch if p.shape[: len(batch)] == batch else () for p in primals[1:]]
    widths = {i: primals[i].size // math.prod(shared[i]) for i in moving}

    def slopes(*values: Any) -> list[Any]:
        import torch

        varied = [values[i].requires_grad_() for i in moving]
        result = function(*values)
        if not result.requires_grad:
            return [result, *(result.new_zeros(*result.shape, widths[i]) for i in moving)]
        # A pull-back is linear in its cotangent, so differentiating it again gives a column.
        cotangent = torch.zeros_like(result, requires_grad=True)
        pulled = torch.autograd.grad(
            result, varied, cotangent, create_graph=True, allow_unused=True
        )

        def column(gradient: Any, width: int, index: int) -> Any:
            if gradient is None or not gradient.requires_grad:
                return torch.zeros_like(result)
            total = gradient.reshape(-1, width)[:, index].sum()
            (slope,) = torch.autograd.grad(total, cotangent, retain_graph=True)
            return torch.where(result.isfinite(), slope, 0)

        return [result] + [
            torch.stack([column(gradient, widths[i], k) for k in range(widths[i])], dim=-1)
            for i, gradient in zip(moving, pulled, strict=True)
        ]

    result, *columns = _on_host(
        slopes, [x.shape, *((*x.shape, widths[i]) for i in moving)], *primals
    )
    return result, sum(
        (each * tangents[i].reshape(*shared[i], -1)).sum(axis=-1)
        for i, each in zip(moving, columns, strict=True)
    )


def used_by(function: Callable[..., Any], arrays: Sequence[jax.Array]) -> list[bool]:
    """Which arrays the result of a function of tensors depends on, whatever their values are."""
    import torch

    with _recording():
        ones = [torch.ones(each.shape, dtype=torch.float64, requires_grad=True) for each in arrays]
        total = function(*ones).sum()
        if not total.requires_grad:
            return [False] * len(arrays)
        return [each is not None for each in torch.autograd.grad(total, ones, allow_unused=True)]


@contextlib.contextmanager
def _recording() -> Iterator[None]:
    """Plain tensors that record gradients, whatever mode the caller has put Torch in."""
    import torch

    with functorch.untransformed(), torch.inference_mode(False), torch.enable_grad():
        yield


def _on_host(function: Callable[..., Any], shapes: list[Any], *arrays: jax.Array) -> list[Any]:
    """Call a function from float64 tensors to a list of tensors of these shapes."""

    def host(*arrays: Any) -> list[Any]:
        import torch

        with _recording():
            results = function(*(torch.tensor(np.array(each, dtype=float)) for each in arrays))
            return [each.detach().numpy() for each in results]

    if not tracing.is_traced(arrays):
        return [jnp.asarray(each, float_dtype()) for each in host(*arrays)]

    @jax.custom_jvp
    def traced(*arrays: jax.Array) -> list[Any]:
        results = [jax.ShapeDtypeStruct(shape, float_dtype()) for shape in shapes]
        return host_callback(host, results, *arrays)

    @traced.defjvp
    def refuse(*_: Any) -> Any:
        raise ValueError(
            "a torch.distributions object has first derivatives only. For higher ones, use a "
            "built-in family or Density, with the same tensors."
        )

    return traced(*arrays)
