"""Log-densities that are right on the whole line, built from formulas that are right inside.

NumPyro's and Distrax's formulas give NaN or a wrong number off the support, and often on its edge.
A mixture or transform of them inherits that. So each is taken apart into families, whose formulas
are used only strictly inside their bounds, and put together again here.

Points come with their own axis first, and broadcast against the batch axes.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import Floats, Real, floats
from ..._base.tracing import value_of
from ..families.discrete import integers_between, rounding_of
from ..table import Table, Term

Formula = Callable[[jax.Array], jax.Array]

_ROUNDING = 8  # in float epsilons: how far rounding may have moved a point off an edge
_PROBE_RATIO = 16  # between the distances of the two points that measure the power at an edge
_STEEP = 0.1  # a power past this overrules a finite value on the edge, which is from rounding


class Values(NamedTuple):
    """The values that a discrete variable may take."""

    nearest: Formula  # to each point
    between: Callable[[float, float], Floats]  # two ends, at least; it needs known parameters


_INTEGERS = Values(jnp.round, lambda low, high: integers_between(low - 1, high + 1))


class Law(NamedTuple):
    """A log-density or log-mass that is -inf off ``[low, high]``, and its limit on an edge."""

    log: Formula
    low: Real = -math.inf
    high: Real = math.inf
    discrete: bool = False
    cdf: Formula | None = None  # right on the whole line
    values: Values | None = None  # of a discrete law, unless they are the integers


def unreadable(distribution: Any, reason: str, cure: str) -> ValueError:
    """The error for a distribution that is neither a density nor a mass function."""
    return ValueError(
        f"distribution must have a density or a mass function, but its "
        f"{type(distribution).__name__} {reason}. {cure}"
    )


ATOMS = (
    "is continuous and has point masses too",
    "Work out its table yourself, and use angles_from_probabilities.",
)


NO_VOLUME = (
    "is discrete, or confined to a surface, in its several variables",
    "Pass a tuple of distributions, or a Density of the variables that are free.",
)


def counting(formula: Formula, low: Real = -math.inf, high: Real = math.inf) -> Law:
    """The law of a mass function that is right on the integers from ``low`` to ``high``."""

    def log(k: jax.Array) -> jax.Array:
        k, whole = jnp.round(k), _is_near(k, jnp.round(k))
        possible = whole & (k >= low) & (k <= high)
        inside = jnp.clip(k, low, high).astype(int)
        return jnp.where(possible, formula(inside), -jnp.inf)

    return Law(log, low, high, discrete=True)


def _is_near(x: jax.Array, value: jax.Array) -> jax.Array:
    return abs(x - value) <= rounding_of(floats(value))


def certain(formula: Formula, value: Real) -> Law:
    """The law of a constant, whose formula is right only exactly on it."""
    value = jax.lax.stop_gradient(floats(value))
    values = Values(lambda x: value + 0 * x, lambda *_: value_of(value).ravel())
    return Law(
        lambda x: jnp.where(_is_near(x, value), formula(value), -jnp.inf),
        discrete=True,
        values=values,
    )


def listed(values: Floats, logs: Floats) -> Law:
    """The law of values in ascending order, with the logarithms of their masses."""

    def index(x: jax.Array) -> jax.Array:
        return jnp.searchsorted(floats((values[1:] + values[:-1]) / 2), x)

    def nearest(x: jax.Array) -> jax.Array:
        return floats(values)[index(x)]

    def log(x: jax.Array) -> jax.Array:
        return jnp.where(_is_near(x, nearest(x)), floats(logs)[index(x)], -jnp.inf)

    return Law(log, values[0], values[-1], True, values=Values(nearest, lambda *_: values))


def _closest(x: jax.Array, options: jax.Array) -> jax.Array:
    """For each point, the nearest of the options along the last axis."""
    gaps = jnp.nan_to_num(abs(options - x[..., None]), nan=jnp.inf)
    chosen = gaps.argmin(axis=-1, keepdims=True)
    return jnp.take_along_axis(jnp.broadcast_to(options, gaps.shape), chosen, -1)[..., 0]


def _union(parts: Sequence[Law]) -> Values | None:
    if not any(part.values for part in parts):
        return None
    each = [part.values or _INTEGERS for part in parts]
    return Values(
        lambda x: _closest(x, jnp.stack(jnp.broadcast_arrays(*(v.nearest(x) for v in each)), -1)),
        lambda low, high: np.concatenate([v.between(low, high) for v in each]),
    )


def bounded(formula: Formula, low: Real, high: Real, cdf: Formula | None = None) -> Law:
    """The law of a log-density, and perhaps a CDF, that are right strictly inside the bounds."""

    def whole_cdf(x: jax.Array) -> jax.Array:
        assert cdf is not None
        return jnp.select([x <= low, x >= high], [0.0, 1.0], cdf(jnp.clip(x, low, high)))

    edges = [(edge, inward) for edge, inward in ((low, 1), (high, -1)) if not is_endless(edge)]
    if not edges:
        return Law(formula, cdf=cdf)

    def log(x: jax.Array) -> jax.Array:
        ends = jax.lax.stop_gradient((floats(low), floats(high)))
        first, last = (jnp.where(jnp.isfinite(end), end, jnp.nan) for end in ends)
        size = jnp.nan_to_num(jnp.fmax(abs(first), abs(last)))
        # The formula sees a harmless point in place of any other, which keeps NaN out of gradients.
        harmless = _between(first, last)
        live = (x > ends[0]) & (x < ends[1])
        point, otherwise = jnp.where(live, x, harmless), floats(-jnp.inf)
        for edge, inward in edges:
            edge = jax.lax.stop_gradient(floats(edge))
            depth = (x - edge) * inward
            on_edge = (depth <= 0) & (depth >= -_ROUNDING * jnp.finfo(x.dtype).eps * size)
            beside, limit = _limit(formula, edge, inward, x.ndim)
            finite = on_edge & jnp.isfinite(limit)
            point = jnp.where(finite, beside + (x - jax.lax.stop_gradient(x)), point)
            live, otherwise = live | finite, jnp.where(on_edge, limit, otherwise)
        return jnp.where(live, formula(point), otherwise)

    return Law(log, low, high, cdf=cdf and whole_cdf)


def is_endless(edge: Real) -> bool:
    """Whether a bound is absent, for every member of a batch and whatever is traced."""
    return isinstance(edge, float) and math.isinf(edge)


def _between(first: jax.Array, last: jax.Array) -> jax.Array:
    """A point inside bounds that are NaN where there is none."""
    one_sided = jnp.nan_to_num(jnp.fmax(first + 1 + abs(first), last - 1 - abs(last)))
    return jnp.where(jnp.isnan(first + last), one_sided, (first + last) / 2)


def _limit(formula: Formula, edge: jax.Array, inward: int, ndim: int) -> tuple[jax.Array, Any]:
    """The point next to an edge, and the log-density's limit on it.

    Where the formula has no value, as with 0 log 0, the density is taken to go as distance**power.
    The limit is then zero for a positive power, infinite for a negative one, and otherwise the
    value next to the edge.
    """
    precision = jnp.finfo(edge.dtype)
    step = inward * jnp.maximum(_ROUNDING * precision.eps * abs(edge), precision.tiny**0.5)
    multiples = floats([0, 1, _PROBE_RATIO]).reshape(3, *[1] * (ndim - 1))
    at, near, far = jax.lax.stop_gradient(formula(edge + multiples * step))
    power, flat = (far - near) / math.log(_PROBE_RATIO), precision.eps**0.4
    probed = jnp.select([abs(power) <= flat, power < 0], [near, jnp.inf], -jnp.inf)
    return edge + step, jnp.where((at > -jnp.inf) & ~(abs(power) > _STEEP), at, probed)


def mixed(owner: Any, weights: Sequence[Real], parts: Sequence[Law]) -> Law:
    """The law of a mixture of separate components."""
    if len({part.discrete for part in parts}) > 1:
        raise unreadable(owner, *ATOMS)

    def log(x: jax.Array) -> jax.Array:
        return _weighted_sum([part.log(x) for part in parts], weights)

    lows, highs = [part.low for part in parts], [part.high for part in parts]
    law = Law(log, _outermost(lows, -1), _outermost(highs, 1), parts[0].discrete)
    law = law._replace(values=_union(parts))
    cdfs = [part.cdf for part in parts if part.cdf]

    def cdf(x: jax.Array) -> Any:
        return sum(weight * each(x) for weight, each in zip(weights, cdfs, strict=True))

    return law._replace(cdf=cdf) if len(cdfs) == len(parts) else law


def mixed_along_batch(weights: Real, parts: Law) -> Law:
    """The law of a mixture whose components lie along the last batch axis of ``parts``."""

    def log(x: jax.Array) -> jax.Array:
        logs, shares = jnp.broadcast_arrays(parts.log(x[..., None]), weights)
        return _weighted_sum(jnp.unstack(logs, axis=-1), jnp.unstack(shares, axis=-1))

    low, high = (
        [edge] if jnp.ndim(edge) == 0 else jnp.unstack(edge, axis=-1)
        for edge in (parts.low, parts.high)
    )
    each = parts.cdf
    cdf = each and (lambda x: (weights * each(x[..., None])).sum(axis=-1))
    own = parts.values
    values = own and own._replace(nearest=lambda x: _closest(x, own.nearest(x[..., None])))
    return Law(log, _outermost(low, -1), _outermost(high, 1), parts.discrete, cdf, values)


def _weighted_sum(logs: Sequence[jax.Array], weights: Sequence[Real]) -> jax.Array:
    total = Table(tuple(Term(floats(v), floats(w)) for v, w in zip(logs, weights, strict=True)))
    pole = jnp.isposinf(jnp.stack(jnp.broadcast_arrays(*logs))).any(axis=0)
    return jnp.where(pole, jnp.inf, total.log())


def _outermost(edges: Sequence[Real], side: int) -> Real:
    if any(map(is_endless, edges)):
        return side * math.inf
    return side * (side * jnp.stack(jnp.broadcast_arrays(*map(floats, edges)))).max(axis=0)


def mapped(base: Law, forward: Formula, backward: Callable[[jax.Array], Any]) -> Law:
    """The law of a monotone function of a variable.

    ``backward(y)`` gives the variable, and the logarithm of the size of its slope in y.
    """
    ends = [floats(base.low), floats(base.high)]
    middle = _between(*(jnp.where(jnp.isfinite(end), end, jnp.nan) for end in ends))
    rising = forward(jnp.fmin(middle + 1, (middle + ends[1]) / 2)) >= forward(middle)

    def image(end: jax.Array) -> jax.Array:
        finite = jnp.isfinite(end)  # the image of an infinite end has no derivative
        return jnp.where(
            finite, forward(jnp.where(finite, end, middle)), jax.lax.stop_gradient(forward(end))
        )

    first, last = map(image, ends)
    low, high = jnp.where(rising, first, last), jnp.where(rising, last, first)
    low, high = jnp.where(jnp.isnan(low), -jnp.inf, low), jnp.where(jnp.isnan(high), jnp.inf, high)

    def density(y: jax.Array) -> jax.Array:
        x, log_slope = backward(y)
        inside = jnp.where(x < ends[0], ends[0], jnp.where(x > ends[1], ends[1], x))
        return base.log(inside) + log_slope

    if base.discrete:
        return _mapped_values(base, forward, lambda y: backward(y)[0], low, high)
    inner = base.cdf
    cdf = inner and (lambda y: abs(jnp.where(rising, 0, 1) - inner(backward(y)[0])))
    return bounded(density, low, high, cdf)


def _mapped_values(base: Law, forward: Formula, back: Formula, low: Real, high: Real) -> Law:
    """Points are compared with the images of the values, as going back magnifies their rounding."""
    own = base.values or _INTEGERS

    def origin(y: jax.Array) -> jax.Array:
        return own.nearest(jnp.nan_to_num(back(y), posinf=0, neginf=0))

    def mass(y: jax.Array) -> jax.Array:
        return jnp.where(_is_near(y, forward(k := origin(y))), base.log(k), -jnp.inf)

    def between(first: float, last: float) -> Floats:
        ends = value_of(back(jnp.clip(floats([first, last]).reshape(2, 1, 1), low, high)))
        found = own.between(np.nanmin(ends), np.nanmax(ends))
        return value_of(forward(floats(found[:, None, None]))).ravel()

    return Law(mass, low, high, True, values=Values(lambda y: forward(origin(y)), between))


def folded(base: Law) -> Law:
    """The law of a variable's absolute value."""

    def log(y: jax.Array) -> jax.Array:
        mirrored = jnp.where(base.discrete & (y == 0), -jnp.inf, base.log(-y))
        return jnp.where(y < 0, -jnp.inf, _weighted_sum([base.log(y), mirrored], [1, 1]))

    own = base.values
    values = own and Values(
        lambda y: _closest(y, abs(jnp.stack([own.nearest(y), own.nearest(-y)], -1))),
        lambda _, high: abs(own.between(-high, high)),
    )
    return Law(log, 0.0, math.inf, base.discrete, values=values)


def independent(owner: Any, each: Law) -> Formula:
    """The joint log-density of continuous variables that lie along a law's last batch axis."""
    if each.discrete:
        raise unreadable(owner, *NO_VOLUME)
    return lambda x: each.log(x).sum(axis=-1)


def pulled_back(base: Formula, backward: Callable[[jax.Array], Any]) -> Formula:
    """The joint log-density of a one-to-one function of a vector; -inf outside its range."""

    def log(y: jax.Array) -> jax.Array:
        x, log_slope = backward(y)
        return jnp.where(jnp.isfinite(x).all(axis=-1), base(x) + log_slope, -jnp.inf)

    return log


def joint_mixture(weights: Real, each: Formula) -> Formula:
    """The log-density of a mixture of vectors, whose components lie along a batch axis."""
    return lambda x: _weighted_sum(jnp.unstack(each(x[..., None, :]), axis=-1), list(weights))


def own_cdf(distribution: Any) -> Formula | None:
    """The distribution's ``cdf``, unless it has only its base class's, which raises."""
    owners = [c.__name__ for c in type(distribution).__mro__ if {"cdf", "log_cdf"} & {*vars(c)}]
    return distribution.cdf if set(owners) - {"Distribution"} else None


def formula_owner(distribution: Any) -> str:
    """The name of the class whose ``log_prob`` the distribution uses."""
    return next(cls.__name__ for cls in type(distribution).__mro__ if "log_prob" in vars(cls))
