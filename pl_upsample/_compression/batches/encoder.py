"""Find a chain's angles for any state, as a function that is smooth almost everywhere.

A fit has many local minima, and which one it reaches depends on the last digits of its target. So
the choice is made for the target rounded to a coarse lattice, which small changes leave alone.

1. Several starts race for the rounded target: the *anchors* whose states are nearest to it, and its
   best product state. The winner's angles are c.
2. From there, the angles a minimise 1 - <t|psi(a)> + ridge |a - c|**2 / 2 for the true target t.

The ridge makes that minimum isolated, so ``derivatives`` can follow it.
"""

import dataclasses
import functools
import math

import numpy as np

from ..._base import progress
from ..._base.arrays import Floats
from ..optimise.threads import in_order, thread_count
from .chain import Chain

_RIDGE_SHARE, _LEAST_RIDGE = 0.03, 1e-6  # the share is of the typical infidelity
_ROUNDING_SHARE, _LEAST_ROUNDING = 0.05, 1e-4  # the infidelity that rounding a target causes
_RACE_WORK = 100_000  # for one step of all the starts
_FEWEST_STARTS, _MOST_STARTS = 3, 16
_HEAT_STEPS = (
    30  # of the first round; each later one has a quarter of the starts, for twice as long
)
_FINAL_STEPS = 120  # of the winner
_POLISH_STEPS = 10  # the most, for each angle
_FEWEST_ROWS, _MOST_ROWS = 8, 64  # that a thread takes at a time


@dataclasses.dataclass(frozen=True, eq=False)
class Encoder:
    """``anchors`` has the angles of some samples in rows, and ``typical`` is their infidelity."""

    chain: Chain
    anchors: Floats
    typical: float

    @property
    def ridge(self) -> float:
        return max(_RIDGE_SHARE * self.typical, _LEAST_RIDGE)

    def angles(self, targets: Floats) -> Floats:
        """A row for each unit vector; NaN for one that has NaN. It advances the progress bar."""
        found, threads = np.full((len(targets), self.chain.count), np.nan), thread_count()
        rows = np.flatnonzero(np.isfinite(targets).all(axis=1))
        size = min(max(math.ceil(len(rows) / threads), _FEWEST_ROWS), _MOST_ROWS)
        for first in range(0, len(rows), size * threads):
            if first:  # a single group gets no bar
                progress.advance(size * threads)
            group = rows[first : first + size * threads]
            shares = np.split(targets[group].astype(float), range(size, len(group), size))
            found[group] = np.vstack(in_order(self._fitted, shares, lambda _: False, threads))
        return found

    def _fitted(self, targets: Floats) -> Floats:
        chain, rounded = self.chain, self._rounded(targets)
        starts, steps = self._starts(rounded), _HEAT_STEPS
        while (count := starts.shape[1]) > 1:
            owners = np.repeat(np.arange(len(targets)), count)
            angles, values = chain.fitted(np.vstack(list(starts)), rounded, steps, owners)
            best = np.argsort(values.reshape(-1, count), kind="stable")[:, : max(count // 4, 1)]
            starts = np.take_along_axis(angles.reshape(starts.shape), best[..., None], axis=1)
            steps *= 2
        stages = [_FINAL_STEPS, _POLISH_STEPS * chain.count]
        return chain.descended(starts[:, 0], [rounded, targets], stages, ridge=self.ridge)[0]

    def _rounded(self, targets: Floats) -> Floats:
        """Rounding to a spacing d adds an error of variance d**2 / 12 to each entry."""
        error = max(_ROUNDING_SHARE * self.typical, _LEAST_ROUNDING)
        points = np.round(targets / math.sqrt(12 * error / self.chain.size))
        return points / np.linalg.norm(points, axis=1, keepdims=True)

    def _starts(self, targets: Floats) -> Floats:
        """Angles, with the axes (target, start, angle)."""
        count = min(max(_RACE_WORK // self.chain.work, _FEWEST_STARTS), _MOST_STARTS)
        # Unlike a matrix product, this rounds a row in the same way whatever the other rows are.
        overlaps = np.einsum("ti,ai->ta", targets, self._anchor_states)
        nearest = self.anchors[np.argsort(-abs(overlaps), kind="stable")[:, : count - 1]]
        return np.concatenate([nearest, self.chain.unentangled(targets)[:, None]], axis=1)

    @functools.cached_property
    def _anchor_states(self) -> Floats:
        return self.chain.states(self.anchors)

    def inverse_hessians(self, angles: Floats, targets: Floats) -> Floats:
        """Of what step 2 minimises, for each row.

        As d RY(a) / da = RY(a + pi) / 2, a row of the Hessian is half a gradient at shifted angles.
        """
        eye = np.eye(self.chain.count)
        found = np.full((len(angles), *eye.shape), np.nan)
        for row in np.flatnonzero(np.isfinite(angles).all(axis=1)):
            owners = np.zeros(len(eye), np.int64)
            slopes = self.chain.slopes(angles[row] + np.pi * eye, targets[row, None], owners)
            found[row] = np.linalg.inv(self.ridge * eye - slopes / 2)
        return found
