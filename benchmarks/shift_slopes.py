"""The slopes of trainable Fourier shifts, in every mean and every entry of the covariance.

Four variables are read from a state vector. For more, the circuit's probabilities and the true ones
are compared at the same random points, and four variables show that the two ways agree.
"""

from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
from scipy import special, stats
from shifts import INFIDELITY, model
from timing import print_header, print_row, print_setting

import pl_upsample as pu
from pl_upsample._compression.methods.shifts import check
from pl_upsample._sources.convert import source_of

STEP, SAMPLES = 1e-6, 2**17
# The kind, the number of variables, the qubits of each, and whether a state vector holds them.
CASES = [("stocks", 4, 5, True), ("path", 4, 5, True), ("stocks", 10, 6, False)]
CASES += [("path", 12, 6, False)]


def moved(normal, t):
    """t has the changes of the means and of the lower triangle, for variables of variance 1."""
    count, spreads = len(normal.mean), np.sqrt(normal.cov.diagonal())
    change = jnp.zeros((count, count)).at[np.tril_indices(count)].set(t[count:])
    change = (change + jnp.tril(change, -1).T) * np.outer(spreads, spreads)
    return pu.MultivariateNormal(t[:count] * spreads, normal.cov + change)


def payoffs_at(indices, n_qubits):
    """The means and the second moments, and last a call on the sum of the two end variables."""
    x = np.linspace(-4, 4, 2**n_qubits)[indices.T]
    rows, columns = np.tril_indices(len(x))
    return np.vstack([x, x[rows] * x[columns], np.maximum(x[0] + x[-1] - 1, 0)])


def by_state_vector(plan, normal, grids):
    """Rows of indices, and a function for the circuit's probabilities there less the true ones."""

    @qp.qnode(qp.device("lightning.qubit", wires=plan.n_qubits), diff_method=None)
    def circuit(angles):
        pu.CompressedStatePrep(np.asarray(angles), plan, range(plan.n_qubits))
        return qp.probs()

    def gaps(other):
        return circuit(plan.angles_for(other)) - np.asarray(pu.probabilities(other, grids))

    return np.indices([2**grid.n_qubits for grid in grids]).reshape(len(grids), -1).T, gaps


def by_samples(plan, normal, grids):
    """The same at random points, each divided by its chance."""
    (part,) = plan._parts
    moving, ideal = jax.tree.map(np.asarray, part._followed(source_of(normal, grids)))
    with mock.patch.object(check, "SAMPLES", SAMPLES):
        indices, log_chances = part.circuit(moving).drawn(ideal)
    x = np.column_stack([np.asarray(g.points)[i] for g, i in zip(grids, indices.T, strict=True)])

    def gaps(other):
        circuit = part.circuit(np.asarray(part.moving_angles_for(source_of(other, grids))))
        ours = 2 * circuit.log_amplitudes(np, indices).real
        true = stats.multivariate_normal(other.mean, other.cov).logpdf(x)
        return special.softmax(ours - log_chances) - special.softmax(true - log_chances)

    return indices, gaps


def slope_errors(plan, normal, grids, way):
    """The largest error of a moment's slope and of the call's, with standard errors if sampled."""
    indices, gaps = way(plan, normal, grids)
    payoffs = payoffs_at(indices, grids[0].n_qubits)
    steps = STEP * np.eye(len(payoffs) - 1)
    at_rest = gaps(moved(normal, 0 * steps[0]))
    slopes = np.array([gaps(moved(normal, step)) - at_rest for step in steps]) / STEP
    for own in (payoffs[:-1], payoffs[-1:]):
        errors = abs(slopes @ own.T)
        parameter, payoff = np.unravel_index(errors.argmax(), errors.shape)
        deviation = (slopes[parameter] * own[payoff]).std() * len(indices) ** 0.5
        yield f"{errors.max():.3f}" + f" +- {deviation:.3f}" * (way is by_samples)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print_setting()
    print_header("Model", "CNOTs", "Read from", "Slopes of moments", "Slopes of a call")
    for kind, count, n_qubits, is_small in CASES:
        normal, grids = model(kind, count, n_qubits)
        plan = pu.compress(normal, grids, infidelity=INFIDELITY, progress=False)
        for way in [by_state_vector] * is_small + [by_samples]:
            name = "a state vector" if way is by_state_vector else "samples"
            print_row(f"{kind}, {count}", plan.cnots, name, *slope_errors(plan, normal, grids, way))
