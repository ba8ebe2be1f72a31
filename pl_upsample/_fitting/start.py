"""Bring a rough first guess near to the data, classically, before any grid is chosen."""

import contextlib
from typing import Any

import equinox as eqx
import jax
import numpy as np
from scipy import optimize, stats

from .._base.arrays import Floats
from .._base.tracing import value_of
from .._distributions.base import Distribution, rules_of
from .._distributions.combined.conditional import Conditional
from .._distributions.combined.correlated import Correlated
from .._distributions.combined.mixture import Mixture
from .._distributions.families.joint import MultivariateNormal
from .._distributions.families.location_scale import LocationScale
from .._distributions.families.lognormal import LogNormal
from .._distributions.windows.marginals import rough_marginal
from .density import Observed, OfDensity, Programs, known_log_pdf
from .parameters import Choice, Parameters, Setting

_MOST_SAMPLES = 10_000  # that a rough fit looks at
_ROUNDS, _STEPS = 20, 200  # of BFGS; the parameters are scaled anew for each round
_FLAT = 1e-3  # the slope at which it ends, in those scaled parameters
_QUARTILES = 2 * stats.norm.ppf(0.75)  # their distance, in a normal's standard deviations


def centre_and_spread(values: Floats) -> tuple[Any, Any]:
    """Of each column: as a normal's mean and standard deviation, but deaf to outliers."""
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
    return middle, np.where(high > low, (high - low) / _QUARTILES, values.std(axis=0))


def setting_of(values: Floats) -> Setting:
    """For parameters that have no grid yet."""
    return Setting([*map(np.unique, values.T)])


def moved(initial: Any, values: Floats, choice: Choice) -> Any:
    """``initial`` with the location and the spread of the data, where that is more likely.

    It is a distribution or a tuple of them. Frozen parameters keep their values.
    """
    trained = {e.name for e in Parameters(initial, choice, setting_of(values)).packing.entries}

    def of_entry(entry: Any, values: Floats, prefix: str) -> Any:
        if (matched := _matched(entry, values)) is None:
            return entry

        def chosen(path: Any, old: Any, new: Any) -> Any:
            return new if (prefix + jax.tree_util.keystr(path)).lstrip(".") in trained else old

        options = jax.tree.map_with_path(chosen, entry, matched), entry
        return max(options, key=lambda each: known_log_pdf(each, values).sum())

    if not isinstance(initial, tuple):
        return of_entry(initial, values, "")
    return tuple(of_entry(each, values[:, [i]], f"[{i}]") for i, each in enumerate(initial))


def _matched(entry: Any, values: Floats) -> Any:
    """None for a family whose location and scale are not known."""
    if isinstance(entry, Correlated):
        return _correlated(entry, values)
    if isinstance(entry, MultivariateNormal):
        cov = np.atleast_2d(np.cov(values.T, bias=True))
        return _with(entry, mean=values.mean(axis=0), cov=cov)
    if not isinstance(entry, Distribution):
        return None
    shares, parts = zip(*entry._parts(), strict=True)
    if all(isinstance(part, LogNormal) for part in parts) and (values > 0).all():
        values = np.log(values)
    elif not all(isinstance(part, LocationScale | MultivariateNormal) for part in parts):
        return None
    centres, spreads = map(np.array, zip(*map(_place, parts), strict=True))
    weights = np.array([*map(float, shares)])
    centre = weights @ centres
    spread = np.sqrt(weights @ (spreads**2 + (centres - centre) ** 2))
    new_centre, new_spread = centre_and_spread(values if entry._dimension() else values[:, 0])
    return _stretched(entry, new_centre - centre * new_spread / spread, new_spread / spread)


def _with(distribution: Any, **fields: Any) -> Any:
    return eqx.tree_at(lambda d: [getattr(d, n) for n in fields], distribution, [*fields.values()])


def _scale_field(part: Distribution) -> str:
    return next(name for name in rules_of(part) if name not in ("mu", "nu"))


def _place(part: Any) -> tuple[Floats, Floats]:
    if isinstance(part, MultivariateNormal):
        return value_of(part.mean), np.sqrt(np.diag(value_of(part.cov)))
    return value_of(part.mu), value_of(getattr(part, _scale_field(part)))


def _stretched(entry: Any, shift: Any, ratio: Any) -> Any:
    """The distribution of shift + ratio * x."""
    if isinstance(entry, Mixture):
        return entry._with_components(tuple(_stretched(c, shift, ratio) for c in entry.components))
    centre, spread = _place(entry)
    if isinstance(entry, MultivariateNormal):
        cov = value_of(entry.cov) * np.outer(ratio, ratio)
        return _with(entry, mean=shift + ratio * centre, cov=cov)
    return _with(entry, mu=shift + ratio * centre, **{_scale_field(entry): ratio * spread})


def _correlated(entry: Correlated, values: Floats) -> Correlated:
    """The data's Cholesky factor, scaled so that the residuals have the noises' quartiles."""
    factor = np.linalg.cholesky(np.cov(values.T, bias=True))
    centres, spreads = centre_and_spread(np.linalg.solve(factor, values.T).T)
    low, high = np.array([rough_marginal(noise).ends(0.25, 0.25) for noise in entry.noises]).T
    ratios = spreads * _QUARTILES / (high - low)
    return _with(entry, factor=factor * ratios, mean=factor @ (centres - ratios * (low + high) / 2))


def roughly_fitted(initial: Any, values: Floats, choice: Choice, needed: list[bool]) -> Any:
    """Near the optimum of the density's likelihood. In a tuple, only the ``needed`` entries are."""
    initial = moved(initial, values, choice)
    parameters = Parameters(initial, choice._replace(shared=()), setting_of(values))
    if len(values) > _MOST_SAMPLES:
        values = np.random.default_rng(0).permutation(values)[:_MOST_SAMPLES]
    free, programs = parameters.start.copy(), Programs()
    if not isinstance(initial, tuple):
        free = descended(OfDensity(parameters, Observed(values))) if any(needed) else free
    for index in np.flatnonzero(needed).tolist() if isinstance(initial, tuple) else ():
        own, places = parameters.of_entry(index)
        on = sorted(entry.on) if isinstance(entry := initial[index], Conditional) else ()
        data = Observed(values[:, [index]], tuple(values[:, i] for i in on))
        # A function that needs its parents' values cannot be traced over the samples.
        with contextlib.suppress(jax.errors.JAXTypeError, jax.errors.JAXIndexError):
            free[places] = descended(OfDensity(own, data, programs)) if len(places) else []
    return parameters.distribution(parameters.linearised(free)[0])


def descended(loss: OfDensity) -> Floats:
    """Rounds of BFGS, whose line search copes with a start that is orders of magnitude off."""
    free = loss.parameters.start
    for _ in range(_ROUNDS):
        if not np.isfinite(before := loss(free)[0]):
            break
        size: Floats = np.sqrt(np.mean(loss.scores(free) ** 2, axis=0))
        size = np.where(loss.parameters.dimensionless, np.maximum(size, 1), size)
        unit = np.divide(1, size, out=np.zeros_like(size), where=size > 0)

        def scaled(step: Floats, free: Floats = free, unit: Floats = unit) -> tuple[float, Floats]:
            value, gradient = loss(free + unit * step)
            return value, unit * gradient

        with np.errstate(all="ignore"):
            options = {"gtol": _FLAT, "maxiter": _STEPS}
            found = optimize.minimize(scaled, 0 * free, jac=True, method="BFGS", options=options)
        if not found.fun < before:
            break
        free = free + unit * found.x
    return free
