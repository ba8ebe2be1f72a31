"""Read a scalar ``torch.distributions`` object as a law.

The object is split into its tensors and a skeleton, so that the tensors are ordinary parameters.
Torch evaluates the log-density and its first derivatives, and JAX calls it on the host. Only
the compiled steps of Torch and autograd run its formulas in JAX instead.
"""

import dataclasses
import functools
import math
import sys
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import tracing
from ..._base.arrays import Real, floats
from ..._base.programs import Uncompilable
from ..._workarounds.families import torch_copy
from . import formulas
from .formulas import Law
from .torch_calls import entrywise, used_by
from .torch_in_jax import in_jax

Path = tuple[int, ...]  # a component of a mixture, then one of that if it is a mixture, and so on

_IN_EVERY_DOMAIN = 0.5  # a point that any scalar transform takes


@dataclasses.dataclass(frozen=True)
class _Slot:
    index: int


@dataclasses.dataclass(frozen=True, eq=False)
class Skeleton:
    """A distribution with a numbered slot in place of each tensor."""

    stripped: Any = dataclasses.field(repr=False)  # Torch cannot print it without its tensors
    batch_shape: tuple[int, ...]
    discrete: bool

    def filled(self, values: Sequence[Any]) -> Any:
        """The distribution with these tensors."""
        return torch_copy(self.stripped, lambda x: values[x.index] if isinstance(x, _Slot) else x)

    def call(self, function: Callable[..., Any], x: jax.Array, *parameters: Any) -> jax.Array:
        """A function of tensors, which gives an entry for each of x."""
        return entrywise(function, self.batch_shape, x, *parameters)


@dataclasses.dataclass(frozen=True, eq=False)
class PinnedSkeleton(Skeleton):
    """One of Torch's own classes, which equals any other that has the same ``outline``."""

    outline: Hashable

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PinnedSkeleton) and self.outline == other.outline

    def __hash__(self) -> int:
        return hash(self.outline)

    def call(self, function: Callable[..., Any], x: jax.Array, *parameters: Any) -> jax.Array:
        if not tracing.is_traced(arrays := (x, *parameters)):
            return super().call(function, *arrays)
        return floats(in_jax(function, [*map(floats, arrays)]))


def pinned(skeleton: Skeleton, parameters: Sequence[Any]) -> tuple[PinnedSkeleton, list[Any]]:
    """The skeleton for compiled code, and its parameters, which now include any plain floats."""
    found = list(parameters)

    def strip(value: Any) -> Any:
        if not isinstance(value, float):
            return value
        found.append(np.float64(value))
        return _Slot(len(found) - 1)

    stripped = torch_copy(skeleton.stripped, strip)
    outline = _outline(stripped)
    return PinnedSkeleton(stripped, skeleton.batch_shape, skeleton.discrete, outline), found


def _outline(value: Any) -> Any:
    """The user's own class could read anything, and so has none."""
    if value is None or isinstance(value, _Slot | int):
        return value
    if isinstance(value, list | tuple):
        return tuple(map(_outline, value))
    if not type(value).__module__.startswith("torch.distributions."):
        raise Uncompilable
    return type(value), tuple((name, _outline(each)) for name, each in vars(value).items())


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


def read(skeleton: Skeleton, parameters: Sequence[Any], path: Path = ()) -> Law:
    """The law of the distribution with these parameters, which are NumPy's or JAX's.

    With a ``path``, it is one component of a mixture, times its weight.
    """
    parameters, batch = [floats(each) for each in parameters], skeleton.batch_shape

    def log(x: Any, *values: Any) -> Any:
        return _log_inside(skeleton.filled(values), x, path)

    def formula(x: jax.Array) -> jax.Array:
        x = jnp.broadcast_to(x, jnp.broadcast_shapes(x.shape, batch))
        return skeleton.call(log, floats(x), *parameters)

    low, high = (_edge(skeleton, parameters, path, side) for side in (0, 1))
    return (formulas.counting if skeleton.discrete else formulas.bounded)(formula, low, high)


def pieces(skeleton: Skeleton, parameters: Sequence[Any]) -> list[Law]:
    """The weighted components of a mixture, if their edges may move; otherwise nothing.

    Such an edge is a jump inside the mixture's support, and sweeps mass as an outer edge does.
    """
    if not tracing.is_traced(parameters) or (paths := _paths(skeleton.stripped)) == [()]:
        return []
    edges = (_edge(skeleton, parameters, paths[0], side) for side in (0, 1))  # all of one family
    moving = any(map(tracing.is_traced, edges))
    return [read(skeleton, parameters, path) for path in paths] if moving else []


def _edge(skeleton: Skeleton, parameters: Sequence[Any], path: Path, side: int) -> Real:
    """The lower or upper bound. It is traced only if it depends on a traced parameter."""
    batch = skeleton.batch_shape

    def edge(_: Any, *values: Any) -> Any:
        return _bounds(skeleton.filled(values), path)[side].broadcast_to(batch)

    if tracing.is_traced(parameters):
        used = used_by(functools.partial(edge, None), parameters)
        parameters = [p if u else np.ones(p.shape) for p, u in zip(parameters, used, strict=True)]
    with tracing.eager_if_known(parameters):
        found = skeleton.call(edge, floats(np.zeros(batch)), *parameters)
    endless = (-math.inf, math.inf)[side]
    return found if tracing.is_traced(found) or (np.asarray(found) != endless).any() else endless


# What follows runs in Torch.


def _inner(source: Any) -> tuple[str, Any]:
    """How a distribution is made of another, if it is, and that other."""
    kind = formulas.formula_owner(source)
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
            raise formulas.unreadable(source, reason, "Write its log-density as a Density.")
        return False
    return _is_discrete(inner)


def _paths(source: Any) -> list[Path]:
    kind, inner = _inner(source)
    rest: list[Path] = [()] if inner is None else _paths(inner)
    if kind != "MixtureSameFamily":
        return rest
    return [(k, *path) for k in range(inner.batch_shape[-1]) for path in rest]


def _bounds(source: Any, path: Path = ()) -> tuple[Any, Any]:
    import torch

    kind, inner = _inner(source)
    if inner is None or type(source).support is not _declared_by(source, kind):
        support = source.support
        circular = -math.pi if kind == "VonMises" else -math.inf
        least, most = (0, 1) if kind == "Bernoulli" else (circular, -circular)
        ends = getattr(support, "lower_bound", least), getattr(support, "upper_bound", most)
        low, high = (torch.as_tensor(end, dtype=torch.float64) for end in ends)
        return low, high
    mixed = kind == "MixtureSameFamily"
    low, high = (end.broadcast_to(inner.batch_shape) for end in _bounds(inner, path[mixed:]))
    if mixed:
        return (low[..., path[0]], high[..., path[0]]) if path else (low.amin(-1), high.amax(-1))
    for transform in _flattened(getattr(source, "transforms", ())):
        first, last = _image(transform, low), _image(transform, high)
        low, high = torch.minimum(first, last), torch.maximum(first, last)
    return low.nan_to_num(-math.inf, math.inf, -math.inf), high.nan_to_num(*[math.inf] * 2)


def _flattened(transforms: Sequence[Any]) -> list[Any]:
    return [
        part
        for each in transforms
        for part in (_flattened(each.parts) if hasattr(each, "parts") else [each])
    ]


def _image(transform: Any, end: Any) -> Any:
    """Where a bound goes. It stays put if it is infinite, or if the transform is singular on it."""
    import torch

    image = transform(end).detach()
    regular = end.isfinite() & transform.log_abs_det_jacobian(end, image).isfinite()
    return torch.where(regular, transform(torch.where(regular, end, _IN_EVERY_DOMAIN)), image)


def _declared_by(source: Any, name: str) -> Any:
    """The ``support`` of an ancestor class. A family such as ``Pareto`` declares a better one."""
    ancestor: Any = next(cls for cls in type(source).__mro__ if cls.__name__ == name)
    return ancestor.support


def _log_inside(source: Any, x: Any, path: Path) -> Any:
    """The log-density within the bounds. Only a mixture can have gaps there."""
    import torch

    kind, inner = _inner(source)
    if kind == "MixtureSameFamily":
        low, high = (end.detach() for end in _bounds(inner, path[1:]))
        x = x[..., None]
        inside = (x >= low) & (x <= high)
        harmless = torch.where((high - low).isfinite(), (low + high) / 2, low + 1)
        harmless = torch.where(harmless.isfinite(), harmless, (high - 1).clamp(max=0))
        harmless = harmless.floor() if _is_discrete(inner) else harmless
        logs = _log_inside(inner, torch.where(inside, x, harmless), path[1:])
        logs = torch.where(inside, logs, -math.inf) + source.mixture_distribution.logits
        return logs[..., path[0]] if path else torch.logsumexp(logs, dim=-1)
    if kind != "TransformedDistribution":
        return source.log_prob(x)
    log_slope = 0
    for transform in reversed(source.transforms):
        y, x = x, transform.inv(x)
        log_slope = log_slope - transform.log_abs_det_jacobian(x, y)
    return _log_inside(inner, x, path) + log_slope
