"""Recognise NumPyro, Distrax, Torch and SciPy distributions, without importing those libraries."""

import contextlib
import functools
from typing import Any

import numpy as np

from ..._base import checks
from ..._workarounds.dynamo import uncompiled
from ..base import Distribution
from ..families.joint import MultivariateNormal, MultivariateT
from ..families.location_scale import Normal, StudentT
from . import from_distrax, from_numpyro, from_scipy
from .foreign import ForeignContinuous, ForeignDiscrete, ForeignJoint, SciPyJoint
from .libraries import Distrax, Library, NumPyro, SciPy, Torch, Wrapped, ancestry

_NEARLY_NORMAL = 1e4  # degrees of freedom, past which two log-gammas cancel


def wrapped_by(distribution: Any) -> Any:
    """The NumPyro or Distrax distribution that an adapter holds, or None."""
    holder = getattr(distribution, "source", distribution)
    return holder.wrapped if isinstance(holder, Wrapped | ForeignJoint) else None


def _is_torchs(value: Any) -> bool:
    return "torch" in ancestry(value, "__module__") and hasattr(value, "log_prob")


def entries_of(value: Any, count: int | None = None) -> tuple[Any, ...] | None:
    """The entries of a tuple of distributions, one for each of ``count`` grids if that is given.

    Distrax's ``Joint`` of a sequence stands for such a tuple. Anything else gives None.
    """
    entries = value.distributions if type(value).__name__ == "Joint" else value
    if not isinstance(entries, tuple | list):
        return None
    if count not in (None, len(entries)):
        raise ValueError(
            f"distribution must have one entry for each of the {count} grids, but has "
            f"{len(entries)}. Pass a distribution for each variable."
        )
    return tuple(entries)


@uncompiled
def as_distribution(value: Any, name: str = "distribution") -> Distribution:
    """``value`` itself if it is one of ours, or an adapter around another library's."""
    if isinstance(value, Distribution):
        return value
    libraries = ancestry(value, "__module__")
    if "pl_upsample" in libraries and type(value).__name__ == "Conditional":
        raise TypeError(
            f"{name} must not be a Conditional here. Put it in a tuple after its parents, with a "
            "tuple of grids that you choose. fit can choose them from data."
        )
    source: Library
    if "scipy" in libraries and (several := _from_scipy_of_several(value)) is not None:
        return several
    if "numpyro" in libraries and hasattr(value, "log_prob"):
        source = NumPyro(value)
    elif "distrax" in libraries and hasattr(value, "log_prob"):
        source = Distrax(value)
    elif _is_torchs(value):
        source = Torch(value)
    elif "scipy" in libraries and hasattr(value, "support") and not getattr(value, "numargs", 0):
        checks.unmasked(name, [*getattr(value, "args", ()), *getattr(value, "kwds", {}).values()])
        source = SciPy(value)
    else:
        raise TypeError(
            f"{name} must be a pl_upsample, NumPyro, Distrax, Torch or frozen SciPy distribution, "
            f"but is {value!r}. Wrap a function in Density; for a table of values, use "
            "angles_from_probabilities."
        )
    if not (shape := getattr(value, "event_shape", ())):
        return ForeignDiscrete(source) if source.is_discrete() else ForeignContinuous(source)
    vector = isinstance(shape, tuple) and len(shape) == 1 and shape[0] > 0
    if not (vector and isinstance(source, Wrapped) and not value.batch_shape):
        raise ValueError(
            f"{name} must describe one variable, or be NumPyro's or Distrax's and describe one "
            f"vector, but has event shape {shape} and batch shape {value.batch_shape}. Write its "
            "log-density as a Density, and use jax.vmap for a batch."
        )
    reader = from_numpyro if isinstance(source, NumPyro) else from_distrax
    return ForeignJoint(shape[0], value, reader.read_joint)


def _from_scipy_of_several(value: Any) -> Distribution | None:
    """SciPy's classes for vectors, which describe one variable when a vector has one entry."""
    match type(value).__name__:
        case "multivariate_normal_frozen" if value.dim > 1:
            return MultivariateNormal(value.mean, value.cov)
        case "multivariate_normal_frozen":
            return Normal(value.mean.item(), np.sqrt(value.cov).item())
        case "multivariate_t_frozen" if value.dim > 1:
            if value.df < _NEARLY_NORMAL:
                with contextlib.suppress(ValueError):  # a shape matrix that is almost singular
                    normal = MultivariateNormal(value.loc, value.shape)
                    return MultivariateT(value.dim, float(value.df), normal)
            return SciPyJoint(value.dim, value.logpdf)
        case "multivariate_t_frozen":
            return StudentT(value.df, value.loc.item(), np.sqrt(value.shape).item())
    if "gaussian_kde" not in ancestry(value, "__name__"):
        return None
    if value.d > 1:
        return SciPyJoint(value.d, functools.partial(from_scipy.kde_log_pdf, value))
    return ForeignContinuous(SciPy(from_scipy.ScalarKde(value)))
