"""One interface to the scalar distributions of NumPyro, Distrax, Torch and SciPy."""

import abc
import contextlib
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np

from ..._base import checks
from ..._base.programs import Uncompilable
from ..._workarounds.methods import PlainMethods
from . import circles, from_distrax, from_numpyro, from_scipy, from_torch, scipy_discrete
from .formulas import Formula, Law, Values


@contextlib.contextmanager
def promoting() -> Iterator[None]:
    """Other libraries rely on JAX's default promotion, whatever the user has set."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def ancestry(value: Any, attribute: str) -> set[str]:
    """The names, or the top-level modules, of a value's classes."""
    return {getattr(cls, attribute).partition(".")[0] for cls in type(value).__mro__}


class Library(PlainMethods):
    """One library's way to answer a few questions. Points come with the batch axis last."""

    @abc.abstractmethod
    def is_discrete(self) -> bool: ...

    @abc.abstractmethod
    def batch_shape(self) -> tuple[int, ...]: ...

    @abc.abstractmethod
    def log_prob(self, x: jax.Array) -> jax.Array: ...

    @abc.abstractmethod
    def support(self) -> tuple[Any, Any]: ...

    def pinned(self) -> "Library":
        """A copy whose structure says all that it does."""
        raise Uncompilable

    def cdf(self) -> Formula | None:
        return None

    def pieces(self) -> list[Law]:
        """Laws whose densities add up to this one, if it has jumps that move inside its support."""
        return []

    @abc.abstractmethod
    def circle(self) -> circles.Circle | None:
        """The turn on which it describes an angle, if it does."""

    @abc.abstractmethod
    def values(self) -> Values | None:
        """Those of a discrete distribution, unless they are the integers."""


class Readable(Library):
    """A distribution that can be read as a law."""

    @abc.abstractmethod
    def law(self) -> Law: ...

    @abc.abstractmethod
    def original(self) -> Any:
        """The library's object, which may have placeholders for its parameters."""

    def circle(self) -> circles.Circle | None:
        if not circles.is_circular(self.original()):
            return None
        with promoting():
            low, high = self.support()
            return circles.Circle(low, high - low)

    def values(self) -> Values | None:
        return self.law().values

    def is_discrete(self) -> bool:
        with promoting():
            return self.law().discrete

    def support(self) -> tuple[Any, Any]:
        law = self.law()
        return law.low, law.high

    def cdf(self) -> Formula | None:
        return self.law().cdf

    def log_prob(self, x: jax.Array) -> jax.Array:
        return self.law().log(x)


class Wrapped(Readable):
    """One that is written in JAX, and is kept as it is."""

    wrapped: Any

    def original(self) -> Any:
        return self.wrapped

    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.wrapped.batch_shape)


class NumPyro(Wrapped):
    def law(self) -> Law:
        return from_numpyro.read(self.wrapped)


class Distrax(Wrapped):
    def law(self) -> Law:
        return from_distrax.read(self.wrapped)


class Torch(Readable):
    parameters: tuple[Any, ...]
    skeleton: from_torch.Skeleton = eqx.field(static=True)

    def __init__(self, wrapped: Any) -> None:
        self.skeleton, found = from_torch.split(wrapped)
        self.parameters = tuple(checks.real("distribution", each, ndims=None) for each in found)

    def pinned(self) -> "Torch":
        skeleton, parameters = from_torch.pinned(self.skeleton, self.parameters)
        copy = object.__new__(Torch)
        vars(copy).update(parameters=tuple(parameters), skeleton=skeleton)
        return copy

    def original(self) -> Any:
        return self.skeleton.stripped

    def is_discrete(self) -> bool:
        return self.skeleton.discrete

    def batch_shape(self) -> tuple[int, ...]:
        return self.skeleton.batch_shape

    def law(self) -> Law:
        return from_torch.read(self.skeleton, self.parameters)

    def pieces(self) -> list[Law]:
        return from_torch.pieces(self.skeleton, self.parameters)


class SciPy(Library):
    wrapped: Any = eqx.field(static=True)

    def is_discrete(self) -> bool:
        family = getattr(self.wrapped, "dist", self.wrapped)
        return bool({"rv_discrete", "DiscreteDistribution"} & ancestry(family, "__name__"))

    def batch_shape(self) -> tuple[int, ...]:
        low = np.asarray(self.wrapped.support()[0], dtype=float)
        if np.isnan(low).any():
            raise ValueError(
                "distribution must have valid parameters, but SciPy finds no support for it. "
                "Check that its scale is positive and that no parameter is NaN."
            )
        return low.shape

    def support(self) -> tuple[Any, Any]:
        return self.wrapped.support()

    def circle(self) -> circles.Circle | None:
        return circles.scipy_circle(self.wrapped) if hasattr(self.wrapped, "dist") else None

    def values(self) -> Values | None:
        law = scipy_discrete.read(self.wrapped)
        return law and law.values

    def log_prob(self, x: jax.Array) -> jax.Array:
        if self.is_discrete() and (law := scipy_discrete.read(self.wrapped)):
            return law.log(x)
        method = self.wrapped.logpmf if self.is_discrete() else self.wrapped.logpdf
        return from_scipy.call(method, np.broadcast_shapes(x.shape, self.batch_shape()), x)
