"""Whether a train is worth trying, from a covariance alone.

Across a cut, a normal splits into independent pairs with the canonical correlations rho. With
t = rho / (1 + sqrt(1 - rho**2)), a pair has the Schmidt weights (1 - t**2) t**(2 k), and the cut
has their products. Other noises are judged as if they were normal, which flatters them.
"""

import itertools

import numpy as np

from ...._base.arrays import Floats
from ...._distributions.combined.correlated import Correlated
from ...._distributions.windows.mass_profile import profile_of
from ...._sources.base import Source
from ...reading import model_of

_LONG_CHAIN = 9  # variables
_FAINT = 1e-3  # a partial correlation that counts as none
_MOST_WEIGHTS = 64  # of a cut that are followed
_ENTRIES_A_PAIR = 0.7  # that matter in a carriage, for each pair of levels of its two bonds


def covariance_of(source: Source) -> Floats | None:
    """That of a normal, or of one like a ``Correlated``."""
    model = model_of(source)
    if isinstance(model, Correlated):
        scales = [min(profile_of(p).scale.item() for _, p in e._parts()) for e in model.noises]
        return (factor := np.asarray(model.factor, float) * scales) @ factor.T
    return None if model is None else np.asarray(model.cov, float)


def suits_training(cov: Floats) -> bool:
    """Whether a trainable train may replace a circuit that follows every pair of variables.

    It follows only neighbours well. That will do for a pair, and for a long chain, in which each
    variable depends on its neighbours alone and all the other pairs would cost too much.
    """
    precision, apart = np.linalg.inv(cov), abs(np.subtract.outer(*[np.arange(len(cov))] * 2))
    direct = precision**2 > _FAINT**2 * np.outer(precision.diagonal(), precision.diagonal())
    return len(cov) == 2 or (len(cov) >= _LONG_CHAIN and np.array_equal(direct, apart <= 1))


def likely_entries(cov: Floats, allowed: float) -> list[int]:
    """Rather too few of each site's entries, as in ``bonds.entries``."""
    ranks = [1, *(_rank(cov, cut, allowed / (len(cov) - 1)) for cut in range(1, len(cov))), 1]
    return [int(_ENTRIES_A_PAIR * left * right) for left, right in itertools.pairwise(ranks)]


def _rank(cov: Floats, cut: int, lost: float) -> int:
    left, right = (np.linalg.cholesky(cov[part, part]) for part in (np.s_[:cut], np.s_[cut:]))
    between = np.linalg.solve(right, np.linalg.solve(left, cov[:cut, cut:]).T)
    weights = np.ones(1)
    for rho in np.linalg.svd(between, compute_uv=False).clip(max=1):
        ratio = (rho / (1 + np.sqrt(1 - rho**2))) ** 2
        products = np.outer(weights, (1 - ratio) * ratio ** np.arange(_MOST_WEIGHTS))
        weights = -np.sort(-products, axis=None)[:_MOST_WEIGHTS]
    return 1 + int((1 - weights.cumsum() > lost).sum())
