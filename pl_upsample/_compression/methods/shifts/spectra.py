"""A variable's shape, and the band of frequencies that holds it.

Let g(y) be the root of the noise's density at y windows from its centre, and q(y) the chance that a
shift leaves y inside the window. A Fourier series repeats, so it cannot be cut at the window's
ends. The one that comes closest, on average over the shifts, is

    h(y) = sum_i sign**i q(y + i) g(y + i).

Whole frequencies have the sign +1, which suits heavy tails. Half-integer ones have -1, and lie
evenly about zero, so that as many of them hold more of a normal.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtr

from ...._base.arrays import Floats
from ...._distributions.base import Distribution
from ...._distributions.families.location_scale import LocationScale
from ...._distributions.families.log_density import guarded
from ...._distributions.windows.mass_profile import host_log_pdf
from ...file_checks import Record, read_floats, read_indices, require

MOST_BAND_BITS = 10
OVERSAMPLING = 4  # samples of a shape for each frequency of its band
_IMAGES = 3
_RIDGE = 1e-9  # keeps the covariance of the bits regular where two of them always agree


def offsets(count: int) -> Floats:
    """The y at which a shape is sampled: ``count`` in each of three windows."""
    return np.arange(_IMAGES * count) / count - _IMAGES / 2


def shape_at(xp: Any, noise: Distribution, scale: Any, centre: Any, y: Floats) -> Any:
    """g(y), with a peak of 1. ``scale`` is in windows, and ``centre`` in the noise's units."""
    e = xp.reshape(centre + y / scale, (1, -1))
    if xp is np:
        log = host_log_pdf(noise)(e)[0]
        return np.exp((log - log.max()) / 2)
    log = guarded(noise._log_pdf, jax.lax.stop_gradient(jnp.reshape(centre, (1, 1))), e)[0]
    return jnp.exp((log - jax.lax.stop_gradient(log.max())) / 2)


class Band(NamedTuple):
    """The 2**len(chain) frequencies nu = kappa - ``middle`` of one variable, for kappa from 0.

    A symmetric shape has a real spectrum, which is loaded in a code: the first bit of kappa in the
    ``chain`` is as it is, and each other one is added to the one before it. A shape that is not
    symmetric is loaded at as many points as it has frequencies, and then transformed.
    """

    chain: tuple[int, ...]  # the bits of kappa, the most telling first
    half: bool  # whether the frequencies are half-integers
    centre: float | None  # in the noise's units; None for the middle of a symmetric one
    shift: float  # the mean shift, in windows from the window's lower end
    spread: float  # and its standard deviation

    @property
    def bits(self) -> int:
        return len(self.chain)

    @property
    def size(self) -> int:
        return 2**self.bits

    @property
    def is_symmetric(self) -> bool:
        return self.centre is None

    @property
    def middle(self) -> float:
        return (self.size - self.half) / 2

    @property
    def frequencies(self) -> Floats:
        return np.arange(self.size, dtype=np.float64) - self.middle

    @property
    def signs(self) -> Floats:
        """For each kappa, its bits as -1 and +1, the least significant first."""
        return 2.0 * (np.arange(self.size)[:, None] >> np.arange(self.bits) & 1) - 1

    @property
    def _codes(self) -> Any:
        chained = (self.signs > 0)[:, self.chain]
        return np.diff(chained, prepend=False) @ 2 ** np.array(self.chain)

    def centre_of(self, noise: Distribution) -> Any:
        if self.centre is not None:
            return self.centre
        assert isinstance(noise, LocationScale)
        return noise.mu

    def inside(self, y: Floats) -> Floats:
        """q(y), as if the shifts were normal."""
        return ndtr((1 - self.shift - y) / self.spread) - ndtr((-self.shift - y) / self.spread)

    def coefficients(self, xp: Any, shape: Any) -> Any:
        """The Fourier coefficients of h, for samples of g at the ``offsets``."""
        count = len(shape) // _IMAGES
        y = offsets(count)
        turns = np.exp(2j * np.pi * self.middle * y)
        folded = (shape * (self.inside(y) * turns)).reshape(_IMAGES, count).sum(axis=0)
        return xp.fft.fft(folded)[: self.size] * (-1.0) ** np.arange(self.size)

    def state(self, xp: Any, shape: Any) -> Any:
        """The real vector to load, which is linear in the samples of g."""
        coefficients = self.coefficients(xp, shape)
        if self.is_symmetric:
            return coefficients.real[np.argsort(self._codes)]
        return (xp.fft.ifft(coefficients, norm="ortho") * self._turns.conj()).real

    def spectrum(self, xp: Any, state: Any) -> Any:
        """The coefficients c, by kappa, that a loaded vector stands for."""
        if self.is_symmetric:
            return state[self._codes]
        return xp.fft.fft(state * self._turns, norm="ortho")

    @property
    def _turns(self) -> Any:
        return np.exp(2j * np.pi * self.middle * np.arange(self.size) / self.size)

    def record(self) -> Record:
        return self._asdict()

    @classmethod
    def from_record(cls, record: Record) -> "Band":
        chain = read_indices(record["chain"], MOST_BAND_BITS)
        require(chain and sorted(chain) == [*range(len(chain))], "a band lacks a bit")
        shift, spread = read_floats([record["shift"], record["spread"]], 2).tolist()
        require(spread > 0, "a shift has no spread")
        centre = None if record["centre"] is None else read_floats([record["centre"]], 1).item()
        return cls(chain, bool(record["half"]), centre, shift, spread)


def with_chain(band: Band, shape: Floats) -> Band:
    """Order the bits so that the first few say as much about the frequency as they can."""
    covariance = bit_moments(band, band.spectrum(np, band.state(np, shape)))[1]
    weights, left, dropped = 2.0 ** np.arange(band.bits), list(range(band.bits)), []
    while left:
        inverse = np.linalg.inv(covariance[np.ix_(left, left)])
        least = int((weights**2 / inverse.diagonal()).argmin())
        weights = np.delete(
            weights - inverse[least] * weights[least] / inverse[least, least], least
        )
        dropped.append(left.pop(least))
    return band._replace(chain=tuple(dropped[::-1]))


def bit_moments(band: Band, spectrum: Any) -> tuple[Floats, Floats]:
    """The means and the covariance of the band's ``signs``.

    The top bit's mean is set so that the means stand for the frequency 0.
    """
    chances = abs(spectrum) ** 2 / (abs(spectrum) ** 2).sum()
    means = chances @ band.signs
    centred = band.signs - means
    means[-1] -= chances @ band.frequencies / (band.size / 4)
    return means, centred.T * chances @ centred + _RIDGE * np.eye(band.bits)
