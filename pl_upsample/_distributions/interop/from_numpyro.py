"""Read a scalar NumPyro distribution as a law."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import tracing
from ..._workarounds import families
from ..._workarounds.families import numpyro_kind, numpyro_mask, numpyro_unvalidated
from . import formulas
from .formulas import Law

_CENSORED = "is the likelihood of censored data"


def read(source: Any) -> Law:
    """The law of ``source``, which is taken apart if it is made of other distributions."""
    match formulas.formula_owner(source):
        case "TransformedDistribution":
            return _transformed(source)
        case "FoldedDistribution":
            return formulas.folded(read(source.base_dist))
        case "ExpandedDistribution" | "Independent":
            return _expanded(read(source.base_dist), source.batch_shape)
        case "MaskedDistribution":
            return _unwrapped(source, numpyro_mask(source), True, "is masked out")
        case "LeftCensoredDistribution" | "RightCensoredDistribution":
            return _unwrapped(source, source.censored, False, _CENSORED)
        case "IntervalCensoredDistribution":
            raise formulas.unreadable(source, _CENSORED, "Pass its base_dist.")
        case families.NUMPYRO_MIXTURE if hasattr(source, "component_distributions"):
            weights = jnp.unstack(jnp.asarray(source.mixing_distribution.probs), axis=-1)
            return formulas.mixed(source, weights, [*map(read, source.component_distributions)])
        case families.NUMPYRO_MIXTURE:
            parts = read(source.component_distribution)
            return formulas.mixed_along_batch(source.mixing_distribution.probs, parts)
        case "HurdleProbs" if not source.support.is_discrete:
            raise formulas.unreadable(source, *formulas.ATOMS)
        case "Delta":
            return formulas.certain(source.log_prob, source.v)
    return _family(numpyro_unvalidated(source))


def _family(source: Any) -> Law:
    support = source.support
    low, high = _bounds(support)
    if support.is_discrete:
        return formulas.counting(source.log_prob, low, high)
    if not (formulas.is_endless(low) and formulas.is_endless(high)):
        return formulas.bounded(source.log_prob, low, high, formulas.own_cdf(source))

    def log(x: jax.Array) -> jax.Array:
        inside = support(x)
        log = source.log_prob(jnp.where(inside, x, support.feasible_like(x)))
        return jnp.where(inside, log, -jnp.inf)

    return Law(log, cdf=formulas.own_cdf(source))


def _bounds(constraint: Any) -> tuple[Any, Any]:
    if numpyro_kind(constraint) == "Boolean":
        return 0, 1
    constraint = getattr(constraint, "base_constraint", constraint)
    low = getattr(constraint, "lower_bound", -math.inf)
    return low, getattr(constraint, "upper_bound", math.inf)


def _expanded(law: Law, batch_shape: tuple[int, ...]) -> Law:
    return law._replace(log=lambda x: law.log(x) + jnp.zeros(batch_shape))


def _unwrapped(wrapper: Any, flags: Any, idle: bool, reason: str) -> Law:
    """The law of the wrapped distribution, if the wrapper's ``flags`` are all ``idle``."""
    value = tracing.known(flags)
    if value is None or np.any(value != idle):
        raise formulas.unreadable(wrapper, reason, "Pass its base_dist.")
    return _expanded(read(wrapper.base_dist), wrapper.batch_shape)


def _transformed(source: Any) -> Law:
    law, waiting = read(source.base_dist), list(source.transforms)
    while waiting:
        transform = waiting.pop(0)
        if hasattr(transform, "parts"):
            waiting[:0] = transform.parts
        elif type(transform).__name__ == "AbsTransform":
            law = formulas.folded(law)
        else:
            _check_domain(source, law, transform)
            law = formulas.mapped(law, transform, _backward(transform))
    return law


def _backward(transform: Any) -> Any:
    def backward(y: jax.Array) -> tuple[jax.Array, jax.Array]:
        x = transform.inv(y)
        return x, -transform.log_abs_det_jacobian(x, y)

    return backward


def _check_domain(source: Any, law: Law, transform: Any) -> None:
    """A power of a variable that can be negative, say, is not one-to-one."""
    if type(transform).__name__ in ("AffineTransform", "ExpTransform"):
        return  # these hold on the whole line, whatever domain they were given
    known = [tracing.known(edge) for edge in (*_bounds(transform.domain), law.low, law.high)]
    if all(edge is not None for edge in known):
        least, most, low, high = known
        if np.any(low < least) or np.any(high > most):
            reason = f"applies {type(transform).__name__} outside that transform's domain"
            raise formulas.unreadable(source, reason, "Truncate or fold its base distribution.")


def read_joint(source: Any) -> formulas.Formula:
    """The log-density of a distribution of vectors, at points along the last axis but one."""
    match formulas.formula_owner(source):
        case "IntervalCensoredDistribution":
            raise formulas.unreadable(source, _CENSORED, "Pass its base_dist.")
        case "Independent" if not source.base_dist.event_shape:
            return formulas.independent(source, read(source.base_dist))
        case "TransformedDistribution":
            return formulas.pulled_back(read_joint(source.base_dist), _backward_through(source))
        case families.NUMPYRO_MIXTURE if hasattr(source, "component_distribution"):
            each = read_joint(source.component_distribution)
            return formulas.joint_mixture(source.mixing_distribution.probs, each)
    support, plain = source.support, numpyro_unvalidated(source)
    if support.is_discrete or numpyro_kind(support) in ("Simplex", "Sphere", "ZeroSum"):
        raise formulas.unreadable(source, *formulas.NO_VOLUME)

    def log(x: jax.Array) -> jax.Array:
        inside = support(x)
        log = plain.log_prob(jnp.where(inside[..., None], x, support.feasible_like(x)))
        return jnp.where(inside, log, -jnp.inf)

    return log


def _backward_through(source: Any) -> Any:
    def backward(y: jax.Array) -> tuple[jax.Array, Any]:
        log_slope: Any = 0
        for transform in reversed(source.transforms):
            y, term = _backward(transform)(y)
            log_slope += (
                term if transform.codomain.event_dim else jnp.broadcast_to(term, y.shape).sum(-1)
            )
        return y, log_slope

    if source.base_dist.event_shape != source.event_shape:
        raise formulas.unreadable(source, *formulas.NO_VOLUME)
    return backward
