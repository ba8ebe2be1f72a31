"""Amplitude estimation that fits a decay too, after Giurgica-Tiron et al. (arXiv:2109.09685).

With K oracle calls, a share v = exp(-decay K) of the signal is left, and the flag reads 1 with
probability 1/2 - (v/2) cos(2 K theta). Real noise departs a little from that, so the fit is to

    1/2 + offset + drift (1 - v) - (v/2) ((1 + gain) cos(2 K theta) - lag sin(2 K theta)),

with a penalty that keeps the four further parameters small. The interval holds each theta whose
least chi-square is within z**2 of the best. It rests on this model, and so is no guarantee.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._base.arrays import Floats
from .schedule import QUADRANT, Angles, Measure

Echo = Callable[[int, int], tuple[int, int]]  # from steps and shots, its calls and its lost shots

_FIRST_SHOTS = 100
_MOST_SHOTS = 10**6  # at one depth
_DEEPER = 1.4  # from one K to the next
_DEEPEST = 1.8  # decay times K. Past this, a circuit's signal is not worth its calls
_ECHO_EVERY = 3.0  # times deeper
_ECHO_ENOUGH = 0.4  # of an echo's shots. Once so many are lost, the decay is known
_TO_SPARE = 1.3  # times the shots that a pass would need if the width fell as their square root
_MORE_SHOTS = 0.5, 9.0  # times the shots so far: the least in the first pass, and the most in any

# The standard deviations that the penalty allows. The last four are in units of the decay.
_OFFSET, _DRIFT, _GAIN = 0.02, 0.05, 0.1
_LAG, _DECAY, _MISFIT, _EARLY_MISFIT = 0.5, 0.5, 0.02, 0.1

_RULED_OUT = 30.0  # above the best chi-square, from where a theta is not tried again
_POINTS = 129, 4097  # the fewest and most values of theta in a fit
_POINTS_A_QUADRANT = 8
_NEWTON_STEPS = 5


class _Decay(NamedTuple):
    """For each oracle call."""

    rate: float
    deviation: float


class _Fit(NamedTuple):
    angles: Angles
    plausible: Angles
    decay: float


def intervals(
    measure: Measure, echo: Echo, epsilon: float, alpha: float, shots: int
) -> Iterator[Angles]:
    """Ever better intervals, until one meets ``epsilon`` or more shots no longer help.

    The circuits first deepen as far as the decay allows. Then all are run again, with more shots.
    """
    shots, z = max(shots, _FIRST_SHOTS), -float(ndtri(alpha / 2))
    counts: dict[int, np.ndarray] = {}

    def run(calls: int, shots: int) -> None:
        counts[calls] = counts.get(calls, 0) + np.array([measure(calls // 2, shots), shots])

    fit, calls, next_echo = _Fit(Angles(), Angles(), 0.0), 1, 0.0
    while calls <= 3 or fit.decay * calls <= _DEEPEST:
        if calls >= next_echo:
            length, lost = echo(calls // 2, _FIRST_SHOTS)
            expected = _echoed(length, lost)
            next_echo = math.inf if lost > _ECHO_ENOUGH * _FIRST_SHOTS else calls * _ECHO_EVERY
        run(calls, shots)
        fit = _fitted(counts, fit.plausible, expected, z)
        yield fit.angles
        if fit.angles.half_width <= epsilon:
            return
        calls = max(calls + 2, 2 * round((calls * _DEEPER - 1) / 2) + 1)

    # Shots stop helping once their noise is well under the model's misfit.
    enough = min(_MOST_SHOTS, float(_misfit(expected, max(counts))) ** -2 / 2)
    least, most = _MORE_SHOTS
    while fit.angles.half_width > epsilon and shots < enough:
        more = np.clip(_TO_SPARE * (fit.angles.half_width / epsilon) ** 2 - 1, least, most)
        batch = math.ceil(min(more * shots, max(enough - shots, _FIRST_SHOTS)))
        shots, least = shots + batch, 2 * least
        for calls in list(counts):
            run(calls, batch)
        fit = _fitted(counts, fit.plausible, expected, z)
        yield fit.angles


def _misfit(decay: _Decay, calls: Floats | int) -> Floats:
    """The standard deviation by which a circuit's probability is taken to miss the model."""
    return decay.rate * (_MISFIT + _EARLY_MISFIT * np.exp(-decay.rate * calls))


def _echoed(calls: int, lost: int) -> _Decay:
    """The decay that an echo shows. Near a = 1/2 the flag has no signal that could show it."""
    kept = (_FIRST_SHOTS - lost + 0.5) / (_FIRST_SHOTS + 1)
    rate, scatter = -math.log(kept) / calls, math.sqrt((1 - kept) / kept / _FIRST_SHOTS) / calls
    return _Decay(rate, math.hypot(_DECAY * rate, 2 * scatter))


def _fitted(counts: dict[int, np.ndarray], window: Angles, expected: _Decay, z: float) -> _Fit:
    """Scan theta in and around ``window``, and again more finely if little of it is plausible."""
    calls, (ones, shots) = np.array(list(counts), dtype=float), np.array(list(counts.values())).T
    smoothed = (ones + 2) / (shots + 4)
    variances = smoothed * (1 - smoothed) / shots + _misfit(expected, calls) ** 2
    while True:
        reach = (window.high - window.low) / 2
        low, high = max(window.low - reach, 0.0), min(window.high + reach, QUADRANT)
        size = np.clip(_POINTS_A_QUADRANT * calls.max() * (high - low) / QUADRANT, *_POINTS)
        thetas = np.linspace(low, high, int(size))
        squares, decays = _profile(thetas, calls, ones / shots, variances, expected)
        # Counts that scatter more than the model allows widen the interval in proportion.
        excess = (squares - squares.min()) / max(1.0, squares.min() / (len(calls) + 2))
        window = _where(thetas, excess, _RULED_OUT + z * z)
        if window.high - window.low > (high - low) / 8:
            return _Fit(_where(thetas, excess, z * z), window, float(decays[squares.argmin()]))


def _where(thetas: Floats, excess: Floats, limit: float) -> Angles:
    """From the first to the last theta at which ``excess`` crosses ``limit``."""
    first, last = np.flatnonzero(excess <= limit)[[0, -1]]
    ends = [[first, max(first - 1, 0)], [last, min(last + 1, len(thetas) - 1)]]
    return Angles(*(float(np.interp(limit, excess[end], thetas[end])) for end in ends))


def _profile(
    thetas: Floats, calls: Floats, shares: Floats, variances: Floats, expected: _Decay
) -> tuple[Floats, Floats]:
    """For each theta, the least penalised chi-square and its decay, by Gauss-Newton steps.

    The parameters are in units of their standard deviations, so the penalty is their square.
    """
    units = np.array([expected.deviation, _OFFSET, _DRIFT, _GAIN, _LAG * expected.rate])
    cos, sin = np.cos(2 * np.outer(thetas, calls)), np.sin(2 * np.outer(thetas, calls))
    weights, fitted = variances**-0.5, np.zeros((len(thetas), len(units)))
    best, decays = np.full(len(thetas), np.inf), np.zeros(len(thetas))
    for _ in range(_NEWTON_STEPS + 1):
        change, offset, drift, gain, lag = (fitted * units).T[..., None]
        left = np.exp(-(expected.rate + change) * calls)
        wave = left / 2 * ((1 + gain) * cos - lag * sin)
        errors = weights * (shares - (0.5 + offset + drift * (1 - left) - wave))
        squares = (errors**2).sum(axis=1) + (fitted**2).sum(axis=1)
        decays = np.where(squares < best, expected.rate + change[:, 0], decays)
        best = np.minimum(best, squares)

        by_decay = calls * (wave + drift * left)
        columns = [by_decay, np.ones_like(left), 1 - left, -left * cos / 2, left * sin / 2]
        slopes = np.stack(columns, axis=1) * units[:, None] * weights
        curvature = slopes @ slopes.mT + np.eye(len(units))
        fitted += np.linalg.solve(curvature, slopes @ errors[..., None] - fitted[..., None])[..., 0]
        fitted[:, 0] = np.maximum(fitted[:, 0], -expected.rate / expected.deviation)
    return best, decays
