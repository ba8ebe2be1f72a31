"""NumPyro, Distrax, Torch and SciPy distributions, recognised without importing those libraries."""

import abc
import contextlib
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._base import checks, tracing
from .._base.arrays import floats
from .._workarounds.precision import exact_callback
from . import from_distrax, from_numpyro, from_torch
from .base import Distribution, common_batch
from .discrete import Discrete
from .general import FromLogDensity
from .laws import Law


@contextlib.contextmanager
def _promoting() -> Iterator[None]:
    """Other libraries rely on JAX's default promotion, whatever the user has set."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


class _Source(eqx.Module):
    """One library's way to answer three questions. Points come with the batch axis last."""

    @abc.abstractmethod
    def is_discrete(self) -> bool: ...

    @abc.abstractmethod
    def batch_shape(self) -> tuple[int, ...]: ...

    @abc.abstractmethod
    def log_prob(self, x: jax.Array) -> jax.Array: ...


class _Written(_Source):
    """A distribution that is written in JAX, and can be read as a law."""

    wrapped: Any

    @abc.abstractmethod
    def law(self) -> Law: ...

    def is_discrete(self) -> bool:
        with _promoting():
            return self.law().discrete

    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.wrapped.batch_shape)

    def log_prob(self, x: jax.Array) -> jax.Array:
        return self.law().log(x)


class _NumPyro(_Written):
    def law(self) -> Law:
        return from_numpyro.read(self.wrapped)


class _Distrax(_Written):
    def law(self) -> Law:
        return from_distrax.read(self.wrapped)


class _Torch(_Source):
    parameters: tuple[Any, ...]
    skeleton: from_torch.Skeleton = eqx.field(static=True)

    def __init__(self, wrapped: Any) -> None:
        self.skeleton, found = from_torch.split(wrapped)
        self.parameters = tuple(checks.real("distribution", each, ndims=None) for each in found)

    def is_discrete(self) -> bool:
        return self.skeleton.discrete

    def batch_shape(self) -> tuple[int, ...]:
        return self.skeleton.batch_shape

    def log_prob(self, x: jax.Array) -> jax.Array:
        return from_torch.read(self.skeleton, self.parameters).log(x)


class _SciPy(_Source):
    wrapped: Any = eqx.field(static=True)

    def is_discrete(self) -> bool:
        family = getattr(self.wrapped, "dist", self.wrapped)
        return bool({"rv_discrete", "DiscreteDistribution"} & _ancestry(family, "__name__"))

    def batch_shape(self) -> tuple[int, ...]:
        low = np.asarray(self.wrapped.support()[0], dtype=float)
        if np.isnan(low).any():
            raise ValueError(
                "distribution must have valid parameters, but SciPy finds no support for it. "
                "Check that its scale is positive and that no parameter is NaN."
            )
        return low.shape

    def log_prob(self, x: jax.Array) -> jax.Array:
        method = self.wrapped.logpmf if self.is_discrete() else self.wrapped.logpdf
        shape, dtype = np.broadcast_shapes(x.shape, self.batch_shape()), x.dtype

        def on_host(points: Any) -> Any:
            with np.errstate(all="ignore"):
                return np.asarray(method(np.asarray(points, dtype=float)), dtype=dtype)

        @jax.custom_jvp
        def traced(points: jax.Array) -> jax.Array:
            result = jax.ShapeDtypeStruct(shape, dtype)
            return exact_callback(on_host, result, points)

        @traced.defjvp
        def refuse(*_: Any) -> Any:
            raise TypeError(
                "a SciPy distribution has no derivative, so the grid cannot be differentiated. "
                "Use a built-in family, Density, NumPyro or Distrax."
            )

        return traced(x) if tracing.is_traced(x) else jnp.asarray(on_host(x))


class _Foreign(Distribution):
    source: _Source

    @property
    def _is_built_in(self) -> bool:
        return False

    def _batch_shape(self) -> tuple[int, ...]:
        return common_batch({"distribution": self.source.batch_shape()})

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        with _promoting():
            return floats(self.source.log_prob(x.T)).T


class _ForeignContinuous(_Foreign, FromLogDensity):
    pass


class _ForeignDiscrete(_Foreign, Discrete):
    pass


def _ancestry(value: Any, attribute: str) -> set[str]:
    return {getattr(cls, attribute).partition(".")[0] for cls in type(value).__mro__}


def _is_torchs(value: Any) -> bool:
    return "torch" in _ancestry(value, "__module__") and hasattr(value, "log_prob")


def with_tensors_exposed(value: Any) -> Any:
    """Adapt Torch's distributions, alone or in a tuple, as only then are their tensors leaves."""
    if isinstance(value, tuple | list) and any(map(_is_torchs, value)):
        return tuple(map(as_distribution, value))
    return as_distribution(value) if _is_torchs(value) else value


def as_distribution(value: Any, name: str = "distribution") -> Distribution:
    """``value`` itself if it is one of ours, or an adapter around another library's."""
    if isinstance(value, Distribution):
        return value
    libraries = _ancestry(value, "__module__")
    source: _Source
    if "numpyro" in libraries and hasattr(value, "log_prob"):
        source = _NumPyro(value)
    elif "distrax" in libraries and hasattr(value, "log_prob"):
        source = _Distrax(value)
    elif _is_torchs(value):
        source = _Torch(value)
    elif "scipy" in libraries and hasattr(value, "support") and not getattr(value, "numargs", 0):
        source = _SciPy(value)
    else:
        raise TypeError(
            f"{name} must be a pl_upsample, NumPyro, Distrax, Torch or frozen SciPy distribution "
            f"of one variable, but is {value!r}. Wrap a function in Density; for a table of "
            "values, use angles_from_probabilities."
        )
    if getattr(value, "event_shape", ()):
        raise ValueError(
            f"{name} must describe one variable, but has event shape {value.event_shape}. "
            "For several variables, wrap its log_prob in Density."
        )
    return _ForeignDiscrete(source) if source.is_discrete() else _ForeignContinuous(source)
