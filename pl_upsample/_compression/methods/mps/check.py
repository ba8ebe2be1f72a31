"""A train's infidelity against the density itself, by importance sampling.

Let s be the circuit's state, t the train that it was made from, and psi the true amplitudes. The
overlap o = <s|t> is known exactly, so only u = c psi - t is sampled. With c such that <t|u> = 0,

    fidelity = (o + <s - o t|u>)**2 / (1 + <u|u>).

If psi is known to have unit length, c = 1 and the fidelity is (o + <s|u>)**2. Half of the points
are drawn from s and half from t, and now and then a variable is drawn evenly over its grid.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._base import progress
from ...._base.arrays import Floats
from .carriages import overlap
from .samples import Points, drawn

Truth = Callable[[Points, np.random.Generator], Floats]  # log-weights, at any further bits

_SAMPLES = 2**14  # from each of the two trains
_STRAYS = 0.5  # variables of a point that are drawn evenly, on average


class Check(NamedTuple):
    """The estimate, and the sampled points with those first at which t is most wrong."""

    infidelity: float
    standard_error: float
    worst: Points


def checked(
    circuit: Sequence[Floats], train: Sequence[Floats], truth: Truth, normalised: bool, seed: int
) -> Check:
    """Both trains have carriages that are isometries."""
    random, o = np.random.default_rng(seed), overlap(circuit, train)
    points = np.concatenate([_sample(each, random) for each in (circuit, train)])
    (s_sign, s_log, s_chance), (t_sign, t_log, t_chance) = (
        _at(each, points) for each in (circuit, train)
    )
    root = (np.logaddexp(s_chance, t_chance) - np.log(2)) / 2
    s, t = s_sign * np.exp(s_log - root), t_sign * np.exp(t_log - root)
    log = truth(points, random) / 2 - root
    if normalised:
        u = np.exp(log) - t
        terms = 2 * o * u * s
        fidelity = (o + (u * s).mean()) ** 2
    else:
        psi = np.exp(log - log.max())
        u = psi * (t @ t) / (t @ psi) - t
        terms = 2 * o * u * (s - o * t) - (o * u) ** 2
        fidelity = (o + (u * (s - o * t)).mean()) ** 2 / (1 + (u * u).mean())
    error = float(terms.std() / np.sqrt(len(terms)))
    return Check(float(np.clip(1 - fidelity, 0, 1)), error, points[np.argsort(-abs(u))])


def _step(vectors: Floats, carriage: Floats, index: Any) -> tuple[Floats, Floats]:
    """The unit vectors on the next bond, and the probability of each index given those before."""
    moved = np.empty((len(vectors), carriage.shape[-1]))
    order = np.argsort(index, kind="stable")
    for value, rows in enumerate(np.split(order, np.cumsum(np.bincount(index))[:-1])):
        moved[rows] = vectors[rows] @ carriage[:, value]
    chance = (moved**2).sum(axis=1) + 1e-300
    moved[chance <= 1e-300, 0] = 1e-150  # after an impossible value, go on from anywhere
    return moved / np.sqrt(chance)[:, None], chance


def _sample(carriages: Sequence[Floats], random: np.random.Generator) -> Points:
    vectors, columns = np.ones((_SAMPLES, 1)), []
    for carriage in carriages:
        progress.advance()
        forms = np.einsum("axc,bxc->abx", carriage, carriage).reshape(-1, carriage.shape[1])
        products = (vectors[:, :, None] * vectors[:, None]).reshape(_SAMPLES, -1)
        index = drawn(random, np.maximum(products @ forms, 0))
        stray = random.random(_SAMPLES) < _STRAYS / len(carriages)
        index[stray] = random.integers(carriage.shape[1], size=stray.sum())
        columns.append(index)
        vectors, _ = _step(vectors, carriage, index)
    return np.column_stack(columns).astype(np.int32)


def _at(carriages: Sequence[Floats], points: Points) -> tuple[Floats, Floats, Floats]:
    """Each point's sign and log-amplitude, and the log-probability that ``_sample`` draws it."""
    vectors, stray = np.ones((len(points), 1)), _STRAYS / len(carriages)
    log, chances = np.zeros((2, len(points)))
    for carriage, index in zip(carriages, points.T, strict=True):
        vectors, chance = _step(vectors, carriage, index)
        log += np.log(chance) / 2
        chances += np.log((1 - stray) * chance + stray / carriage.shape[1])
    return vectors[:, 0], log, chances
