"""Independent answers, from SciPy and plain sums. Nothing here calls the package's numerics."""

import numpy as np
from scipy import special, stats

import pl_upsample as pu

# Our family, and SciPy's with the same arguments.
FAMILIES = {
    "normal": (pu.Normal, stats.norm),
    "laplace": (pu.Laplace, stats.laplace),
    "cauchy": (pu.Cauchy, stats.cauchy),
    "student": (pu.StudentT, stats.t),
    "lognormal": (pu.LogNormal, lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu))),
}


def points(n, center, width, zeta=0.0):
    return center + width * (zeta - 1) / 2 + width * np.arange(2**n) / 2**n


def log_wrapped(frozen, x, width, images=20_000):
    """The periodic sum, term by term; the images left out add up to the tails' mass."""
    near = frozen.logpdf(x[:, None] + width * np.arange(-images, images + 1))
    reach = width * (images + 0.5)
    with np.errstate(divide="ignore"):
        tails = np.log((frozen.sf(x + reach) + frozen.cdf(x - reach)) / width)
    return np.logaddexp(special.logsumexp(near, axis=1), tails)


def log_table(frozen, grid, images=20_000):
    x = points(grid.n_qubits, grid.center, grid.width, grid.zeta)
    return log_wrapped(frozen, x, grid.width, images) if grid.tails == "wrap" else frozen.logpdf(x)


def table(frozen, grid, images=20_000):
    return special.softmax(log_table(frozen, grid, images))


def angles_of(log):
    """Each angle from the marginals of the bits at and below its own."""
    angles = []
    for k in range(len(log).bit_length() - 1):
        lower, upper = special.logsumexp(log.reshape(-1, 2, 2**k), axis=0)
        top = np.maximum(lower, upper)
        angles.extend(2 * np.arctan2(np.exp((upper - top) / 2), np.exp((lower - top) / 2)))
    return np.array(angles)


def state_of(angles):
    """The paper's product of cosines, one basis state at a time."""
    angles = np.asarray(angles)
    i, state = np.arange(len(angles) + 1), 1.0
    for k in range(len(angles).bit_length()):
        state = state * np.cos(angles[2**k - 1 + i % 2**k] / 2 - np.pi / 2 * (i >> k & 1))
    return state


def state_of_layout(layout, angles, n):
    """Apply an RY for each single wire of the layout, and a CNOT for each pair."""
    state, angles = np.eye(2**n)[0].reshape((2,) * n), iter(angles)
    for gate in layout:
        view = np.moveaxis(state, gate, range(len(gate)))
        if len(gate) == 2:
            view[1] = view[1, ::-1].copy()
        else:
            cos, sin = np.cos(half := next(angles) / 2), np.sin(half)
            view[:] = [cos * view[0] - sin * view[1], sin * view[0] + cos * view[1]]
    return state.ravel()


def slopes(function, at, step=1e-3):
    """Fourth-order central differences; the last axis is the parameter."""
    at = np.asarray(at, dtype=float)

    def along(h):
        near, far = (np.subtract(function(at + k * h), function(at - k * h)) for k in (1, 2))
        return (8 * near - far) / (12 * step)

    return np.stack([along(step * unit) for unit in np.eye(len(at))], axis=-1)


# The payoff, distribution and grid of Qiskit Finance's European call tutorial.
CALL = (
    lambda spot: np.maximum(spot - 1.896, 0),
    pu.LogNormal(0.6898595093270685, 0.13241694217637887),
    pu.Grid.between(1.208607238741425, 2.8133707280959586, 3),
)
