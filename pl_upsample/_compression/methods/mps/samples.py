"""Points at which a density has its mass, by Gibbs sampling on the grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._base import progress
from ...method import Unreachable
from ...reading import OnHost

Points = NDArray[np.int32]  # a row of indices for each point

_CHAINS = 64
_FLATTEST = 0.35  # the least power of the density that a chain follows, so as to reach the tails
_COOLING = (0.1, 0.3, 0.6, 1, 1, 1, 1, 1)  # times that power, in each sweep


def gibbs_points(log_at: OnHost, sizes: Sequence[int]) -> Points:
    """The ends of chains that start all over the grid, and so can find several peaks."""
    random = np.random.default_rng(0)
    points = random.integers(sizes, size=(_CHAINS, len(sizes)), dtype=np.int32)
    # Where the support is a small part of the window, it may yet touch the middle or the diagonal.
    diagonal = np.linspace(0, 1, 5)[:, None] * (np.array(sizes) - 1)
    points[: len(diagonal)] = np.round(diagonal)
    powers = np.geomspace(1, _FLATTEST, _CHAINS)
    for cooling in _COOLING:
        points = swept(log_at, sizes, points, cooling * powers, random)
        if (inside := log_at(points) > -np.inf).any():
            points[~inside] = random.choice(points[inside], (~inside).sum())
    if not inside.any():
        raise Unreachable("no grid point was found that has any mass. Move or narrow the windows.")
    return points


def swept(
    log_at: OnHost, sizes: Sequence[int], points: Points, powers: Any, random: np.random.Generator
) -> Points:
    """Draw each variable afresh in turn, from a power of the density given the others."""
    points, powers = points.copy(), np.reshape(powers, (-1, 1))
    for variable, size in enumerate(sizes):
        progress.advance()
        lines = np.repeat(points, size, axis=0)
        lines[:, variable] = np.tile(np.arange(size), len(points))
        log = log_at(lines).reshape(len(points), size)
        log[np.isneginf(log).all(axis=1)] = 0
        points[:, variable] = drawn(random, np.exp(powers * (log - log.max(axis=1, keepdims=True))))
    return points


def drawn(random: np.random.Generator, weights: Any) -> Any:
    """An index for each row of weights."""
    totals = np.cumsum(weights, axis=1)
    return (totals > random.random((len(totals), 1)) * totals[:, -1:]).argmax(axis=1)
