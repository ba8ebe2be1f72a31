"""The search for a quantile, by comparing the chance of passing a threshold with a given tail.

Two comparisons are open at a time, and the one that has had fewer oracle calls gets the next
circuit. One may lie very near the quantile, but then the other does not. So the calls go up only as
the bracket closes. Each circuit takes a share of what is left of one chance of a miss.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from .._base.arrays import Floats
from . import noisy, schedule
from .flags import Flag
from .problem import Problem

_TIE = 1e-3  # of the tail, the widest half-width at which a comparison is given up as a tie
_FINEST_TIE = 1e-12
_SPENT = 0.1  # of the chance left, times a circuit's share of all the depth so far
_NOISY_SPENT = 0.05  # of the chance left, for all the fits of one comparison
_CIRCUIT_SHARE = 0.25  # of max_minutes, the most that one circuit may take
_FIRST_BIAS, _TIGHTER = 0.25, 8  # the precision to compress for, in tails; and its steps
_OPEN_AT_ONCE = 2


class _Comparison:
    """Bounds on the chance that the payoff is over a threshold, which ``advance`` tightens."""

    def __init__(self, search: "Search", threshold: float) -> None:
        self._search, self._threshold = search, threshold
        self.flags: list[Flag] = []
        self.low, self.high, self.tied = 0.0, 1.0, False
        self._steps = self._bounds()

    @property
    def oracle_calls(self) -> int:
        return sum(flag.oracle_calls for flag in self.flags)

    def advance(self) -> None:
        if (bounds := next(self._steps, None)) is None:
            self.tied = True
        else:
            self.low, self.high = bounds

    def _bounds(self) -> Iterator[tuple[float, float]]:
        """A compressed oracle is replaced by a closer one when its bias is in the way."""
        search, precision = self._search, _FIRST_BIAS * self._search.tail
        while precision > search.tie:
            shares = (search.problem.values > self._threshold).astype(float)
            self.flags.append(flag := search.problem.flag(shares, precision))
            margin = abs(flag.bias)
            for angles in search.intervals(flag):
                yield angles.bounds[0] - margin, angles.bounds[1] + margin
                if angles.half_width < margin:
                    break
            else:
                return
            precision = min(precision / _TIGHTER, margin)


class Search:
    """A bracket, from ``levels[first]`` to ``levels[last]``, for the least value that the payoff
    passes with a chance of at most ``tail``. It misses with a chance of at most ``alpha``.
    """

    def __init__(self, problem: Problem, tail: float, alpha: float) -> None:
        self.problem, self.tail, self._alpha, self._depth = problem, tail, alpha, 0.0
        self.levels: Floats = np.unique(problem.values)
        self.first, self.last = 0, len(self.levels) - 1
        # A finer epsilon pays for telling closer chances apart.
        fineness = problem.options.epsilon / (np.ptp(self.levels) or 1)
        self.tie = max(min(tail, 1 - tail) * min(_TIE, fineness), _FINEST_TIE)
        self._comparisons: dict[int, _Comparison] = {}

    @property
    def bracket(self) -> tuple[float, float]:
        return float(self.levels[self.first]), float(self.levels[self.last])

    @property
    def flags(self) -> list[Flag]:
        return [flag for each in self._comparisons.values() for flag in each.flags]

    @property
    def slack(self) -> float:
        """The most by which t + E[max(L - t, 0)] / tail, at the bracket's top, passes its value at
        the quantile. Its slope in t is 1 - P(L > t) / tail, and the comparisons bound that chance.
        """
        floors = np.zeros(self.last - self.first)
        for index, each in self._comparisons.items():
            below = floors[: max(index + 1 - self.first, 0)]
            np.maximum(below, each.low, out=below)
        gaps = np.diff(self.levels[self.first : self.last + 1])
        return float(gaps @ np.maximum(1 - floors / self.tail, 0))

    def close(self, width: float, slack: float) -> None:
        """Go on until the bracket and its slack are within these, or only ties are left."""
        while self.bracket[1] - self.bracket[0] > width or self.slack > slack:
            inside = {i: c for i, c in self._comparisons.items() if self.first <= i < self.last}
            active = [index for index, each in inside.items() if not each.tied]
            if len(active) < _OPEN_AT_ONCE and (new := self._split(inside, slack)) is not None:
                self._comparisons[new] = _Comparison(self, self.levels[new])
                continue
            if not active:
                return
            index = min(active, key=lambda index: inside[index].oracle_calls)
            inside[index].advance()
            if inside[index].low > self.tail:
                self.first = index + 1
            elif inside[index].high <= self.tail:
                self.last = index

    def _split(self, inside: dict[int, _Comparison], enough: float) -> int | None:
        """A threshold in the middle of the widest stretch that has none, and is not between ties.
        With ties, a stretch that is well under ``enough`` is left alone.
        """
        ties = [index for index, each in inside.items() if each.tied]
        cuts = [self.first - 1, *sorted(inside), self.last]
        widest, found = enough / 2 if ties else -1.0, None
        for left, right in itertools.pairwise(cuts):
            if right - left < 2 or (ties and min(ties) <= left < max(ties)):
                continue
            low, high = self.levels[left + 1], self.levels[right]
            if high - low > widest:
                middle = np.searchsorted(self.levels, (low + high) / 2, side="right") - 1
                widest, found = high - low, min(int(middle), right - 1)
        return found

    def intervals(self, flag: Flag) -> Iterator[schedule.Angles]:
        """Ever narrower ones for the flag, as far as a tie, the noise or the time allows."""
        problem = self.problem
        if problem.options.noisy:
            alpha = self._spend(_NOISY_SPENT)
            source = noisy.intervals(flag.measure, flag.echo, self.tie, alpha, problem.shots)
        else:
            source = self._rounds(flag)
        for angles in source:
            yield angles
            minutes = angles.most_calls * flag.effort.minutes
            if (
                angles.half_width < self.tie
                or minutes > _CIRCUIT_SHARE * problem.options.max_minutes
            ):
                return

    def _rounds(self, flag: Flag) -> Iterator[schedule.Angles]:
        angles = schedule.Angles()
        while True:
            self._depth += angles.most_calls
            alpha = self._spend(_SPENT * angles.most_calls / self._depth)
            angles = schedule.shrunk(flag.measure, angles, alpha, self.problem.shots)
            yield angles

    def _spend(self, share: float) -> float:
        spent = self._alpha * share
        self._alpha -= spent
        return spent
