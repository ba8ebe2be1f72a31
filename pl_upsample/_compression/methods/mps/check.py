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
from .samples import Points

Truth = Callable[[Points, np.random.Generator], Floats]  # log-weights, at any further bits

_SAMPLES = 2**14  # from each of the two trains
_AT_ONCE = 2**9  # samples, so that their chances stay in the processor's cache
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
    s_sign, s_log, s_chance = on_circuit = _at(circuit, points)
    t_sign, t_log, t_chance = on_circuit if train is circuit else _at(train, points)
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
    order = np.argsort(index.astype(np.int16), kind="stable")  # a radix sort, for this type
    grouped, counts = vectors.take(order, 0), np.bincount(index)
    groups = np.split(grouped, np.cumsum(counts)[:-1])
    moved = np.concatenate([group @ carriage[:, value] for value, group in enumerate(groups)])
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    moved = moved.take(back, 0)
    chance = np.einsum("ij,ij->i", moved, moved) + 1e-300
    moved[chance <= 1e-300, 0] = 1e-150  # after an impossible value, go on from anywhere
    return moved / np.sqrt(chance)[:, None], chance


def _sample(carriages: Sequence[Floats], random: np.random.Generator) -> Points:
    vectors, columns = np.ones((_SAMPLES, 1)), []
    for carriage in carriages:
        progress.advance()
        index = _drawn(vectors, carriage, random.random(_SAMPLES))
        stray = random.random(_SAMPLES) < _STRAYS / len(carriages)
        index[stray] = random.integers(carriage.shape[1], size=stray.sum())
        columns.append(index)
        vectors, _ = _step(vectors, carriage, index)
    return np.column_stack(columns).astype(np.int32)


def _drawn(vectors: Floats, carriage: Floats, shares: Floats) -> Any:
    """For each vector, the first index at which the running sum of chances passes its share."""
    first, second = np.triu_indices(len(carriage))
    forms = np.einsum("axc,bxc->xab", carriage, carriage)[:, first, second]
    running = np.cumsum(forms * np.where(first == second, 1, 2), axis=0)
    found = []
    for start in range(0, len(vectors), _AT_ONCE):
        own = np.ascontiguousarray(vectors[start : start + _AT_ONCE].T)
        totals = running @ (own[first] * own[second])
        passed = totals[:-1] <= shares[start : start + _AT_ONCE] * totals[-1]
        found.append(passed.sum(axis=0, dtype=np.int16))
    return np.concatenate(found)


def _at(carriages: Sequence[Floats], points: Points) -> tuple[Floats, Floats, Floats]:
    """Each point's sign and log-amplitude, and the log-probability that ``_sample`` draws it."""
    vectors, stray = np.ones((len(points), 1)), _STRAYS / len(carriages)
    log, chances = np.zeros((2, len(points)))
    for carriage, index in zip(carriages, points.T, strict=True):
        vectors, chance = _step(vectors, carriage, index)
        log += np.log(chance) / 2
        chances += np.log((1 - stray) * chance + stray / carriage.shape[1])
    return vectors[:, 0], log, chances
