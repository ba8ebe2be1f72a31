"""Trains of unit length whose carriages are isometries from their incoming bond, in NumPy."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ...._base.arrays import Floats

_LEAST_VALUE, _MOST_RANK = 1e-5, 32


class Schmidt(NamedTuple):
    """Carriages whose bonds count each cut's Schmidt vectors, and the values before each one."""

    carriages: list[Floats]
    values: list[Floats]

    @classmethod
    def of(cls, carriages: Sequence[Floats]) -> "Schmidt":
        """For any carriages, with a vector of ones at either end."""
        carried, upright = np.ones((1, len(carriages[0]))), []
        for carriage in carriages:
            joined = np.tensordot(carried, carriage, 1)
            q, carried = np.linalg.qr(joined.reshape(-1, carriage.shape[-1]))
            upright.append(q.reshape(*joined.shape[:2], -1))
            carried /= np.linalg.norm(carried)
        carried, found, values = carried.sum(axis=1, keepdims=True), [], []
        for carriage in reversed(upright):
            joined = carriage @ carried
            u, s, v = np.linalg.svd(joined.reshape(len(carriage), -1), full_matrices=False)
            rank = min((s > _LEAST_VALUE * s[0]).sum(), _MOST_RANK)
            rows = v[:rank].reshape(rank, *joined.shape[1:])
            # Alike sites should get alike carriages, so that one's circuit can serve the next.
            signs = np.where(rows[:, :, 0] @ _leaning(rows[0, :, 0]) < 0, -1, 1)
            values.append(s[:rank] / np.linalg.norm(s[:rank]))
            found.append(rows * signs[:, None, None])
            carried = u[:, :rank] * signs * values[-1]
        return cls(found[::-1], values[::-1])

    def scores(self) -> list[Floats]:
        """For each variable and value, the standard normal value with the same mid-rank."""
        pairs = zip(self.values, self.carriages, strict=True)
        return [normal_scores(values**2 @ (carriage**2).sum(axis=2)) for values, carriage in pairs]


def normal_scores(shares: Floats) -> Floats:
    """A rising function with mean 0 and variance 1, which is x itself for a standard normal."""
    shares = shares / shares.sum()
    z = ndtri(np.clip(np.cumsum(shares) - shares / 2, 1e-6, 1 - 1e-6))
    z -= shares @ z
    return z / max(np.sqrt(shares @ z**2), 1e-3)


def _leaning(ground: Floats) -> Floats:
    """A vector with a positive overlap with every Hermite function about this ground state."""
    return abs(ground) * np.exp(normal_scores(ground**2 + 1e-300))


def carry_right(left: Floats, ours: Floats, theirs: Floats) -> Floats:
    """The overlaps of two trains' earlier parts, one carriage further on."""
    return np.tensordot(ours, np.tensordot(left, theirs, 1), ((0, 1), (0, 1)))


def carry_left(right: Floats, ours: Floats, theirs: Floats) -> Floats:
    """The overlaps of two trains' later parts, one carriage further back."""
    return np.tensordot(ours @ right, theirs, ((1, 2), (1, 2)))


def overlap(ours: Sequence[Floats], theirs: Sequence[Floats]) -> float:
    """The inner product of two trains."""
    left = np.ones((1, 1))
    for pair in zip(ours, theirs, strict=True):
        left = carry_right(left, *pair)
    return float(left.item())


def state_of(xp: Any, carriages: Any, bits: Sequence[int], qubits: Sequence[int]) -> Any:
    """The flat state, with each variable's further bits in |+>. The carriages may be padded."""
    state = xp.eye(1, len(carriages[0]), dtype=carriages[0].dtype)
    for index, (carriage, own, whole) in enumerate(zip(carriages, bits, qubits, strict=True)):
        copies = 2 ** (whole - own)
        carriage = xp.repeat(carriage[:, : 2**own], copies, axis=1) / copies**0.5
        carriage = carriage[..., :1] if index == len(bits) - 1 else carriage
        state = xp.tensordot(state, carriage, 1).reshape(-1, carriage.shape[-1])
    return state.ravel()
