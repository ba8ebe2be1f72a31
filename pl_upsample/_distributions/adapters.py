"""NumPyro, Distrax, Torch and SciPy distributions, recognised without importing those libraries."""

import abc
import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._base import checks, tracing
from .._base.arrays import floats
from . import from_distrax, from_numpyro, from_scipy, from_torch
from .base import Distribution, Masses, common_batch, masked_log
from .continuous import Normal, StudentT
from .discrete import Discrete
from .general import FromLogDensity
from .joint import JointFromLogDensity, MultivariateNormal
from .laws import Formula, Law

_CDF_DIGITS = 0.65  # the share of a float's digits to which another library's CDF is trusted


@contextlib.contextmanager
def _promoting() -> Iterator[None]:
    """Other libraries rely on JAX's default promotion, whatever the user has set."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


class _Source(eqx.Module):
    """One library's way to answer a few questions. Points come with the batch axis last."""

    @abc.abstractmethod
    def is_discrete(self) -> bool: ...

    @abc.abstractmethod
    def batch_shape(self) -> tuple[int, ...]: ...

    @abc.abstractmethod
    def log_prob(self, x: jax.Array) -> jax.Array: ...

    @abc.abstractmethod
    def support(self) -> tuple[Any, Any]: ...

    def cdf(self) -> Formula | None:
        return None


class _Written(_Source):
    """A distribution that can be read as a law."""

    @abc.abstractmethod
    def law(self) -> Law: ...

    def is_discrete(self) -> bool:
        with _promoting():
            return self.law().discrete

    def support(self) -> tuple[Any, Any]:
        law = self.law()
        return law.low, law.high

    def cdf(self) -> Formula | None:
        return self.law().cdf

    def log_prob(self, x: jax.Array) -> jax.Array:
        return self.law().log(x)


class _Wrapped(_Written):
    """One that is written in JAX, and is kept as it is."""

    wrapped: Any

    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.wrapped.batch_shape)


class _NumPyro(_Wrapped):
    def law(self) -> Law:
        return from_numpyro.read(self.wrapped)


class _Distrax(_Wrapped):
    def law(self) -> Law:
        return from_distrax.read(self.wrapped)


class _Torch(_Written):
    parameters: tuple[Any, ...]
    skeleton: from_torch.Skeleton = eqx.field(static=True)

    def __init__(self, wrapped: Any) -> None:
        self.skeleton, found = from_torch.split(wrapped)
        self.parameters = tuple(checks.real("distribution", each, ndims=None) for each in found)

    def is_discrete(self) -> bool:
        return self.skeleton.discrete

    def batch_shape(self) -> tuple[int, ...]:
        return self.skeleton.batch_shape

    def law(self) -> Law:
        return from_torch.read(self.skeleton, self.parameters)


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

    def support(self) -> tuple[Any, Any]:
        return self.wrapped.support()

    def log_prob(self, x: jax.Array) -> jax.Array:
        method = self.wrapped.logpmf if self.is_discrete() else self.wrapped.logpdf
        return from_scipy.call(method, np.broadcast_shapes(x.shape, self.batch_shape()), x)


class _Foreign(Distribution):
    source: _Source

    @property
    def _is_built_in(self) -> bool:
        return False

    def _batch_shape(self) -> tuple[int, ...]:
        return common_batch({"distribution": self.source.batch_shape()})

    def _support(self) -> tuple[Any, Any]:
        with _promoting():
            return self.source.support()

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        with _promoting():
            return floats(self.source.log_prob(x.T)).T


class _ForeignContinuous(_Foreign, FromLogDensity):
    def _masses(self, low: jax.Array, high: jax.Array) -> Masses:
        if isinstance(self.source, _SciPy):
            shape = np.broadcast_shapes(low.T.shape, self._batch_shape())
            by_cdf = functools.partial(from_scipy.log_masses, self.source.wrapped)
            return Masses(from_scipy.call(by_cdf, shape, low.T, high.T).T)
        masses = super()._masses(low, high)
        with _promoting():
            frozen = jax.tree.map(_without_gradient, self.source).cdf()
            if frozen is None:
                return masses
            # These CDFs have no derivative in a shape parameter, and no digits in the upper tail.
            # So they only overrule the quadrature where it has missed something.
            exact = floats(
                jnp.subtract(*(frozen(end.T) for end in jax.lax.stop_gradient((high, low))))
            ).T
        log = jax.lax.stop_gradient(masses.log)
        missed = abs(exact - jnp.exp(log)) > jnp.finfo(log.dtype).eps ** _CDF_DIGITS
        slope = jnp.where(log > -jnp.inf, masses.log, 0) - jnp.where(log > -jnp.inf, log, 0)
        mended = masked_log(jnp.maximum(jax.lax.stop_gradient(exact), 0)) + slope
        error = masses.log_error if tracing.is_traced(masses.log) else -np.inf
        return Masses(jnp.where(missed, mended, masses.log), error)


class _ForeignJoint(JointFromLogDensity):
    """NumPyro's or Distrax's distribution of a vector."""

    wrapped: Any
    read: Callable[[Any], Formula] = eqx.field(static=True)

    def _batch_shape(self) -> tuple[int, ...]:
        return ()

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        with _promoting():
            return floats(self.read(self.wrapped)(x[0]))[None]


class _SciPyJoint(JointFromLogDensity):
    """``log_pdf`` takes a NumPy array with a row for each point."""

    log_pdf: Callable[[Any], Any] = eqx.field(static=True)

    def _batch_shape(self) -> tuple[int, ...]:
        return ()

    def _log_pdf(self, x: jax.Array) -> jax.Array:
        return from_scipy.call(self.log_pdf, x.shape[1:2], x[0])[None]


class _ForeignDiscrete(_Foreign, Discrete):
    pass


def _without_gradient(leaf: Any) -> Any:
    return jax.lax.stop_gradient(leaf) if tracing.is_traced(leaf) else leaf


def _ancestry(value: Any, attribute: str) -> set[str]:
    return {getattr(cls, attribute).partition(".")[0] for cls in type(value).__mro__}


def wrapped_by(distribution: Any) -> Any:
    """The NumPyro or Distrax distribution that an adapter holds, or None."""
    holder = getattr(distribution, "source", distribution)
    return holder.wrapped if isinstance(holder, _Wrapped | _ForeignJoint) else None


def _is_torchs(value: Any) -> bool:
    return "torch" in _ancestry(value, "__module__") and hasattr(value, "log_prob")


def with_tensors_exposed(value: Any) -> Any:
    """Adapt Torch's distributions, alone or in a tuple, as only then are their tensors leaves.

    Distrax's ``Joint`` of a sequence becomes the tuple that it stands for.
    """
    if type(value).__name__ == "Joint" and isinstance(value.distributions, tuple | list):
        return tuple(value.distributions)
    if isinstance(value, tuple | list) and any(map(_is_torchs, value)):
        return tuple(map(as_distribution, value))
    return as_distribution(value) if _is_torchs(value) else value


def as_distribution(value: Any, name: str = "distribution") -> Distribution:
    """``value`` itself if it is one of ours, or an adapter around another library's."""
    if isinstance(value, Distribution):
        return value
    libraries = _ancestry(value, "__module__")
    source: _Source
    if "scipy" in libraries and (several := _from_scipy_of_several(value)) is not None:
        return several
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
            f"{name} must be a pl_upsample, NumPyro, Distrax, Torch or frozen SciPy distribution, "
            f"but is {value!r}. Wrap a function in Density; for a table of "
            "values, use angles_from_probabilities."
        )
    if not (shape := getattr(value, "event_shape", ())):
        return _ForeignDiscrete(source) if source.is_discrete() else _ForeignContinuous(source)
    vector = isinstance(shape, tuple) and len(shape) == 1 and shape[0] > 0
    if not (vector and isinstance(source, _Wrapped) and not value.batch_shape):
        raise ValueError(
            f"{name} must describe one variable, or be NumPyro's or Distrax's and describe one "
            f"vector, but has event shape {shape} and batch shape {value.batch_shape}. Write its "
            "log-density as a Density, and use jax.vmap for a batch."
        )
    reader = from_numpyro if isinstance(source, _NumPyro) else from_distrax
    return _ForeignJoint(shape[0], value, reader.read_joint)


def _from_scipy_of_several(value: Any) -> Distribution | None:
    """SciPy's classes for vectors, which describe one variable when a vector has one entry."""
    match type(value).__name__:
        case "multivariate_normal_frozen" if value.dim > 1:
            return MultivariateNormal(value.mean, value.cov)
        case "multivariate_normal_frozen":
            return Normal(value.mean.item(), np.sqrt(value.cov).item())
        case "multivariate_t_frozen" if value.dim > 1:
            return _SciPyJoint(value.dim, value.logpdf)
        case "multivariate_t_frozen":
            return StudentT(value.df, value.loc.item(), np.sqrt(value.shape).item())
    if "gaussian_kde" not in _ancestry(value, "__name__"):
        return None
    if value.d > 1:
        return _SciPyJoint(value.d, functools.partial(from_scipy.kde_log_pdf, value))
    return _ForeignContinuous(_SciPy(from_scipy.ScalarKde(value)))
