"""Read a scalar Distrax distribution as a law. Distrax declares no supports, so they are here."""

import math
from typing import Any

import jax
import jax.numpy as jnp

from ..._base.arrays import floats
from ..._workarounds.families import distrax_components
from . import formulas
from .formulas import Law

_BOUNDS = {"Gamma": (0.0, math.inf), "Beta": (0.0, 1.0), "VonMises": (-math.pi, math.pi)}


def read(source: Any) -> Law:
    """The law of ``source``, which is taken apart if it is made of other distributions."""
    match owner := formulas.formula_owner(source):
        case "Transformed":
            bijector = source.bijector
            base = read(source.distribution)
            return formulas.mapped(base, bijector.forward, bijector.inverse_and_log_det)
        case "Independent":
            return read(source.distribution)
        case "MixtureOfTwo":
            parts = [*map(read, distrax_components(source))]
            return formulas.mixed(source, [source.prob_a, source.prob_b], parts)
        case "MixtureSameFamily":
            parts_at_once = read(source.components_distribution)
            return formulas.mixed_along_batch(source.mixture_distribution.probs, parts_at_once)
        case "Clipped":
            raise formulas.unreadable(source, *formulas.ATOMS)
        case "Bernoulli":
            return formulas.counting(source.log_prob, 0, 1)
        case "Categorical":
            return formulas.counting(source.log_prob)
        case "Deterministic":
            return formulas.certain(source.log_prob, source.loc)
        case "Quantized":
            return _quantized(source)
        case "Uniform":
            return formulas.bounded(source.log_prob, source.low, source.high, source.cdf)
        case "CategoricalUniform":
            return _histogram(source)
        case "DistributionFromTFP":
            return _from_tfp(source)
    if owner in _BOUNDS:
        return formulas.bounded(source.log_prob, *_BOUNDS[owner], _cdf(source))
    if jnp.issubdtype(source.dtype, jnp.floating):
        return Law(_zero_where_undefined(source.log_prob), cdf=_cdf(source))
    return formulas.counting(_zero_where_undefined(source.log_prob))


def read_joint(source: Any) -> formulas.Formula:
    """The log-density of a distribution of vectors, at points along the last axis but one."""
    match formulas.formula_owner(source):
        case "Independent" if not source.distribution.event_shape:
            return formulas.independent(source, read(source.distribution))
        case "Transformed":
            base = read_joint(source.distribution)
            return formulas.pulled_back(base, source.bijector.inverse_and_log_det)
        case "MixtureSameFamily":
            each = read_joint(source.components_distribution)
            return formulas.joint_mixture(source.mixture_distribution.probs, each)
        case "Dirichlet" | "Multinomial" | "OneHotCategorical":
            raise formulas.unreadable(source, *formulas.NO_VOLUME)
    return source.log_prob


def _cdf(source: Any) -> formulas.Formula | None:
    approximate = formulas.formula_owner(source) == "VonMises"
    return None if approximate else formulas.own_cdf(source)


def _zero_where_undefined(formula: formulas.Formula) -> formulas.Formula:
    """For a family of unknown support. NaN at every point means bad parameters, and stays."""

    def log(x: jax.Array) -> jax.Array:
        log = formula(x)
        return jnp.where(jnp.isnan(log) & ~jnp.isnan(log).all(axis=0), -jnp.inf, log)

    return log


def _quantized(source: Any) -> Law:
    """The variable rounded up and clipped. Its formula takes differences of the CDF."""
    low = -math.inf if source.low is None else source.low
    high = math.inf if source.high is None else source.high
    return formulas.counting(_zero_where_undefined(lambda k: source.log_prob(floats(k))), low, high)


def _histogram(source: Any) -> Law:
    """Distrax's own formula counts both bins on the line between two."""
    logs, width = jax.nn.log_softmax(source.logits), (source.high - source.low) / source.num_bins

    def log(x: jax.Array) -> jax.Array:
        index = jnp.clip(jnp.floor((x - source.low) / width), 0, source.num_bins - 1)
        chosen = jax.nn.one_hot(index.astype(int), source.num_bins, dtype=bool)
        return jnp.where(chosen, logs, 0).sum(axis=-1) - jnp.log(width)

    return formulas.bounded(log, source.low, source.high)


def _from_tfp(source: Any) -> Law:
    """TensorFlow Probability maps the line onto a continuous support, and has no map otherwise."""
    onto = source.experimental_default_event_space_bijector()
    formula = _zero_where_undefined(lambda x: source.log_prob(x.astype(source.dtype)))
    if onto is None:
        return formulas.counting(formula)
    first, last = (onto.forward(jnp.asarray(end, source.dtype)) for end in (-jnp.inf, jnp.inf))
    return formulas.bounded(formula, jnp.minimum(first, last), jnp.maximum(first, last))
