"""Improve a good layout in what its machine charges for, by small changes that keep it good.

Each round spoils the layout in a way that lowers its cost, then mends it by the growing and pruning
of ``search``. A result that costs no more replaces it, so the rounds can cross a plateau.
"""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Floats
from ..._circuits.gates import cnot_depth
from ..._circuits.layout import QUARTER_TURN
from ..gate_wires import Pair
from ..machine import Cost, Machine
from ..parts import Part
from .ansatz import Ansatz, generators
from .search import RIDGE, Goal, Search, Strategy, Trial, Tuning

_SETTLE = Tuning(25, 0.01)
_REORDERED = Tuning(40, 0.02)
_GLANCE = Tuning(4, 0.02)
_MENDS = 4  # widenings in one round
_PRUNES = 0.2  # the share of rounds that try to prune a layout that has not grown
_REORDERS = 0.7  # the share of rounds that only change the order
_REMOVALS = 3  # critical CNOTs that are compared before one goes
_FRESH = Strategy(Tuning(20, 0.02), patience=1, fresh_start_every=3)  # for another first layout
_STARTS = 12  # first layouts, at most
_LONGER = 8  # CNOTs by which one of them may exceed the given layout
_SNAPS = 4  # angles that are tried before no more can be fixed
_LONGEST_MOVE = 0.3  # radians; a fixed angle goes to its quarter turn in steps no longer than this


def refined(
    ansatz: Ansatz,
    goal: Goal,
    effort: float,
    allowed: frozenset[Pair] | None,
    machine: Machine,
    around: Callable[[Ansatz], Part],
) -> Ansatz:
    """The good layout that costs least on the machine, in the part that is built ``around`` it."""
    kind = FewerRotations if machine.minimize == "rotations" else Shallower
    return kind(goal, effort, allowed, lambda each: machine.cost(around(each))).improved(ansatz)


class Refinement(Search):
    """A search that starts from a good layout. ``cost`` is that of the whole circuit around it."""

    _patience = 60  # rounds without a lower cost before the end

    def __init__(
        self,
        goal: Goal,
        effort: float,
        allowed: frozenset[Pair] | None,
        cost: Callable[[Ansatz], Cost],
    ) -> None:
        super().__init__(goal, effort, allowed)
        self._cost = cost

    def improved(self, ansatz: Ansatz) -> Ansatz:
        """The cheapest good layout found, which may be the given one.

        The first layout decides more than the rounds do, so any effort that is left goes to others.
        """
        found = [self._after_rounds(ansatz)]
        while len(found) < _STARTS and not self._exhausted:
            start = self.run(_FRESH, len(ansatz.pairs) + _LONGER) or ansatz
            found.append(self._after_rounds(start))
        return min(found, key=self._cost)

    def _after_rounds(self, ansatz: Ansatz) -> Ansatz:
        best, stale = self._first(ansatz), 0
        while best.good and not self._exhausted and stale < self._patience and self._size > 1:
            trial = self._round(best)
            stale += 1
            if trial.good and (new := self._cost(trial.ansatz)) <= (old := self._cost(best.ansatz)):
                best, stale = trial, 0 if new < old else stale
        return best.ansatz if best.good else ansatz

    def _first(self, ansatz: Ansatz) -> Trial:
        return self.tune(ansatz, steps=0, gain=0)

    def _round(self, trial: Trial) -> Trial:
        raise NotImplementedError


def _times(size: int, pairs: tuple[Pair, ...]) -> Floats:
    """The depth of each wire before each block, and after the last."""
    now, times = [0] * size, [0] * size
    for control, target in pairs:
        now[control] = now[target] = 1 + max(now[control], now[target])
        times += now
    return np.array(times, float).reshape(-1, size)


def _depths_through(ansatz: Ansatz, pairs: NDArray[np.intp]) -> Floats:
    """The longest chain of CNOTs that would pass through each pair of wires at each position."""
    before, after = _times(ansatz.size, ansatz.pairs), _times(ansatz.size, ansatz.pairs[::-1])[::-1]
    return before[:, pairs].max(axis=-1) + after[:, pairs].max(axis=-1)


def _chains(ansatz: Ansatz) -> Floats:
    """The length of the longest chain through each CNOT."""
    return np.diag(_depths_through(ansatz, np.array(ansatz.pairs)))


class Shallower(Refinement):
    """Take CNOTs off the longest chains, and grow only where the depth stays within a limit."""

    _limit = np.inf

    def _costs(self, ansatz: Ansatz) -> tuple[Floats, Floats]:
        costs, distinct = super()._costs(ansatz)
        pairs = generators(self._size, self._allowed).pairs
        return np.where(
            _depths_through(ansatz, pairs) + costs > self._limit, np.inf, costs
        ), distinct

    def _round(self, trial: Trial) -> Trial:
        depth, before = cnot_depth(trial.ansatz.pairs), trial.cnots
        if before and self._random.random() < _REORDERS:
            return self._reordered(trial)
        self._limit = max(depth - int(self._random.integers(2)), 0)
        while cnot_depth(trial.ansatz.pairs) > self._limit:
            trial = self._without_one(trial, critical=True)
        if self._limit == depth and trial.ansatz.pairs:
            trial = self._without_one(trial, critical=False)
        for _ in range(_MENDS):
            if trial.good or self._exhausted:
                break
            trial = self._grown(trial)
        trial = trial if trial.good else self.tune(trial.ansatz, *_SETTLE)
        # Pruning takes most of the effort, and seldom succeeds unless the layout has grown.
        prunings = self._prunings(trial)
        while trial.good and (trial.cnots > before or self._random.random() < _PRUNES):
            if (shorter := next(prunings, None)) is None:
                break
            trial = shorter
        self._limit = np.inf  # a fresh start has none
        return trial

    def _reordered(self, trial: Trial) -> Trial:
        """Move a CNOT past its neighbour on one wire, where that does not lengthen the chains."""
        ansatz, pairs = trial.ansatz, trial.ansatz.pairs
        options = []
        for wire in range(ansatz.size):
            own = [position for position, pair in enumerate(pairs) if wire in pair]
            for first, second in itertools.pairwise(own):
                if set(pairs[first]) != set(pairs[second]):
                    options += [(first, second), (second, first)]
        length = _chains(ansatz).sum()
        for index in self._random.permutation(len(options)):
            if _chains(chosen := ansatz.moved(*options[index])).sum() <= length:
                return self.tune(self._shaken(chosen), *_REORDERED)
        return trial

    def _without_one(self, trial: Trial, critical: bool) -> Trial:
        ansatz = trial.ansatz
        chains = _chains(ansatz)
        positions = np.flatnonzero(chains >= critical * chains.max())
        chosen = self._random.permutation(positions)[:_REMOVALS]
        tried = self._tune_all([self._shaken(ansatz.without(int(i))) for i in chosen], _GLANCE)
        return self.tune(min(tried, key=lambda each: each.excess).ansatz, *_SETTLE)


class FewerRotations(Refinement):
    """Fix angles at quarter turns, and free others or add CNOTs where that helps most.

    With H = (J'J + RIDGE)^-1 over the free angles, moving angle i by d and the others by
    d H[:, i] / H[i, i] changes the state least: by d**2 / H[i, i] in its squared length.
    """

    _patience = 15

    def _first(self, ansatz: Ansatz) -> Trial:
        free = np.ones(len(ansatz.angles), dtype=bool)
        trial = super()._first(ansatz._replace(free=free))
        return self._thinned(trial) if trial.good else trial

    def _round(self, trial: Trial) -> Trial:
        for _ in range(1 + self._random.integers(_MENDS)):
            trial = self._grown(trial) if self._random.integers(2) else self._loosened(trial)
        return self._thinned(trial) if trial.good else trial

    def _loosened(self, trial: Trial) -> Trial:
        free = np.array(trial.ansatz.free)
        free[self._random.integers(len(free), size=2)] = True
        return self.tune(self._shaken(trial.ansatz._replace(free=free)), *_GLANCE)

    def _thinned(self, trial: Trial) -> Trial:
        """Fix one angle after another while the layout stays good."""
        while True:
            ansatz = trial.ansatz
            free = np.flatnonzero(np.array(ansatz.free))
            harm = (
                _to_quarter_turns(ansatz.angles[free]) ** 2 / np.diag(self._inverse(ansatz))[free]
            )
            order = free[np.argsort(harm * self._random.lognormal(0, 1, len(free)))]
            tried = (self._snapped(ansatz, int(index)) for index in order[:_SNAPS])
            if (found := next((each for each in tried if each.good), None)) is None:
                return trial
            trial = found

    def _inverse(self, ansatz: Ansatz) -> NDArray[np.floating]:
        jacobian = self._columns(ansatz)[:, 1:]
        ridge = min(RIDGE, self._goal.infidelity)
        return np.linalg.inv(jacobian.T @ jacobian + ridge * np.eye(len(ansatz.angles)))

    def _snapped(self, ansatz: Ansatz, index: int) -> Trial:
        start, free = ansatz.angles[index], np.array(ansatz.free)
        end, free[index] = QUARTER_TURN * np.round(start / QUARTER_TURN), False
        column = self._inverse(ansatz)[:, index]
        for value in np.linspace(start, end, 2 + int(abs(end - start) / _LONGEST_MOVE))[1:]:
            moves = (value - ansatz.angles[index]) * column / column[index]
            angles = ansatz.angles + np.clip(moves, -2 * _LONGEST_MOVE, 2 * _LONGEST_MOVE)
            angles[index] = value
            trial = self.tune(ansatz._replace(angles=angles, free=free), *_GLANCE)
            ansatz = trial.ansatz
        return trial if trial.good else self.tune(ansatz, *_SETTLE)


def _to_quarter_turns(angles: Floats) -> Floats:
    return QUARTER_TURN * np.round(angles / QUARTER_TURN) - angles
