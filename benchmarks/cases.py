"""The distributions that several benchmarks compress. The last release can import this too."""

import jax.numpy as jnp
from scipy import stats

import pl_upsample as pu

INFIDELITIES = (1e-2, 1e-3, 1e-4, 1e-6)
PEAKS = pu.Mixture([1, 2], [pu.Normal(-2, 0.5), pu.Normal(1.5, 1)])
PAIR = pu.MultivariateNormal([0, 0], [[1, 0.6], [0.6, 1]])
CASES = {
    "Normal, width 8, n = 8": (pu.Normal(0, 1), pu.Grid(8, 0.0, 8.0)),
    "Normal, width 8, n = 12": (pu.Normal(0, 1), pu.Grid(12, 0.0, 8.0)),
    "Laplace, width 16, n = 12": (pu.Laplace(0, 1), pu.Grid(12, 0.0, 16.0)),
    "Student's t, nu = 3, width 32, n = 12": (pu.StudentT(3, 0, 1), pu.Grid(12, 0.0, 32.0)),
    "Skew normal, shape 5, on [-1, 4], n = 12": (stats.skewnorm(5), pu.Grid.between(-1, 4, 12)),
    "Two normal peaks, width 12, n = 12": (PEAKS, pu.Grid(12, 0.0, 12.0)),
    "Two variables, correlation 0.6, n = 5 + 5": (PAIR, (pu.Grid(5, 0.0, 8.0),) * 2),
}

# For a line of qubits
STATES = {
    "Lognormal on [0, 10]": (pu.LogNormal(0, 1), pu.Grid.between(10 / 8192, 10 - 10 / 8192, 12)),
    "Normal, width 8": (pu.Normal(0, 1), pu.Grid(12, 0.0, 8.0)),
    "Student's t, nu = 3, width 32": (pu.StudentT(3, 0, 1), pu.Grid(12, 0.0, 32.0)),
    "sin(x) on [0, 10]": (pu.Wavefunction(jnp.sin), pu.Grid.between(0, 10, 12)),
}
ON_A_LINE = dict(zip(STATES, [(3.4e-4, 1e-4), (1e-3, 1e-4), (1e-4,), (1e-4,)], strict=True))
