"""Real covariances, by Fourier shifts: CNOTs, time and memory, and then slopes.

Each plan is made by ``compress`` in a process of its own. The peer for time is the train of 17
weakly correlated variables, in the same run.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
from timing import peak_gigabytes, print_header, print_row, print_setting

import pl_upsample as pu

sys.path.append(str(Path(__file__).parents[1] / "demos"))
from stocks import correlations

INFIDELITY, NU = 1e-2, 5
# The kind, the number of variables, and any coupling.
CASES = [("stocks", 10), ("stocks", 20), ("path", 12), ("path", 50), ("student", 10)]
PEER, WIRED = ("chain", 17), ("stocks", 10, "line")


def covariance(kind, count):
    index = np.arange(1.0, count + 1)
    if kind == "chain":
        return 0.5 ** abs(index[:, None] - index)
    return np.minimum.outer(index, index) if kind == "path" else correlations(count)


def model(kind, count, n_qubits=6):
    cov = covariance(kind, count)
    grids = tuple(pu.Grid.between(-4 * s, 4 * s, n_qubits) for s in np.sqrt(cov.diagonal()))
    if kind == "student":
        noise = pu.StudentT(NU, 0, np.sqrt(1 - 2 / NU))
        return pu.Correlated((noise,) * count, np.linalg.cholesky(cov)), grids
    return pu.MultivariateNormal(np.zeros(count), cov), grids


def run(trainable, kind, count, coupling=None):
    start, options = time.perf_counter(), {"trainable": trainable, "coupling": coupling}
    plan = pu.compress(*model(kind, count), infidelity=INFIDELITY, progress=False, **options)
    stated = f"{plan.infidelity:.4f} +- {plan.standard_error:.0e}"
    return [time.perf_counter() - start, peak_gigabytes(), f"{plan.cnots:,}", stated]


def apart(*arguments):
    return json.loads(subprocess.check_output([sys.executable, __file__, json.dumps(arguments)]))


def slope_errors(kind, count=4, n_qubits=5):
    """The largest errors of the slopes, from a state vector, with variables of variance 1: of all
    the means and second moments, and of a call on the sum of the first and the last variable.
    """
    normal, grids = model(kind, count, n_qubits)
    plan = pu.compress(normal, grids, infidelity=INFIDELITY, progress=False)
    spreads, lower = np.sqrt(normal.cov.diagonal()), np.tril_indices(count)
    axes = np.meshgrid(*[np.linspace(-4, 4, 2**n_qubits)] * count, indexing="ij")
    x = np.reshape(axes, (count, -1))
    payoffs = np.vstack([x, x[lower[0]] * x[lower[1]], np.maximum(x[0] + x[-1] - 1, 0)])

    def moved(t):
        change = jnp.zeros((count, count)).at[lower].set(t[count:])
        change = (change + jnp.tril(change, -1).T) * np.outer(spreads, spreads)
        return pu.MultivariateNormal(t[:count] * spreads, normal.cov + change)

    @qp.qnode(qp.device("lightning.qubit", wires=plan.n_qubits), diff_method=None)
    def circuit(t):
        pu.CompressedStatePrep(np.asarray(plan.angles_for(moved(t))), plan, range(plan.n_qubits))
        return qp.probs()

    def gap(t):
        return payoffs @ (circuit(t) - np.asarray(pu.probabilities(moved(t), grids)))

    steps = 1e-6 * np.eye(len(payoffs) - 1)
    errors = abs(np.array([*map(gap, steps)]) - gap(0 * steps[0])) / 1e-6
    return plan.cnots, f"{errors[:, :-1].max():.3f}", f"{errors[:, -1].max():.3f}"


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    if len(sys.argv) > 1:
        print(json.dumps(run(*json.loads(sys.argv[1]))))
        sys.exit()
    print_setting()
    print_header(
        "Model", "Trainable", "CNOTs", "`infidelity`", "Seconds (times the peer)", "Peak GB"
    )
    peer = None
    for trainable, case in [
        (False, PEER),
        *((t, c) for c in CASES for t in (False, True)),
        (False, WIRED),
    ]:
        seconds, gigabytes, *cells = apart(trainable, *case)
        peer = peer or seconds
        cost = f"{seconds:.0f} ({seconds / peer:.1f})", f"{gigabytes:.1f}"
        print_row(", ".join(map(str, case)), trainable, *cells, *cost)
    print_header("Model", "CNOTs", "Slopes of moments", "Slopes of a call")
    for kind in ("stocks", "path"):
        print_row(f"{kind}, 4", *slope_errors(kind))
