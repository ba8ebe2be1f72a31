"""How large a train's sites would be, from a covariance alone.

Across a cut, a normal splits into independent pairs with the canonical correlations rho. With
t = rho / (1 + sqrt(1 - rho**2)), a pair has the Schmidt weights (1 - t**2) t**(2 k), and the cut
has their products. Other noises are judged as if they were normal, which flatters them.
"""

import itertools

import numpy as np

from ...._base.arrays import Floats
from ...._distributions.combined.correlated import Correlated
from ...._distributions.families.joint import MultivariateNormal
from ...._distributions.windows.mass_profile import profile_of
from ...._sources.base import Source
from ...._sources.sampled import SeveralVariables

_MOST_WEIGHTS = 64  # of a cut that are followed
_ENTRIES_A_PAIR = 0.7  # that matter in a carriage, for each pair of levels of its two bonds


def likely_entries(source: Source, allowed: float) -> list[int]:
    """Rather too few of each site's entries, as in ``bonds.entries``; none if that is not known."""
    model = source.distribution if isinstance(source, SeveralVariables) else None
    if isinstance(model, MultivariateNormal):
        cov = np.asarray(model.cov, float)
    elif isinstance(model, Correlated):
        scales = [min(profile_of(p).scale.item() for _, p in e._parts()) for e in model.noises]
        cov = (factor := np.asarray(model.factor, float) * scales) @ factor.T
    else:
        return []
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
