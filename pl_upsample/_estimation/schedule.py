"""The statistics of iterative amplitude estimation (Grinko et al., arXiv:1912.05559).

The flag reads 1 with probability a = sin(theta)**2. After k Grover steps that becomes
sin(K theta)**2, with K = 2k + 1 calls of the oracle. Each round picks a K for which all candidates
for K theta lie in one quadrant, so that the measured probability can be inverted.
"""

import math
from collections.abc import Callable

from scipy.special import betaincinv

_QUADRANT = math.pi / 2


def likely_calls(epsilon: float, shots: int) -> float:
    """About the K at which one batch of shots narrows a to ``epsilon``, when a is near 1/2."""
    return max(1.0, 1.75 / (epsilon * math.sqrt(shots)))


def narrow(
    measure: Callable[[int, int], int], epsilon: float, alpha: float, shots: int
) -> tuple[float, float, int]:
    """An interval for a of half-width at most ``epsilon``, and the oracle calls that it took.

    ``measure(k, shots)`` counts ones after k Grover steps. The interval misses a with probability
    at most ``alpha``. K at least doubles from round to round and stays below ``largest``, so shares
    in proportion to K add up to less than 1, and each further look at one K takes half as much.
    """
    largest = max(1.0, _QUADRANT / (2 * epsilon))
    low, high, calls, oracle_calls = 0.0, _QUADRANT, 1, 0
    quadrant = ones = total = looks = 0
    while math.sin(high) ** 2 - math.sin(low) ** 2 > 2 * epsilon:
        slope = 1.0 if low <= _QUADRANT / 2 <= high else max(math.sin(2 * low), math.sin(2 * high))
        found = _next_round(calls, low, high, likely_calls(epsilon / slope, shots))
        if found is not None:
            (calls, quadrant), ones, total, looks = found, 0, 0, 0
        batch = max(shots, total)
        ones += measure(calls // 2, batch)
        total, looks, oracle_calls = total + batch, looks + 1, oracle_calls + batch * calls

        bounds = _clopper_pearson(ones, total, alpha * calls / (2 * largest) / 2**looks)
        phases = [math.asin(math.sqrt(bound)) for bound in bounds]
        if quadrant % 2:  # the probability falls across this quadrant
            phases = [_QUADRANT - phase for phase in reversed(phases)]
        low, high = ((quadrant * _QUADRANT + phase) / calls for phase in phases)
    return math.sin(low) ** 2, math.sin(high) ** 2, oracle_calls


def _next_round(calls: int, low: float, high: float, enough: float) -> tuple[int, int] | None:
    """An odd K above twice ``calls`` that keeps the interval in one quadrant, and that quadrant.

    It is the least that is ``enough`` to finish, or else the greatest.
    """
    best = None
    for candidate in range(2 * calls + 1, int(_QUADRANT / (high - low)) + 1, 2):
        quadrant = math.floor(candidate * low / _QUADRANT + 1e-12)
        if candidate * high / _QUADRANT <= quadrant + 1 + 1e-12:
            best = candidate, quadrant
            if candidate >= enough:
                break
    return best


def _clopper_pearson(ones: int, total: int, alpha: float) -> tuple[float, float]:
    low = betaincinv(ones, total - ones + 1, alpha / 2) if ones else 0.0
    high = 1 - betaincinv(total - ones, ones + 1, alpha / 2) if ones < total else 1.0
    return float(low), float(high)
