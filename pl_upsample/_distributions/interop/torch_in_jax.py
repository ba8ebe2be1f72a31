"""Run the formulas of ``torch.distributions`` on JAX's values, so that they can be compiled.

A stand-in for a tensor answers each of Torch's operations with JAX's. It has no data that Torch
could read, so an operation or an option that is not listed here raises.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special

_SOFTPLUS_IS_LINEAR = 20  # beyond this, in Torch


def _clamp(x: Any, min: Any = -np.inf, max: Any = np.inf) -> Any:
    return jnp.where(x < min, min, jnp.where(x > max, max, x))  # the whole slope on either bound


def _cross_entropy(x: Any, y: Any, *, reduction: str, **options: Any) -> Any:
    if reduction != "none" or any(each is not None for each in options.values()):
        raise NotImplementedError
    return (1 - y) * x - jax.nn.log_sigmoid(x)


def _reduction(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x, dim, keepdim=False: function(x, axis=dim, keepdims=keepdim)


def _cast(x: Any, dtype: Any, device: Any = None) -> Any:
    return jnp.asarray(x, str(dtype).removeprefix("torch."))


_ARITHMETIC = {name: getattr(operator, name) for name in ("add", "sub", "mul", "truediv", "pow")}
_OPERATORS = {
    **_ARITHMETIC,
    **{f"r{name}": lambda x, y, f=f: f(y, x) for name, f in _ARITHMETIC.items()},
    **{name: getattr(operator, f"__{name}__") for name in ("neg", "invert", "and", "or")},
    **{name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne", "getitem")},
}
_SAME_IN_JAX = (
    *("exp", "expm1", "log", "log1p", "sqrt", "cos", "tanh", "atanh", "floor", "isfinite"),
    *("isclose", "where", "minimum", "maximum", "stack", "broadcast_to", "squeeze"),
    *("ones_like", "full_like"),
)
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **_OPERATORS,
    **{name: getattr(jnp, name) for name in _SAME_IN_JAX},
    **{name: _reduction(getattr(jnp, name)) for name in ("sum", "amin", "amax")},
    "abs": lambda x: x * jnp.sign(x),  # with no slope at zero
    "as_tensor": _cast,
    "binary_cross_entropy_with_logits": _cross_entropy,
    "broadcast_tensors": jnp.broadcast_arrays,
    "clamp": _clamp,
    "detach": jax.lax.stop_gradient,
    "div": operator.truediv,
    "expand": jnp.broadcast_to,
    "gather": lambda x, dim, index: jnp.take_along_axis(x, index, dim),
    "lgamma": special.gammaln,
    "log_sigmoid": jax.nn.log_sigmoid,
    "logsumexp": _reduction(special.logsumexp),
    "long": lambda x: x.astype(int),
    "masked_fill": lambda x, mask, value: jnp.where(mask, value, x),
    "nan_to_num": lambda x, nan, posinf, neginf=None: jnp.select(
        [jnp.isnan(x), x == np.inf, x == -np.inf],
        [nan, posinf, jnp.finfo(x.dtype).min if neginf is None else neginf],
        x,
    ),
    "sigmoid": jax.nn.sigmoid,
    "softplus": lambda x: jnp.where(x > _SOFTPLUS_IS_LINEAR, x, jax.nn.softplus(x)),
    "type_as": lambda x, other: x.astype(other.dtype),
    "unsqueeze": jnp.expand_dims,
    "xlogy": special.xlogy,
}


def in_jax(function: Callable[..., Any], arrays: Sequence[jax.Array]) -> jax.Array:
    """A function of tensors, for JAX's arrays. An infinite entry of its result has no slope."""
    with _mode()():
        result = _array(function(*map(_StandIn, arrays)))
    return jnp.where(jnp.isfinite(result), result, jax.lax.stop_gradient(result))


def _array(value: Any) -> Any:
    if isinstance(value, _StandIn):
        return value.array
    return value.detach().numpy() if hasattr(value, "detach") else value


def _operate(name: str, *arguments: Any, **options: Any) -> Any:
    arguments, options = jax.tree.map(_array, (arguments, options))
    return jax.tree.map(_StandIn, _OPERATIONS[name](*arguments, **options))


@functools.cache
def _mode() -> Any:
    """Unlike a tensor's own hook, a mode also sees ``torch.as_tensor``."""
    import torch

    class InJax(torch.overrides.TorchFunctionMode):
        def __torch_function__(
            self, func: Any, types: Any, args: Any = (), kwargs: Any = None
        ) -> Any:
            if any(isinstance(each, _StandIn) for each in jax.tree.leaves((args, kwargs))):
                return _operate(func.__name__.strip("_"), *args, **(kwargs or {}))
            return func(*args, **(kwargs or {}))

    return InJax


class _StandIn:
    device = "cpu"

    def __init__(self, array: jax.Array) -> None:
        self.array, self.shape = array, array.shape

    @property
    def dtype(self) -> Any:
        import torch

        return getattr(torch, self.array.dtype.name)

    @classmethod
    def __torch_function__(cls, *_: Any, **__: Any) -> Any:
        """Torch lets an object with this method pass for a tensor. The mode answers first."""
        return NotImplemented

    def __getattr__(self, name: str) -> Any:
        if name not in _OPERATIONS:
            raise AttributeError(name)
        return functools.partial(_operate, name, self)

    def __bool__(self) -> bool:
        return bool(self.array)


for _name in _OPERATORS:
    setattr(_StandIn, f"__{_name}__", lambda self, *rest, name=_name: _operate(name, self, *rest))
