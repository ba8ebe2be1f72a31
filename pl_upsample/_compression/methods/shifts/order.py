"""The order in which to load the variables of a normal.

Leaving out the shift of variable j by its parent k would cost the infidelity
x_jk = weight_jk**2 var(u_k) / (4 scale_j**2). Each factor of 4 in x_jk adds a row to the triangle
of terms that this pair needs, so an order is judged by the sum of log(1 + x_jk / price)**2.
"""

import numpy as np

from ...._base.arrays import Floats

_SWEEPS = 4  # over all the variables, each of which looks for a better place
_REACH = 12  # places by which a variable may move at once
_WORTH_A_MOVE = 0.002  # of the cost


def cheapest_order(cov: Floats, price: float) -> tuple[int, ...]:
    """A cheap order. ``price`` is about the infidelity that a CNOT should save."""
    spreads = np.sqrt(cov.diagonal())
    correlation, count = cov / np.outer(spreads, spreads), len(cov)

    def cost(order: list[int]) -> float:
        factor = np.linalg.cholesky(correlation[np.ix_(order, order)])
        return float(_terms(np.linalg.inv(factor) ** 2, price).sum())

    order = min(list(range(count)), _by_elimination(correlation, price), key=cost)
    least = cost(order)
    for _ in range(_SWEEPS):
        before = least
        for variable in range(count):
            here, others = order.index(variable), [each for each in order if each != variable]
            for there in range(max(here - _REACH, 0), min(here + _REACH + 1, count)):
                tried = [*others[:there], variable, *others[there:]]
                if (found := cost(tried)) < least * (1 - _WORTH_A_MOVE / count):
                    order, least = tried, found
        if least > before * (1 - _WORTH_A_MOVE):
            break
    return tuple(order)


def _terms(squares: Floats, price: float) -> Floats:
    return np.log1p(squares / (4 * price)) ** 2


def _by_elimination(correlation: Floats, price: float) -> list[int]:
    """From the last variable back: take the one that is cheapest with all the others as parents."""
    left, order, precision = list(range(len(correlation))), [], np.linalg.inv(correlation)
    while left:
        costs = _terms(precision**2 / precision.diagonal()[:, None], price).sum(axis=1)
        last = int(costs.argmin())
        order.append(left.pop(last))
        precision = precision - np.outer(precision[last], precision[last]) / precision[last, last]
        precision = np.delete(np.delete(precision, last, 0), last, 1)
    return order[::-1]
