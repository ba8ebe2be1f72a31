"""Grow a layout for a few of the samples, from its last CNOT to its first.

A new first CNOT does nothing while its control is in |0>, so every sample keeps its state, and no
fit gets worse. The slope in the control's first angle says how much the pair has to offer. The
pairs with the largest mean square of it are each tried with a short fit.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Floats
from ..._circuits.gates import cnot_depth
from ..gate_wires import Pair
from ..machine import Machine
from ..optimise.threads import in_order, thread_count
from .chain import Chain, Indices
from .encoder import Encoder

_AMPLITUDES = 2**15  # in all the rows, as far as the next two allow
_FEWEST_ROWS, _MOST_ROWS = 8, 64
_MOST_COPIES = 16  # of one sample, each with angles of its own
_SHAKE, _COPY_SHAKE = 0.05, 1.0  # the size of random changes, over a row's distance from its target
_TRIAL_WORK = 6e7  # for the trials of one CNOT
_FEWEST_TRIALS, _MOST_TRIALS = 2, 15
_TRIAL_STEPS, _REFIT_STEPS = 16, 32
_ONE_BY_ONE = 64  # CNOTs; a longer chain takes several at a time, without trials
_STRIDE = 32  # for each so many CNOTs that it has, it then takes one


class Stage(NamedTuple):
    """A chain, fitted to some targets. Row j of the angles is for ``targets[owners[j]]``."""

    chain: Chain
    targets: Floats
    owners: Indices
    angles: Floats
    values: Floats  # 1 - <target|state> for each row

    @classmethod
    def first(cls, chain: Chain, targets: Floats, order: Indices) -> "Stage":
        """For the first few targets in this order. A small set is repeated, to search widely."""
        rows = min(max(_AMPLITUDES // chain.size, _FEWEST_ROWS), _MOST_ROWS)
        targets = targets[order[:rows]]
        owners = np.arange(min(rows, _MOST_COPIES * len(targets))) % len(targets)
        angles = chain.unentangled(targets)[owners]
        return cls(chain, targets, owners, angles, np.empty(0)).refitted(_REFIT_STEPS)

    @property
    def infidelity(self) -> float:
        """The mean over the targets, each with its best row."""
        best = self._best()
        return max(float(np.mean(best * (2 - best))), 0.0)

    def encoder(self) -> Encoder:
        return Encoder(self.chain, self.angles, self.infidelity)

    def refitted(self, steps: int) -> "Stage":
        angles, values = self.chain.fitted(self.angles, self.targets, steps, self.owners)
        return self._replace(angles=angles, values=values)

    def joined_by(self, targets: Floats, angles: Floats) -> "Stage":
        """With further targets, if there is room for them."""
        if len(self.owners) >= 2 * _MOST_ROWS:
            return self
        owners = np.append(self.owners, len(self.targets) + np.arange(len(targets)))
        targets, angles = np.vstack([self.targets, targets]), np.vstack([self.angles, angles])
        return self._replace(targets=targets, owners=owners, angles=angles).refitted(_TRIAL_STEPS)

    def grown(self, machine: Machine, most: int) -> "Stage":
        """With at least one more CNOT, and ``most`` at most."""
        pairs, cnots = self._ranked(machine), len(self.chain.pairs)
        if cnots >= _ONE_BY_ONE:
            chosen = _disjoint(pairs)[: min(cnots // _STRIDE, most - cnots)]
            return self._behind(chosen).refitted(_REFIT_STEPS)
        trials = int(_TRIAL_WORK / (self.chain.work * len(self.owners) * _TRIAL_STEPS))
        tried = in_order(
            lambda pair: self._behind([pair])._shaken().refitted(_TRIAL_STEPS),
            pairs[: min(max(trials, _FEWEST_TRIALS), _MOST_TRIALS)],
            lambda _: False,
            thread_count(),
        )
        return min(tried, key=lambda stage: stage.infidelity).refitted(_REFIT_STEPS)

    def _behind(self, pairs: Sequence[Pair]) -> "Stage":
        chain, angles = self.chain, self.angles
        for pair in pairs:
            chain, angles = chain.behind(pair, angles)
        return self._replace(chain=chain, angles=angles)

    def _shaken(self) -> "Stage":
        """Move every row off the saddle point that a symmetric target leaves it on.

        A target's best row moves so little that it loses next to nothing, and its copies more.
        """
        noise = np.random.default_rng(len(self.chain.pairs)).normal(size=self.angles.shape)
        shares = np.where(self.values > self._best()[self.owners], _COPY_SHAKE, _SHAKE)
        return self._replace(
            angles=self.angles + (shares * abs(self.values) ** 0.5)[:, None] * noise
        )

    def _best(self) -> Floats:
        best = np.full(len(self.targets), np.inf)
        np.minimum.at(best, self.owners, self.values)
        return best

    def _ranked(self, machine: Machine) -> list[Pair]:
        """The pairs that may come first, the most promising first."""
        wires = range(self.chain.n_qubits)
        allowed = machine.allowed(wires)
        pairs = [p for p in itertools.combinations(wires, 2) if allowed is None or p in allowed]
        if machine.minimize == "depth":
            depths = [cnot_depth([pair, *self.chain.pairs]) for pair in pairs]
            pairs = [p for p, depth in zip(pairs, depths, strict=True) if depth == min(depths)]

        def promise(pair: Pair) -> float:
            chain, angles = self.chain.behind(pair, self.angles)
            slopes = chain.slopes(angles, self.targets, self.owners)
            return float(np.mean(slopes[:, chain.slot(pair[0])] ** 2))

        return sorted(pairs, key=promise, reverse=True)


def _disjoint(pairs: Sequence[Pair]) -> list[Pair]:
    """Those that share no wire with one that was taken before."""
    taken: list[Pair] = []
    for pair in pairs:
        if set(pair).isdisjoint(itertools.chain(*taken)):
            taken.append(pair)
    return taken
