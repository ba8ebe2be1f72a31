"""Choose each variable's band, and search for the circuit of its spectrum."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from ...._base.arrays import Floats
from ...._base.limits import MAX_GRID_QUBITS
from ...._distributions.base import Distribution
from ...._distributions.families.location_scale import LocationScale, Normal
from ...._distributions.windows.marginals import marginals
from ...._sources.arrays import Amplitudes
from ...._sources.convert import source_of
from ...machine import Machine
from ..table.cheapest import cheapest
from ..table.part import TablePart
from .spectra import MOST_BAND_BITS, OVERSAMPLING, Band, offsets, shape_at

_FINEST = OVERSAMPLING * 2**MOST_BAND_BITS  # samples in a window, for comparing bands
_ZOOM_BITS = 4  # by which a shape that no band holds is widened, to see how narrow it is
_STEP = 1e-4  # of a parameter, for a tangent
_MOST_PARAMETERS = 8  # of a noise, for tangents
_NEW = 0.05  # the least length of a unit tangent's part that the earlier ones lack


class Noise(NamedTuple):
    """A variable's noise, with its ``scale`` in windows."""

    distribution: Distribution
    scale: float
    centre: float

    @classmethod
    def of(cls, distribution: Distribution, scale: float) -> "Noise":
        if isinstance(distribution, LocationScale):
            return cls(distribution, scale, float(distribution.mu))
        return cls(distribution, scale, marginals(distribution)[0].ends(0.5, 0.5)[0])

    def shape(self, count: int = _FINEST) -> Floats:
        return shape_at(np, self.distribution, self.scale, self.centre, offsets(count))

    def drawn(self, shares: Floats) -> Floats:
        """Its quantiles, in windows from its centre."""
        below = np.append(0, (self.shape() ** 2).cumsum())
        edges = np.append(offsets(_FINEST), -offsets(_FINEST)[0]) - 0.5 / _FINEST
        return np.interp(shares * below[-1], below, edges)

    def band(self, bits: int, half: bool, shifts: Floats) -> Band:
        """For these random ``shifts``, in windows from the window's lower end."""
        centre = None if isinstance(self.distribution, LocationScale) else self.centre
        spread = max(float(shifts.std()), 1 / _FINEST)
        return Band(tuple(range(bits)), half, centre, float(shifts.mean()), spread)

    def slopes(self, count: int) -> Iterator[Floats]:
        """The changes of the shape for small steps in the scale and in each parameter."""
        shape = self.shape(count)
        yield self._replace(scale=self.scale * (1 + _STEP)).shape(count) - shape
        if isinstance(self.distribution, Normal):
            return
        leaves, structure = jax.tree.flatten(self.distribution)
        real = [i for i, leaf in enumerate(leaves) if jax.dtypes.result_type(leaf).kind == "f"]
        entries = ((i, index) for i in real for index in np.ndindex(np.shape(leaves[i])))
        for i, index in itertools.islice(entries, _MOST_PARAMETERS):
            leaf = np.array(leaves[i], float)
            leaf[index] += _STEP * (abs(leaf[index]) or 1)
            moved = jax.tree.unflatten(structure, [*leaves[:i], leaf[()], *leaves[i + 1 :]])
            centre = moved.mu if isinstance(moved, LocationScale) else self.centre
            yield Noise(moved, self.scale, centre).shape(count) - shape


def losses(noise: Noise, shifts: Floats) -> Floats:
    """The infidelity that a band of 1, 2, ... bits leaves: with whole frequencies, and with halves.

    What the widest band still leaves is due to the window.
    """
    shape, found = noise.shape(), np.zeros((2, MOST_BAND_BITS))
    for half in (False, True):
        widest = noise.band(MOST_BAND_BITS, half, shifts)
        coefficients = widest.coefficients(np, shape)
        powers = (coefficients.real if widest.is_symmetric else abs(coefficients)) ** 2
        for bits in range(1, MOST_BAND_BITS + 1):
            own = powers[widest.size // 2 - 2 ** (bits - 1) :][: 2**bits]
            # A real vector cannot hold the lowest whole frequency without its opposite.
            found[int(half), bits - 1] = own[not (half or widest.is_symmetric) :].sum()
    return 1 - found / (_FINEST * widest.inside(offsets(_FINEST)) @ shape**2)


def bits_needed(noise: Noise, shifts: Floats, lost: Floats, allowed: float) -> int:
    """The fewest bits of a band that loses at most so much, given the noise's ``losses``."""
    for zoom in range(0, MAX_GRID_QUBITS, _ZOOM_BITS):
        if zoom:
            lost = losses(noise._replace(scale=noise.scale * 2**zoom), shifts)
        least = lost.min(axis=0)
        # Past a narrow shape's band, the powers do not fall until the samples resolve it.
        if (enough := least[:-1] - least[-1] <= allowed).any():
            return zoom + 1 + int(enough.argmax())
    return MAX_GRID_QUBITS


def loader_for(
    band: Band, noise: Noise, count: int, allowed: float, trainable: bool, effort: float
) -> TablePart:
    """A short circuit for the spectrum. A ``trainable`` one can follow the shape's changes."""
    state = band.state(np, noise.shape(count))
    columns = [state / np.linalg.norm(state)]
    for slope in noise.slopes(count) if trainable else ():
        tangent = band.state(np, slope) / np.linalg.norm(state)
        basis, length = np.column_stack(columns), np.linalg.norm(tangent)
        new = tangent - basis @ (basis.T @ tangent)
        if np.linalg.norm(new) > _NEW * max(float(length), _STEP * _NEW):
            columns.append(new / np.linalg.norm(new))
    source = source_of(Amplitudes(state), None)
    part = cheapest(source, (band.bits,), np.column_stack(columns), allowed, effort, Machine())
    return part.tuned(columns[0])
