"""Chebyshev amplitude estimation (Rall and Fuller, arXiv:2207.08628), as a peer.

This is its form for a probability, on the same Grover circuits as ours, with the authors' settings.
It looks at its Clopper-Pearson interval after every batch but pays for one look at each depth, so
its confidence is measured and not guaranteed.
"""

import math

import numpy as np
from scipy.special import betaincinv

QUADRANT = math.pi / 2
EARLY_SHOTS, GROWTH, LATE = 100, 2, 8


def clopper_pearson(ones, shots, alpha):
    low = betaincinv(ones, shots - ones + 1, alpha / 2) if ones else 0.0
    high = betaincinv(ones + 1, shots - ones, 1 - alpha / 2) if ones < shots else 1.0
    return low, high


def deeper(calls, low, high):
    """The greatest odd number of calls, over GROWTH times these, that is still unambiguous."""
    options = np.arange(GROWTH * calls + 1, QUADRANT / (high - low), 2)
    fits = options[options * low // QUADRANT == options * high // QUADRANT]
    return int(fits[-1]) if len(fits) else calls


def narrow(measure, epsilon, alpha):
    """Bounds on the flag's probability. ``measure(steps, shots)`` counts ones."""
    alpha /= math.ceil(math.log(1 / (2 * epsilon), GROWTH))
    widest = np.ptp(clopper_pearson(EARLY_SHOTS // 2, EARLY_SHOTS, alpha)) / 2
    low, high, calls, ones, total = 0.0, QUADRANT, 1, 0, 0
    while (width := math.sin(high) ** 2 - math.sin(low) ** 2) > 2 * epsilon:
        if (found := deeper(calls, low, high)) > calls:
            calls, ones, total = found, 0, 0
        swing = abs(math.sin(calls * high) ** 2 - math.sin(calls * low) ** 2)
        shots = 1 if widest * width < LATE * epsilon * swing else EARLY_SHOTS
        ones, total = ones + measure(calls // 2, shots), total + shots
        phases = np.arcsin(np.sqrt(clopper_pearson(ones, total, alpha)))
        quadrant = calls * (low + high) / 2 // QUADRANT
        phases = QUADRANT - phases[::-1] if quadrant % 2 else phases
        low, high = np.clip((quadrant * QUADRANT + phases) / calls, low, high)
    return math.sin(low) ** 2, math.sin(high) ** 2
