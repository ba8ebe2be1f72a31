"""A distribution as a chain of regressions, in units of the grids' indices.

For x = mean + L e, with L lower triangular in the order of loading, variable j is

    u_j = means_j + sum_k weights_jk (u_k - means_k) + scales_j e_j,

where weights = 1 - diag(L) L^-1 and scales = diag(L).
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.scipy.special import ndtr
from scipy import special

from ...._distributions.base import Distribution
from ...._distributions.combined.correlated import Correlated
from ...._distributions.families.location_scale import Normal
from ...._sources.base import Source
from ...reading import model_of

MOST_BITS = 20  # of a variable; any further ones are left in |+>
_STANDARD = Normal(0.0, 1.0)


class Regression(NamedTuple):
    """All in the user's order of the variables."""

    means: Any
    weights: Any
    scales: Any
    noises: tuple[Distribution, ...]

    def shifts(self, points: Any) -> Any:
        """Where each variable's noise is added, for rows of indices."""
        return self.means[None] + (points - self.means[None]) @ self.weights.T


class Registers(NamedTuple):
    """The wires of the variables, of which the top ``bits`` count."""

    qubits: tuple[int, ...]

    @property
    def bits(self) -> tuple[int, ...]:
        return tuple(min(n, MOST_BITS) for n in self.qubits)

    @property
    def sizes(self) -> Any:
        return 2.0 ** np.array(self.bits)

    @property
    def owners(self) -> Any:
        """Each wire's variable."""
        return np.repeat(np.arange(len(self.qubits)), self.qubits)

    @property
    def places(self) -> Any:
        """What each wire's bit adds to its variable's index; 0 for one that does not count."""
        pairs = zip(self.qubits, self.bits, strict=True)
        return np.array([2**bits >> i + 1 for n, bits in pairs for i in range(n)], np.int32)

    def wires(self, variable: int) -> range:
        *_, start = itertools.accumulate(self.qubits[:variable], initial=0)
        return range(start, start + self.qubits[variable])

    def signs(self, points: Any, wires: Any) -> Any:
        """Whether these wires read 1 (+1) or 0 (-1), in a row for each row of indices."""
        return 2 * (points[:, self.owners[wires]] & self.places[wires][None] > 0) - 1


def constant(xp: Any, array: Any) -> Any:
    """A stored array for ``xp``. JAX may remember one in the precision that it first met it in."""
    return array if xp is np else array.astype(jax.dtypes.canonicalize_dtype(array.dtype))


class Scaled(NamedTuple):
    """A model's mean, and its covariance or factor, in units of the indices."""

    means: Any
    matrix: Any
    noises: tuple[Distribution, ...] | None  # None for a normal, whose matrix is the covariance

    @classmethod
    def of(cls, xp: Any, source: Source) -> "Scaled":
        """The mean over a cell of a normal is that of one with a twelfth more variance."""
        model, registers = model_of(source), Registers(source.qubits)
        assert model is not None
        grids = source.coarser(registers.bits).grids
        spacings = xp.asarray([grid.spacing for grid in grids])
        middles = xp.asarray([grid._middle for grid in grids])
        means = (xp.asarray(model.mean) - middles) / spacings + (registers.sizes - 1) / 2
        if isinstance(model, Correlated):
            return cls(means, xp.tril(xp.asarray(model.factor)) / spacings[:, None], model.noises)
        pairs = zip(source.grids, registers.bits, strict=True)
        cells = [(grid.sampling == "cell") * 4.0 ** (b - grid.n_qubits) / 12 for grid, b in pairs]
        cov = xp.asarray(model.cov) / xp.outer(spacings, spacings)
        return cls(means, (cov + cov.T) / 2 + np.diag(cells), None)

    def regression(self, xp: Any, order: Sequence[int]) -> Regression:
        """Only a normal can be loaded in another order than its own."""
        there, back = np.ix_(order, order), np.ix_(np.argsort(order), np.argsort(order))
        factor = self.matrix if self.noises else xp.linalg.cholesky(self.matrix[there])
        scales = xp.diagonal(factor)
        weights = -xp.tril(scales[:, None] * xp.linalg.inv(factor), -1)
        noises = self.noises or (_STANDARD,) * len(order)
        return Regression(self.means, weights[back], scales[np.argsort(order)], noises)

    def outside(self, xp: Any, sizes: Any) -> Any:
        """For a normal, the mass of each variable that lies outside its window."""
        below, spreads = special.ndtr if xp is np else ndtr, xp.sqrt(xp.diagonal(self.matrix))
        return below(-(self.means + 0.5) / spreads) + below((self.means + 0.5 - sizes) / spreads)
