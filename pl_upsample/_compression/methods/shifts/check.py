"""The circuit's infidelity against the density itself.

The circuit's amplitude at a point is a product of one factor for each site. With c and t the
circuit's and the true amplitudes at some points, each over the root of the point's chance,

    infidelity = sum |t - b c|**2 / sum t**2,    where b = sum conj(c) t / sum |c|**2.

A small table is summed whole. Otherwise the points are drawn variable by variable: from the circuit
or from the true shape with even odds, and now and then evenly, so that no error is hidden.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...._base import progress
from ...._base.arrays import Floats, floats
from ...._base.grid_warnings import quiet
from ...._distributions.families.joint import MultivariateNormal
from ...._sources.base import Source
from ...._sources.lookup import MOST_WRAPPED, Lookup
from ...reading import model_of
from .regression import MOST_BITS, Registers, Scaled
from .site import Setting, Site

SAMPLES = 2**15
_WHOLE_QUBITS = 23  # of the table and the widest band together
_STRAYS = 0.05  # variables of a point that are drawn evenly, on average
_LOOKUP_BITS = 10
_AT_ONCE = 2**17  # amplitudes, so that they stay in the processor's cache


class Circuit(NamedTuple):
    """Sites in the order of loading, with their settings and each wire's mean sign."""

    sites: Sequence[Site]
    settings: Sequence[Setting]
    registers: Registers
    means: Floats

    @property
    def is_small(self) -> bool:
        """Whether it is compared with the whole table."""
        return sum(self.registers.qubits) + max(s.band.bits for s in self.sites) <= _WHOLE_QUBITS

    def _turns(self, xp: Any, site: Site, setting: Setting, points: Any) -> Any:
        centred = self.registers.signs(points, site.wires) - self.means[site.wires][None]
        return site.turns(xp, setting, centred)

    def log_amplitudes(self, xp: Any, points: Any) -> Any:
        """Complex, and up to a constant, at rows of indices."""
        total = 0
        for site, setting in zip(self.sites, self.settings, strict=True):
            top = points[:, site.variable] >> self.registers.bits[site.variable] - site.band.bits
            turns = self._turns(xp, site, setting, points)
            found = site.amplitudes(xp, site.spectrum(xp, setting), turns, top)
            total = total + xp.log(xp.where(found == 0, 1e-30, found))
        return total

    def every_point(self) -> Any:
        return (
            np.indices([2**n for n in self.registers.qubits], np.int32)
            .reshape(len(self.sites), -1)
            .T
        )

    def drawn(self, ideal: "Ideal") -> tuple[Any, Floats]:
        """Random rows of indices, and the logarithms of their chances up to a constant."""
        random, bits = np.random.default_rng(0), np.array(self.registers.bits)
        points, log = random.integers(2**bits, size=(SAMPLES, len(bits))), np.zeros(SAMPLES)
        stray, count = _STRAYS / len(bits), ideal.densities.shape[1]
        for site, setting in zip(self.sites, self.settings, strict=True):
            progress.advance()
            j, size, spectrum = site.variable, site.band.size, site.spectrum(np, setting)
            cell = 2 ** bits[j] // size
            for rows in np.array_split(np.arange(SAMPLES), 1 + SAMPLES * size // _AT_ONCE):
                own, low = points[rows], points[rows, j] % cell
                steps = np.exp(2j * self._turns(np, site, setting, own)).astype(np.complex64)
                phases = np.ones((len(own), 1), np.complex64)
                for step in steps.T:
                    phases = np.hstack([phases, phases * step[:, None]])
                ours = abs(np.fft.ifft(phases * spectrum.astype(np.complex64), norm="ortho")) ** 2

                start = (low - ideal.intercepts[j] - own @ ideal.weights[j]) / 2 ** bits[j]
                first = np.rint((start / 3 + 0.5) * count).astype(int)
                places = first[:, None] + np.arange(size) * (count // (3 * size))
                true = ideal.densities[j].take(places, mode="clip") + 1e-300
                chances = ours + true / true.sum(axis=1, keepdims=True) + 2 * stray / size
                totals = chances.cumsum(axis=1)
                top = (totals[:, :-1] < random.random((len(own), 1)) * totals[:, -1:]).sum(axis=1)
                points[rows, j] = top * cell + low
                log[rows] += np.log(chances[np.arange(len(own)), top] / totals[:, -1])
        return points.astype(np.int32), log


class Ideal(NamedTuple):
    """The true rows, roughly: a variable's shift is ``intercepts + weights @ indices``."""

    intercepts: Any
    weights: Any
    densities: Any  # the squares of the shapes


class Truth(NamedTuple):
    """Log-weights for rows of indices, and the mass of wrapped tails that those leave out."""

    lookup: Lookup
    cells: Any  # indices in each of the lookup's
    left_out: Any

    @classmethod
    def of(cls, source: Source, safe: Floats) -> "Truth":
        """``safe`` are indices at which there is mass.

        A normal with many wrapped axes has too many images to sum. They can only add to the state's
        overlap, so it is cut off instead, and all the mass outside counts as lost.
        """
        registers, left_out = Registers(source.qubits), 0.0
        wrapped = np.array([grid.tails == "wrap" for grid in source.grids])
        if wrapped.sum() > MOST_WRAPPED and isinstance(model_of(source), MultivariateNormal):
            left_out = Scaled.of(jnp, source).outside(jnp, registers.sizes) @ floats(wrapped)
            source = source.on([grid._replace(tails="truncate") for grid in source.grids])
        bits = np.minimum(registers.bits, _LOOKUP_BITS if source.is_continuous else MOST_BITS)
        cells = (2 ** (registers.bits - bits)).astype(np.int32)
        with quiet():
            lookup = source.lookup(tuple(bits.tolist()), (safe // cells).astype(np.int32))
        return cls(lookup, cells, left_out)

    def at(self, log_at: Callable[..., Any], points: Any) -> Any:
        if (cells := self.cells[None]).max() == 1:  # a table has nothing between its points
            return log_at(points)
        return log_at(points // cells, (points % cells + 0.5) / cells - 0.5)


def infidelity(xp: Any, ours: Any, true: Any, chances: Any) -> tuple[Any, Any]:
    """With its standard error, from the logarithms of our amplitudes, weights and chances."""

    def scaled(log: Any) -> Any:
        peak = log.real.max()
        return xp.exp(log - (peak if xp is np else jax.lax.stop_gradient(peak)))

    c, t = scaled(ours - chances / 2), scaled((true - chances) / 2)
    gap = t - c * (c.conj() @ t) / (c.conj() @ c)
    errors, weights = (gap.real**2 + gap.imag**2) / (t * t).mean(), t * t / (t * t).mean()
    return errors.mean(), (errors - errors.mean() * weights).std() / len(t) ** 0.5
