"""The statistics of iterative amplitude estimation, after Grinko et al. (arXiv:1912.05559).

The flag reads 1 with probability a = sin(theta)**2. After k Grover steps that becomes
sin(K theta)**2, with K = 2k + 1 calls of the oracle. A round is one circuit. Its K, its shots and
its chance of a miss are all fixed before it runs, and its count is looked at once. So each
Clopper-Pearson interval is exact, and the chances add up. docs/method-estimation.md has the proof.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri

Measure = Callable[[int, int], int]  # the ones among some shots, from Grover steps and shots

QUADRANT = math.pi / 2
FEWEST_SHOTS = 12  # for a circuit, unless the user asks for another number
USUAL_SHOTS = 25  # that a round takes. With many more, it shrinks the interval further

# These set the cost, and have no bearing on the confidence.
_SHRINK = 3.0  # of the interval in one round, at which the calls in all are about least
_SPILL = 0.05  # of a quadrant, by which K theta may reach into the next one
_EARLY_SHARE = 0.7  # of the chance left, times epsilon over the half-width that a round aims at
_LAST_SHARE = 0.97  # the rest is kept for the rare last round that falls short
_DEPTHS = np.geomspace(1 / 16, 1, 512)  # that are tried, as shares of the greatest possible K


class Angles(NamedTuple):
    """An interval for theta."""

    low: float = 0.0
    high: float = QUADRANT

    @property
    def bounds(self) -> tuple[float, float]:
        """The same interval for a."""
        return math.sin(self.low) ** 2, math.sin(self.high) ** 2

    @property
    def half_width(self) -> float:
        """For a."""
        return (self.bounds[1] - self.bounds[0]) / 2

    @property
    def slope(self) -> float:
        """The greatest slope of a against theta."""
        if self.low <= QUADRANT / 2 <= self.high:
            return 1.0
        return max(math.sin(2 * self.low), math.sin(2 * self.high))

    @property
    def most_calls(self) -> float:
        """The K at which the interval fills a quadrant."""
        return QUADRANT / (self.high - self.low)


def likely_calls(epsilon: float, shots: int) -> float:
    """About the sum of K over all rounds, when a is near 1/2."""
    return max(2.0, 1.75 / (epsilon * math.sqrt(max(shots, USUAL_SHOTS))))


def narrow(measure: Measure, epsilon: float, alpha: float, shots: int) -> tuple[float, float]:
    """Bounds on a, at most ``2 * epsilon`` apart, that miss it with a chance of at most ``alpha``.

    Each circuit gets at least ``shots``. The deep rounds cost the most, so they get most of alpha.
    """
    angles = Angles()
    while (excess := angles.half_width / epsilon) > 1:
        rounds = round(math.log(excess, _shrink(shots)))
        if rounds <= 1:
            width, spent = 2 * epsilon / angles.slope, alpha * _LAST_SHARE
        else:
            factor = excess ** (1 / rounds)
            width, spent = (
                (angles.high - angles.low) / factor,
                alpha * _EARLY_SHARE * factor / excess,
            )
        angles = _round(measure, angles, width, spent, shots)
        alpha -= spent
    return angles.bounds


def shrunk(measure: Measure, angles: Angles, alpha: float, shots: int) -> Angles:
    """One round, for a caller that does not know how many it will need."""
    return _round(measure, angles, (angles.high - angles.low) / _shrink(shots), alpha, shots)


def _shrink(shots: int) -> float:
    return _SHRINK * math.sqrt(max(1, shots / (2 * USUAL_SHOTS)))


def _round(measure: Measure, angles: Angles, width: float, alpha: float, shots: int) -> Angles:
    """Run the one circuit that narrows ``angles`` to about ``width``.

    It is the deepest that can be inverted, or the shallowest for which ``shots`` are enough.
    """
    options = _invertible(angles)
    needed = _shots_for(options * width, alpha)
    shots = max(shots, int(needed[-1]))
    calls = int(options[np.argmax(needed <= shots)])
    chances = _clopper_pearson(measure(calls // 2, shots), shots, alpha)
    return _inverted(angles, calls, chances)


def _invertible(angles: Angles) -> np.ndarray:
    """Odd K, in rising order, that keep nearly all of K theta in one quadrant."""
    calls = 2 * np.round(np.append(0, _DEPTHS) * angles.most_calls * (0.5 + _SPILL)) + 1
    low, high = calls * angles.low / QUADRANT, calls * angles.high / QUADRANT
    quadrant = (low + high) // 2
    return calls[(low >= quadrant - _SPILL) & (high <= quadrant + 1 + _SPILL)]


def _shots_for(width: np.ndarray, alpha: float) -> np.ndarray:
    """N shots bound K theta to a width of about z / sqrt(N) + 1 / N, whatever the count."""
    z = -ndtri(alpha / 2)
    return np.ceil(((z + np.sqrt(z * z + 4 * width)) / (2 * width)) ** 2)


def _inverted(angles: Angles, calls: int, chances: tuple[float, float]) -> Angles:
    """The least interval with every theta in ``angles`` whose sin(K theta)**2 is in ``chances``.

    If there is none, some round has missed. The search goes on from the nearest quadrant.
    """
    rising = [math.asin(math.sqrt(chance)) for chance in chances]
    falling = [QUADRANT - phase for phase in reversed(rising)]
    middle = int(calls * (angles.low + angles.high) / 2 / QUADRANT)
    pieces = [
        Angles(*((each * QUADRANT + phase) / calls for phase in (falling if each % 2 else rising)))
        for each in (middle - 1, middle, middle + 1)
    ]
    inside = [piece for piece in pieces if piece.low < angles.high and piece.high > angles.low]
    if not inside:
        return pieces[1]
    return Angles(max(inside[0].low, angles.low), min(inside[-1].high, angles.high))


def _clopper_pearson(ones: int, total: int, alpha: float) -> tuple[float, float]:
    low = betaincinv(ones, total - ones + 1, alpha / 2) if ones else 0.0
    high = 1 - betaincinv(total - ones, ones + 1, alpha / 2) if ones < total else 1.0
    return float(low), float(high)
