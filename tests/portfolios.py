"""One-factor credit portfolios, and their losses by a plain convolution in NumPy and SciPy."""

import numpy as np
from jax.scipy.special import ndtr, ndtri
from scipy import stats

import pl_upsample as pu

RHO, BIT = 0.25, pu.Grid.integers(1)


def book(count):
    """Exposures from 1 to 10, and default probabilities."""
    return np.arange(count) * 7 % 10 + 1.0, np.linspace(0.01, 0.15, count)


def grids(count, qubits=4):
    return (pu.Grid.between(-5, 5, qubits), *[BIT] * count)


def borrower(z, p):
    return pu.Binomial(1, ndtr((ndtri(p) - RHO**0.5 * z) / (1 - RHO) ** 0.5))


def model(defaults):
    return (pu.Normal(0, 1), *(pu.Conditional(borrower, on=0, params=(p,)) for p in defaults))


def given(defaults, qubits=4):
    """The factor's probabilities, and each borrower's chance of default at each of its points."""
    z = np.linspace(-5, 5, 2**qubits)
    chances = stats.norm.cdf((stats.norm.ppf(defaults) - RHO**0.5 * z[:, None]) / (1 - RHO) ** 0.5)
    return stats.norm.pdf(z) / stats.norm.pdf(z).sum(), chances


def of_independent(exposures, chances):
    """The probability of each whole loss from 0."""
    found = np.ones(1)
    for exposure, p in zip(exposures, chances, strict=True):
        found = np.convolve(found, [1 - p, *[0] * (int(exposure) - 1), p])
    return found


def convolved(exposures, defaults):
    weights, chances = given(defaults)
    return weights @ [of_independent(exposures, each) for each in chances]


def measures(losses, p, level):
    """The shortfall is the mean of the quantiles above the level, and so not the package's sum."""
    order = np.argsort(losses)
    losses, p = np.asarray(losses)[order], np.asarray(p)[order]
    above = np.diff(np.maximum(p.cumsum(), level), prepend=level)
    return p @ losses, losses[np.searchsorted(p.cumsum(), level)], above @ losses / (1 - level)
