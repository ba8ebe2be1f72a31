"""Read a scalar ``torch.distributions`` object as a law.

The object is split into its tensors and a skeleton, so that the tensors are ordinary parameters.
Torch evaluates the log-density and its first derivatives, and JAX calls it on the host.
"""

import dataclasses
import functools
import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from .._base import tracing
from .._base.arrays import float_dtype
from .._workarounds.callback import host_callback
from .._workarounds.families import torch_copy
from . import laws
from .laws import Law


@dataclasses.dataclass(frozen=True)
class _Slot:
    index: int


@dataclasses.dataclass(frozen=True, eq=False)
class Skeleton:
    """A distribution with a numbered slot in place of each tensor."""

    stripped: Any
    batch_shape: tuple[int, ...]
    discrete: bool

    def filled(self, values: Sequence[Any]) -> Any:
        """The distribution with these tensors."""
        return torch_copy(self.stripped, lambda x: values[x.index] if isinstance(x, _Slot) else x)


def split(source: Any) -> tuple[Skeleton, list[Any]]:
    """A distribution's skeleton, and its tensors of floats."""
    torch, found = sys.modules["torch"], list[Any]()

    def strip(value: Any) -> Any:
        if not (torch.is_tensor(value) and value.is_floating_point()):
            return value
        found.append(value)
        return _Slot(len(found) - 1)

    skeleton = Skeleton(torch_copy(source, strip), tuple(source.batch_shape), _is_discrete(source))
    return skeleton, found


def read(skeleton: Skeleton, parameters: Sequence[Any]) -> Law:
    """The law of the distribution with these parameters, which are NumPy's or JAX's."""
    parameters = [jnp.asarray(each, float_dtype()) for each in parameters]

    def formula(x: jax.Array) -> jax.Array:
        shape = jnp.broadcast_shapes(x.shape, skeleton.batch_shape)
        return _log_prob(skeleton, jnp.broadcast_to(x, shape).astype(float_dtype()), *parameters)

    def bounds(*values: Any) -> list[Any]:
        ends = _bounds(skeleton.filled(values))
        return [end.broadcast_to(skeleton.batch_shape) for end in ends]

    shapes = [skeleton.batch_shape] * 2
    values = [tracing.known(each) for each in parameters]
    fixed = jax.lax.stop_gradient(parameters) if any(v is None for v in values) else values
    low, high = _on_host(bounds, shapes, *fixed)
    return (laws.counting if skeleton.discrete else laws.bounded)(formula, low, high)


def _on_host(function: Callable[..., Any], shapes: list[Any], *arrays: jax.Array) -> list[Any]:
    """Call a function from float64 tensors to a list of tensors of these shapes."""

    def host(*arrays: Any) -> list[Any]:
        import torch

        with torch.inference_mode(False), torch.enable_grad():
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


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_prob(skeleton: Skeleton, x: jax.Array, *parameters: jax.Array) -> jax.Array:
    def log(x: Any, *values: Any) -> list[Any]:
        return [_log_inside(skeleton.filled(values), x)]

    return _on_host(log, [x.shape], x, *parameters)[0]


@functools.partial(_log_prob.defjvp, symbolic_zeros=True)
def _log_prob_slope(skeleton: Skeleton, primals: Any, tangents: Any) -> tuple[Any, Any]:
    x, batch = primals[0], skeleton.batch_shape
    moving = [i for i, each in enumerate(tangents) if not isinstance(each, SymbolicZero)]
    # Axes that a value shares with the result act entry by entry. Each other entry is a column.
    shared = [x.shape] + [batch if p.shape[: len(batch)] == batch else () for p in primals[1:]]
    widths = {i: primals[i].size // math.prod(shared[i]) for i in moving}

    def slopes(*values: Any) -> list[Any]:
        import torch

        varied = [values[i].requires_grad_() for i in moving]
        log = _log_inside(skeleton.filled(values[1:]), values[0])
        if not log.requires_grad:
            return [log, *(log.new_zeros(*log.shape, widths[i]) for i in moving)]
        # A pull-back is linear in its cotangent, so differentiating it again gives a column.
        cotangent = torch.zeros_like(log, requires_grad=True)
        pulled = torch.autograd.grad(log, varied, cotangent, create_graph=True, allow_unused=True)

        def column(gradient: Any, width: int, index: int) -> Any:
            if gradient is None or not gradient.requires_grad:
                return torch.zeros_like(log)
            total = gradient.reshape(-1, width)[:, index].sum()
            (slope,) = torch.autograd.grad(total, cotangent, retain_graph=True)
            return torch.where(log.isfinite(), slope, 0)

        return [log] + [
            torch.stack([column(gradient, widths[i], k) for k in range(widths[i])], dim=-1)
            for i, gradient in zip(moving, pulled, strict=True)
        ]

    log, *columns = _on_host(slopes, [x.shape, *((*x.shape, widths[i]) for i in moving)], *primals)
    return log, sum(
        (each * tangents[i].reshape(*shared[i], -1)).sum(axis=-1)
        for i, each in zip(moving, columns, strict=True)
    )


# What follows runs on the host, in Torch.


def _inner(source: Any) -> tuple[str, Any]:
    """How a distribution is made of another, if it is, and that other."""
    kind = laws.formula_owner(source)
    if kind == "MixtureSameFamily":
        return kind, source.component_distribution
    return kind, source.base_dist if kind in ("TransformedDistribution", "Independent") else None


def _is_discrete(source: Any) -> bool:
    kind, inner = _inner(source)
    if inner is None:
        return bool(source.support.is_discrete)
    if kind == "TransformedDistribution":
        if _is_discrete(inner) or not all(each.bijective for each in source.transforms):
            reason = "is not a one-to-one transform of a continuous variable"
            raise laws.unreadable(source, reason, "Write its log-density as a Density.")
        return False
    return _is_discrete(inner)


def _bounds(source: Any) -> tuple[Any, Any]:
    import torch

    kind, inner = _inner(source)
    if inner is None or type(source).support is not _declared_by(source, kind):
        support = source.support
        circular = -math.pi if kind == "VonMises" else -math.inf
        least, most = (0, 1) if kind == "Bernoulli" else (circular, -circular)
        ends = getattr(support, "lower_bound", least), getattr(support, "upper_bound", most)
        return torch.as_tensor(ends[0]).double(), torch.as_tensor(ends[1]).double()
    low, high = (end.broadcast_to(inner.batch_shape) for end in _bounds(inner))
    if kind == "MixtureSameFamily":
        return low.amin(dim=-1), high.amax(dim=-1)
    for transform in getattr(source, "transforms", ()):
        first, last = transform(low), transform(high)
        low, high = torch.minimum(first, last), torch.maximum(first, last)
    return low.nan_to_num(-math.inf, math.inf, -math.inf), high.nan_to_num(*[math.inf] * 2)


def _declared_by(source: Any, name: str) -> Any:
    """The ``support`` of an ancestor class. A family such as ``Pareto`` declares a better one."""
    ancestor: Any = next(cls for cls in type(source).__mro__ if cls.__name__ == name)
    return ancestor.support


def _log_inside(source: Any, x: Any) -> Any:
    """The log-density within the bounds. Only a mixture can have gaps there."""
    import torch

    kind, inner = _inner(source)
    if kind == "MixtureSameFamily":
        low, high = (end.detach() for end in _bounds(inner))
        x = x[..., None]
        inside = (x >= low) & (x <= high)
        harmless = torch.where((high - low).isfinite(), (low + high) / 2, low + 1)
        harmless = torch.where(harmless.isfinite(), harmless, (high - 1).clamp(max=0))
        harmless = harmless.floor() if _is_discrete(inner) else harmless
        logs = torch.where(inside, _log_inside(inner, torch.where(inside, x, harmless)), -math.inf)
        return torch.logsumexp(logs + source.mixture_distribution.logits, dim=-1)
    if kind != "TransformedDistribution":
        return source.log_prob(x)
    log_slope = 0
    for transform in reversed(source.transforms):
        y, x = x, transform.inv(x)
        log_slope = log_slope - transform.log_abs_det_jacobian(x, y)
    return _log_inside(inner, x) + log_slope
