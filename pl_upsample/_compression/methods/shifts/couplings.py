"""Choose the terms of all the sites, for one price of a CNOT, and give them their slopes."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ...._base import progress
from ...._base.arrays import Floats
from ..table.part import TablePart
from .regression import Registers, Regression
from .site import Site
from .spectra import Band, bit_moments
from .terms import Phase, Pruning, cnots_of, pruned

_UNSEEN = 1e-5  # the chance that is allowed for a flip of a bit that no sample has shown
_MISSED = 0.015  # of the squared length of a covariance's tangent, the most that terms should miss
_LOOSER = 1.2  # from one such share that is tried to the next


class Parents(NamedTuple):
    """The means and the covariance of the signs of all the wires."""

    registers: Registers
    means: Floats
    covariance: Floats

    @classmethod
    def of(cls, registers: Registers, points: Any) -> "Parents":
        signs = registers.signs(points, np.arange(sum(registers.qubits))).astype(np.float32)
        means = signs.mean(axis=0, dtype=float)
        covariance = (signs.T @ signs).astype(float) / len(signs) - np.outer(means, means)
        return cls(registers, means, covariance + _UNSEEN * np.eye(len(means)))


class Draft:
    """A site whose terms are still to be chosen. ``earlier`` are the variables before it."""

    def __init__(
        self, variable: int, band: Band, loader: TablePart, earlier: list[int], parents: Parents
    ) -> None:
        self.variable, self.band, self.loader, self.earlier = variable, band, loader, earlier
        self._registers = registers = parents.registers
        self._spectrum = band.spectrum(np, loader.state(np, loader.moving_angles))
        self._means, own = bit_moments(band, self._spectrum)
        low = registers.wires(variable)[band.bits :]
        wires = np.array([*(w for k in earlier for w in registers.wires(k)), *low], int)
        self._wires = wires = wires[registers.places[wires] > 0]
        self._owners = registers.owners[wires]
        covariance = parents.covariance[np.ix_(wires, wires)]
        is_low = self._owners == variable  # these are still |+>
        covariance[is_low], covariance[:, is_low] = 0, 0
        covariance[is_low, is_low] = 1
        # The angles if every weight were 1.
        by_bit = -np.pi * 2.0 ** np.array(band.chain) / (2 * registers.sizes[variable])
        unit = np.outer(by_bit, registers.places[wires])
        self._unit = Phase(unit, own[np.ix_(band.chain, band.chain)], covariance)

    @property
    def other_cnots(self) -> int:
        """Those of the spectrum, its code and the transform."""
        bits, loading = self.band.bits, sum(len(gate) == 2 for gate in self.loader.gates)
        return loading + (2 - self.band.is_symmetric) * (bits**2 - 1)

    def _phase(self, regression: Regression) -> Phase:
        weights = regression.weights[self.variable, self._owners] - (self._owners == self.variable)
        return self._unit._replace(exact=self._unit.exact * weights)

    def _pair(self, parent: int) -> tuple[Any, Phase]:
        """The columns of one parent, and the phase of a unit weight on it alone."""
        unit, columns = self._unit, np.flatnonzero(self._owners == parent)
        block = unit.parents[np.ix_(columns, columns)]
        return columns, Phase(unit.exact[:, columns], unit.own, block)

    def pruning(self, regression: Regression, price: float, least: Any = 0) -> Pruning:
        progress.advance()
        phase = self._phase(regression)
        return pruned(phase, phase.depths_worth_trying(price), least)

    @functools.cached_property
    def _pair_prunings(self) -> list[Pruning]:
        progress.advance()
        phases = (self._pair(parent)[1] for parent in self.earlier)
        return [pruned(p, np.full(p.exact.shape[1], self.band.bits), 0) for p in phases]

    def least_depths(self, missed: Floats) -> Any:
        """Depths that can follow each earlier variable's weight, but for its share ``missed``."""
        depths = np.zeros(len(self._wires), int)
        for parent, pruning, share in zip(self.earlier, self._pair_prunings, missed, strict=True):
            steps = np.searchsorted(pruning.errors[1:-1], share * pruning.errors[-1])
            depths[self._owners == parent] = pruning.after(int(steps))
        return depths

    def site(self, regression: Regression, depths: Any) -> Site:
        phase = self._phase(regression)
        angles, owners = phase.fitted(depths)[0], np.repeat(self._owners, depths)
        slopes = np.zeros(len(angles))
        for parent in set(self.earlier).intersection(owners):
            slopes[owners == parent] = self._slopes(parent, depths)
        offsets = angles - slopes * regression.weights[self.variable, owners]
        used = depths > 0
        terms = self._wires[used], depths[used], offsets, slopes
        return Site(self.variable, self.band, self.loader, self._means, *terms)

    def _slopes(self, parent: int, depths: Any) -> Floats:
        """The best angles for a unit weight, scaled to give the two variables the right covariance.

        For a normal, a function of one variable has covariances in proportion to the variable's.
        So every other covariance is then right too.
        """
        columns, phase = self._pair(parent)
        kept, angles = phase.kept(depths[columns]), phase.fitted(depths[columns])[0]
        places = self._registers.places[self._wires[columns]]
        effects = np.outer(self._moves, phase.parents @ places)
        found = angles @ effects[kept]
        return angles * (phase.exact * effects).sum() / found if found else angles

    @functools.cached_property
    def _moves(self) -> Floats:
        """How far a small phase on each bit of the chain moves the shape's mean, up to a factor."""
        gaps = np.subtract.outer(*[np.arange(self.band.size)] * 2)
        position = (-1.0) ** gaps / np.where(gaps == 0, np.inf, gaps)  # y between frequencies, / i
        pulled = (self._spectrum.conj() * (position @ self._spectrum)).real
        return pulled @ self.band.signs[:, self.band.chain]


def least_depths(drafts: list[Draft], cov: Floats, depths: list[Any], spare: float) -> list[Any]:
    """Depths with which every entry of the covariance can move, for at most ``spare`` CNOTs more
    than those of ``depths``. Every pair keeps one term in any case.

    An entry moves the shift along the part of a parent that the other parents do not explain. So
    the terms must read that parent the more finely, the smaller that part is.
    """
    blocks = [cov[np.ix_(draft.earlier, draft.earlier)] for draft in drafts]
    unexplained = [1 / (block.diagonal() * np.linalg.inv(block).diagonal()) for block in blocks]
    share, loosest = _MISSED, 1 / min(np.concatenate(unexplained))
    while True:
        least = [d.least_depths(share * own) for d, own in zip(drafts, unexplained, strict=True)]
        pairs = zip(depths, least, strict=True)
        more = sum(cnots_of(np.maximum(old, new)) - cnots_of(old) for old, new in pairs)
        if more <= spare or share > loosest:
            return least
        share *= _LOOSER
