"""Hand layouts and states to the compiled code, and take its results back."""

import functools
import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._base.arrays import Floats
from ...gate_wires import Pair
from ..ansatz import Ansatz, generators
from .descent import descend
from .lanes import LANES
from .walks import derivatives, score, to_the_end

# The multiplications in one call of compiled code, which Ctrl-C cannot stop: a tenth of a second.
_MOST_AT_ONCE = 2e9
_FIRST_DAMPING = 1.0


class Simulator:
    """For layouts on ``size`` qubits. ``wanted`` has a target state and its tangents in columns.

    The compiled code has the index of the ``inputs`` as a row's first digit, and not its last. It
    takes the first rotations two at a time, so an odd number of them gets a spare one in front,
    which stays at 0. A single qubit gets a second for that.
    """

    def __init__(self, size: int, inputs: Floats | None, wanted: Floats) -> None:
        inputs = np.ones((1, 1)) if inputs is None else inputs
        self._size, self._spare, span = size, size % 2, max(2**size, 4)
        self._offsets = span * np.arange(inputs.shape[1])
        self._rows = (np.arange(2**size)[:, None] + self._offsets).ravel()
        self._start = np.zeros(span * inputs.shape[1])
        self._start[self._rows.reshape(len(inputs), -1, inputs.shape[1])[:, 0]] = inputs
        self._wanted, self._tangents = self._tiles(wanted), wanted.shape[1] - 1
        self._lengths = (wanted[:, 1:] ** 2).sum(axis=0)

    def _tiles(self, columns: Floats) -> Floats:
        padded = np.zeros((len(self._start), -(-columns.shape[1] // LANES) * LANES))
        padded[self._rows, : columns.shape[1]] = columns
        return np.ascontiguousarray(padded.reshape(len(padded), -1, LANES).swapaxes(0, 1))

    def _columns(self, tiles: Floats) -> Floats:
        return tiles.swapaxes(0, 1)[self._rows].reshape(len(self._rows), -1)

    def _circuit(self, ansatz: Ansatz) -> tuple[Floats, Floats, NDArray[np.int64]]:
        """A copy of the angles, a tiled mask of the free ones, and the blocks."""
        count = self._spare + len(ansatz.angles)
        angles, free = np.zeros(count), np.zeros(-(-count // LANES) * LANES)
        angles[self._spare :] = ansatz.angles
        free[self._spare : count] = 1 if ansatz.free is None else ansatz.free
        return angles, free.reshape(-1, 1, LANES), _blocks(self._size, ansatz.pairs)

    def work(self, ansatz: Ansatz) -> int:
        """About the number of multiplications in one step."""
        return len(self._start) * len(ansatz.angles) ** 2

    def tuned(
        self, ansatz: Ansatz, steps: int, gain: float, ample: float, ridge: float
    ) -> tuple[Floats, float, Floats, int, int]:
        """The angles, |t - psi|**2, each tangent's unreached part, and steps tried and taken."""
        angles, free, blocks = self._circuit(ansatz)
        problem, reached = (free, blocks, self._start, self._wanted), np.empty(self._tangents)
        at_once, damping, tried, taken = (
            1 + _MOST_AT_ONCE // self.work(ansatz),
            _FIRST_DAMPING,
            0,
            0,
        )
        while True:
            most = int(min(at_once, steps - taken))
            error, damping, more_tried, more_taken = descend(
                angles, *problem, most, gain, ample, damping, ridge, reached
            )
            tried, taken = tried + more_tried, taken + more_taken
            if not damping or taken == steps:
                return angles[self._spare :], error, self._lengths - reached, tried, taken

    def columns(self, ansatz: Ansatz) -> Floats:
        """The state, and then its derivative in each angle, or 0 for one that is not free."""
        found = self._columns(derivatives(*self._circuit(ansatz), self._start))
        return np.hstack([found[:, -1:], found[:, self._spare : self._spare + len(ansatz.angles)]])

    def scores(
        self, ansatz: Ansatz, allowed: frozenset[Pair] | None, carried: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """For each position and generator, its weight times the overlaps of ``walks.score``.

        ``carried`` has the final state and then the residuals. The states on the way come second.
        """
        angles, _, blocks = self._circuit(ansatz)
        scores, states = np.array(weights, order="C"), np.empty((len(weights), len(self._start)))
        score(angles, blocks, self._tiles(carried), *self._generators(allowed), scores, states)
        return scores, states

    def directions(
        self,
        ansatz: Ansatz,
        allowed: frozenset[Pair] | None,
        states: Floats,
        positions: NDArray[np.intp],
        kinds: NDArray[np.intp],
    ) -> Floats:
        """In columns: how the final state moves under each generator, at rising positions."""
        angles, _, blocks = self._circuit(ansatz)
        sources, signs = self._generators(allowed)
        vectors = signs[kinds] * states[positions[:, None], sources[kinds]]
        before = (positions + len(blocks) - len(ansatz.pairs)).astype(np.int64)
        return self._columns(to_the_end(angles, blocks, vectors, before))[:, : len(kinds)]

    def _generators(self, allowed: frozenset[Pair] | None) -> tuple[NDArray[np.int64], Floats]:
        return _for_each_input(self._size, allowed, len(self._offsets))


@functools.lru_cache(maxsize=16)
def _for_each_input(size: int, allowed: frozenset[Pair] | None, width: int) -> tuple[Any, Floats]:
    *_, sources, signs = generators(size, allowed)
    return np.hstack([sources + (k << size) for k in range(width)]), np.tile(signs, width)


def _blocks(size: int, pairs: tuple[Pair, ...]) -> NDArray[np.int64]:
    first, of_pair = _block_bytes(size)
    rows = bytearray(first + b"".join(map(of_pair.__getitem__, pairs)))
    return np.frombuffer(rows, np.int64).reshape(-1, 3)


@functools.cache
def _block_bytes(size: int) -> tuple[bytes, dict[Pair, bytes]]:
    """The rows of ``blocks`` for the first rotations and for each pair. Joining bytes is quick."""
    places = [1 << bit for bit in reversed(range(size))]
    padded = [1 if size > 1 else 2] * (size % 2) + places
    first = [(*two, 0) for two in zip(padded[::2], padded[1::2], strict=True)]
    return np.array(first, np.int64).tobytes(), {
        (c, t): np.array([places[c], places[t], places[t]], np.int64).tobytes()
        for c, t in itertools.permutations(range(size), 2)
    }
