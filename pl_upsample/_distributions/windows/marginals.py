"""The CDF of each variable of a distribution with known parameters, as a table for the host."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..._base.arrays import Floats, float_dtype, floats
from ..._base.tracing import value_of
from ..base import Distribution
from ..combined.correlated import Correlated
from ..families.categorical import Categorical
from ..families.discrete import MOST_INTEGERS
from ..families.joint import Joint
from ..families.user_function import UserFunction
from . import mass_profile
from .around import period_of
from .mass_profile import climb, host_log_pdf, no_finite_mass

LEAST_TAIL = 1e-10  # no tail is resolved past this mass

_FIRST_STEPS = np.geomspace(1e-12, 1e12, 49)  # from the mode to the first knots
_VANISHED = 40  # the fall in the log-mass between two of those, past which there are no more
_PIECES, _ROUNDS = 4, 24  # into which a heavy interval is cut, and how often
_HEAVY = 1 / 1024  # an interval's mass; in a tail, it is heavy at half of what lies beyond it
_CHUNK = 256  # intervals a call, so that JAX sees one shape
_JOINT_POINTS, _JOINT_REACH = 2**20, 12.0  # nodes in all, at sinh(u) scales for |u| up to this
_LATTICE = 2**15  # points, on which a sum of noises is convolved
_LATTICE_TAIL = 1e-7  # the lattice reaches as far as all but this much of each noise,
_LATTICE_REACH = 1000  # but no further than this many times the distance of the sum's quartiles


class Marginal(NamedTuple):
    """A CDF that is linear between the knots ``x``, and the support."""

    x: Floats
    below: Floats  # the mass below each knot
    above: Floats  # and above it, which keeps its digits in the upper tail
    low: float
    high: float

    def cdf(self, x: Floats) -> Floats:
        return np.interp(x, self.x, self.below)

    def ends(self, lower: float, upper: float) -> tuple[float, float]:
        """The points that cut off these masses; the bounds of the support for masses of 0."""
        first = np.interp(lower, self.below, self.x) if lower else self.low
        last = np.interp(upper, self.above[::-1], self.x[::-1]) if upper else self.high
        return max(float(first), self.low), min(float(last), self.high)


def marginal_of(x: Floats, masses: Floats, low: float, high: float) -> Marginal:
    """For the masses between the knots ``x``."""
    masses = masses / masses.sum()
    return Marginal(
        x, np.append(0, masses.cumsum()), np.append(masses[::-1].cumsum()[::-1], 0), low, high
    )


def marginals(distribution: Distribution, rough: bool = False) -> list[Marginal]:
    """One for each variable. A discrete one has each integer's mass spread over its unit cell.

    If ``rough``, those of a joint distribution may be a few percent off, which is much faster.
    """
    parts = [(float(share), part) for share, part in distribution._parts() if share > 0]
    if len(parts) > 1:
        each = zip(*(marginals(part, rough) for _, part in parts), strict=True)
        return [_mixed([share for share, _ in parts], same) for same in each]
    ((_, part),) = parts
    if not part._dimension():
        return [_of_integers(part) if part._is_discrete() else _of_density(part)]
    if isinstance(part, Correlated):
        return _of_sums(part)
    known = part._marginals() if isinstance(part, Joint) else []
    return [*map(rough_marginal if rough else _of_density, known)] or _of_joint(part)


def _mixed(shares: list[float], parts: tuple[Marginal, ...]) -> Marginal:
    x = np.unique(np.concatenate([part.x for part in parts]))
    below = np.array(shares) @ [np.interp(x, part.x, part.below) for part in parts]
    above = np.array(shares) @ [np.interp(x, part.x, part.above) for part in parts]
    return Marginal(x, below, above, min(p.low for p in parts), max(p.high for p in parts))


def rough_marginal(distribution: Distribution) -> Marginal:
    """That of a continuous variable, with quantiles that are good to a few percent."""
    shares, parts = [], []
    for share, part in distribution._parts():
        profile = mass_profile.profile_of(part)
        x, first = np.unique(profile.mode[0] + mass_profile.STEPS[0], return_index=True)
        low, high = (float(value_of(end)) for end in part._support())
        parts.append(marginal_of(x, np.diff(profile.cumulative[0, first]), low, high))
        shares.append(float(share))
    return _mixed(shares, tuple(parts))


def _of_sums(distribution: Correlated) -> list[Marginal]:
    """Each variable is a sum of scaled noises, whose masses are convolved on a lattice."""
    noises = [*map(rough_marginal, distribution.noises)]
    quartiles, tails = (np.array([e.ends(m, m) for e in noises]) for m in (0.25, _LATTICE_TAIL))
    centres, bounds = quartiles.mean(axis=1), np.array([(e.low, e.high) for e in noises])
    found = []
    for row, mean in zip(value_of(distribution.factor), value_of(distribution.mean), strict=True):
        used = np.flatnonzero(row)
        spread = np.linalg.norm(row * np.ptp(quartiles, axis=1))
        reach = min(abs(row) @ abs(tails - centres[:, None]).max(axis=1), _LATTICE_REACH * spread)
        edges = (np.arange(_LATTICE + 1) - (_LATTICE + 1) / 2) * 4 * reach / _LATTICE
        spectrum = np.ones(_LATTICE // 2 + 1, dtype=complex)
        for j in used:  # mass past the reach is kept at it, so that the sum does not wrap round
            cdf = noises[j].cdf(centres[j] + edges / row[j])
            cdf = np.where(abs(edges) > reach, edges / row[j] > 0, cdf)
            spectrum *= np.fft.rfft(np.fft.ifftshift(abs(np.diff(cdf))))
        masses = np.maximum(np.fft.fftshift(np.fft.irfft(spectrum)), 0)
        low, high = mean + np.sort(row[used, None] * bounds[used], axis=1).sum(axis=0)
        found.append(marginal_of(mean + row @ centres + edges, masses, low, high))
    return found


def support_of(distribution: Distribution, mode: float) -> tuple[float, float]:
    """The declared bounds, or for a user's function, those at which it stops being finite."""
    if not isinstance(distribution, UserFunction):
        low, high = (float(value_of(end)) for end in distribution._support())
        return low, high
    return _edges(host_log_pdf(distribution), mode)


def _edges(log_pdf: Callable[[Floats], Floats], mode: float) -> tuple[float, float]:
    def edge(x: Floats) -> float:
        """The last finite point of a row that runs outward, found by zooming in."""
        for _ in range(6):
            last = np.flatnonzero(log_pdf(x[None])[0] > -np.inf).max(initial=0)
            if last == len(x) - 1:
                return (
                    x[-1]
                    if abs(x[-1] - mode) < mass_profile.REACH / 2
                    else np.copysign(np.inf, x[-1])
                )
            x = np.linspace(x[last], x[last + 1], len(x))
        return 0.0 if abs(x[0]) < 1e-15 * abs(mode) + 1e-30 else float(x[0])

    outward = np.append(0, np.geomspace(1 / mass_profile.REACH, mass_profile.REACH, 2048))
    return edge(mode - outward), edge(mode + outward)


def _of_density(distribution: Distribution) -> Marginal:
    if period := period_of(distribution):
        mode, (low, high) = period[0], period[0] + period[1] * np.array([-0.5, 0.5])
    else:
        profile = mass_profile.profile_of(distribution)
        mode = profile.mode.item()
        low, high = support_of(distribution, mode)
        if isinstance(distribution, UserFunction) and not profile.proper.all():
            raise no_finite_mass("covering")
    x = _first_knots(distribution, mode, low, high)
    log = _log_masses(distribution, x[:-1], x[1:])
    if not np.isfinite(log.max()):
        raise no_finite_mass("covering")
    for _ in range(_ROUNDS):
        masses = softmax(log)
        beyond = np.minimum(masses.cumsum(), masses[::-1].cumsum()[::-1])
        heavy = (masses > _HEAVY) | ((masses > beyond / 2) & (masses > LEAST_TAIL))
        heavy &= np.diff(x) > 8 * _PIECES * np.finfo(float_dtype()).eps * abs(x[1:])
        if not heavy.any():
            break
        cuts = np.linspace(x[:-1][heavy], x[1:][heavy], _PIECES + 1, axis=-1)
        starts = np.append(x[:-1][~heavy], cuts[:, :-1])
        log = np.append(log[~heavy], _log_masses(distribution, cuts[:, :-1], cuts[:, 1:]))
        x, log = np.append(np.sort(starts), x[-1]), log[starts.argsort()]
    return marginal_of(x, softmax(log), low, high)


def _first_knots(distribution: Distribution, mode: float, low: float, high: float) -> Floats:
    """They end where the mass does. Further out, a CDF that is integrated numerically may fail."""
    steps = np.concatenate([-_FIRST_STEPS[::-1], _FIRST_STEPS])
    log = host_log_pdf(distribution)(mode + steps[None])[0] + np.log(abs(steps))
    held = np.flatnonzero(log >= log.max() - _VANISHED)
    steps = steps[max(held[0] - 1, 0) : held[-1] + 2]
    x = np.clip(mode + np.append(steps, 0), low, high)
    return np.unique(x.astype(float_dtype())).astype(float)


def _log_masses(distribution: Distribution, low: Floats, high: Floats) -> Floats:
    spare = -low.size % _CHUNK
    ends = (np.pad(end.ravel(), (0, spare), "edge").reshape(-1, 1, _CHUNK) for end in (low, high))
    logs = [
        value_of(distribution._masses(floats(a), floats(b)).log) for a, b in zip(*ends, strict=True)
    ]
    log = np.ravel(logs)[: low.size]
    return np.where(np.isnan(log), -np.inf, log)


def _of_integers(distribution: Distribution) -> Marginal:
    log_mass, (low, high) = host_log_pdf(distribution), support_of(distribution, 0)
    mode, reach = mass_profile.integer_mode(distribution), 2**8
    if isinstance(distribution, Categorical):  # its mass may lie beyond any gap
        reach = int(high) + 1
    while True:
        k = np.arange(max(low, mode - reach), min(high, mode + reach) + 1)
        masses = np.exp(log_mass(k[None])[0])
        enough = max(LEAST_TAIL, 100 * np.finfo(float_dtype()).eps)
        if (
            1 - masses.sum() < enough
            or masses[[0, -1]].max() < enough**2
            or 32 * reach > MOST_INTEGERS
        ):
            return marginal_of(np.append(k, k[-1] + 1) - 0.5, masses, low - 0.5, high + 0.5)
        reach *= 16


def of_indices(indices: Floats, masses: Floats) -> Marginal:
    """For masses at some of the integers from 0."""
    x = np.union1d(indices - 0.5, indices + 0.5)
    between = np.bincount(np.searchsorted(x, indices - 0.5), masses, len(x) - 1).astype(float)
    return marginal_of(x, between, x[0], x[-1])


def _of_joint(distribution: Distribution) -> list[Marginal]:
    """Sums over a product of axes whose nodes spread out from the mode."""
    size = distribution._dimension() or 0
    mode, log_pdf = np.zeros(size), host_log_pdf(distribution)

    def along(axis: int, x: Floats) -> Floats:
        points = np.tile(mode, (*x.shape, 1))
        points[..., axis] = x
        return log_pdf(points)

    # Any point with a finite density will do to start from, and then each axis is climbed in turn.
    rng = np.random.default_rng(0)
    trials = rng.normal(size=(1, 2**14, size)) * 10 ** rng.uniform(-3, 6, (1, 2**14, 1))
    mode[:] = trials[0, log_pdf(trials).argmax()]
    for axis in [*range(size)] * 8:
        mode[axis] = climb(functools.partial(along, axis), mode[axis] + mass_profile.STEPS).item()

    u = np.linspace(-_JOINT_REACH, _JOINT_REACH, int(_JOINT_POINTS ** (1 / size)) + 1)
    edges = []
    for axis in range(size):
        line = along(axis, mode[axis] + mass_profile.STEPS)[0]
        scale = abs(mass_profile.STEPS[0, line > line.max() - 0.5]).max()
        edges.append(mode[axis] + max(scale, 1 / mass_profile.REACH) * np.sinh(u))

    def masses_between(edges: list[Floats]) -> Floats:
        middles = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij")
        log = log_pdf(np.stack(middles, axis=-1).reshape(1, -1, size)).reshape(middles[0].shape)
        with np.errstate(divide="ignore"):
            return softmax(log + sum(np.ix_(*(np.log(np.diff(e)) for e in edges))))

    # A bound that is found along the line through the mode counts if nothing lies beyond it.
    masses, bounds = masses_between(edges), []
    for axis in range(size):
        own = np.moveaxis(masses, axis, 0).reshape(len(u) - 1, -1).sum(axis=1)
        if not np.isfinite(own).all() or own[0] + own[-1] > 0.01:
            raise no_finite_mass("covering")
        low, high = _edges(functools.partial(along, axis), mode[axis])
        low = low if not own[edges[axis][1:] < low].any() else -np.inf
        bounds.append((low, high if not own[edges[axis][:-1] > high].any() else np.inf))
    edges = [np.clip(e, *ends) for e, ends in zip(edges, bounds, strict=True)]
    masses = masses_between(edges)
    return [
        marginal_of(
            edges[axis],
            np.moveaxis(masses, axis, 0).reshape(len(u) - 1, -1).sum(axis=1),
            *bounds[axis],
        )
        for axis in range(size)
    ]
