"""From tables of data to distributions: the time of large fits, and of a Bayesian network.

Times are of the processor, and include compiling. The peer is a fit of one Student's t.
"""

import sys
import time
from pathlib import Path

import jax
import numpy as np
from jax.scipy.special import ndtr
from scipy import stats
from timing import print_header, print_row, print_setting

import pl_upsample as pu

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from networks import converted, shipped

ROWS = 2000


def fits():
    """A name, a rough start, data, and the true parameters by name."""
    rng = np.random.default_rng(0)
    yield "One Student's t", pu.StudentT(10, 0, 1), rng.standard_t(4, ROWS), {"nu": 4, "mu": 0}

    factor = 0.01 * np.linalg.cholesky(0.5 + 0.5 * np.eye(20))
    normal = pu.MultivariateNormal(np.zeros(20), np.eye(20))
    data = rng.normal(size=(ROWS, 20)) @ factor.T
    yield "`MultivariateNormal`, 20 variables", normal, data, {"mean": 0, "cov": factor @ factor.T}

    heavy = pu.Correlated((pu.StudentT(10, 0, 1),) * 20, np.eye(20))
    truth = {"mean": 0, "factor": factor} | {f"noises[{i}].nu": 4 for i in range(20)}
    yield "`Correlated`, 20 t noises", heavy, rng.standard_t(4, (ROWS, 20)) @ factor.T, truth

    def borrower(z, level, loading):
        return pu.Binomial(1, ndtr(level - loading * z))

    z = rng.normal(size=(ROWS, 1))
    data = np.hstack([z, rng.random((ROWS, 30)) < stats.norm.cdf(-1.5 - 0.5 * z)])
    credit = pu.Normal(0, 1), *[pu.Conditional(borrower, on=0, params=(0.0, 0.0))] * 30
    yield "A factor and 30 borrowers", credit, data, in_each_entry(30, -1.5, 0.5)

    def step(before, slope, sigma):
        return pu.Normal(slope * before, sigma)

    x = rng.normal(size=(ROWS, 20))
    for i in range(1, 20):
        x[:, i] = 0.8 * x[:, i - 1] + 0.6 * x[:, i]
    path = pu.Normal(0, 1), *(pu.Conditional(step, on=i, params=(0.0, 1.0)) for i in range(19))
    yield "An AR(1) path of 20 steps", path, x, in_each_entry(19, 0.8, 0.6)


def in_each_entry(count, *params):
    return {f"[{i + 1}].params[{k}]": v for i in range(count) for k, v in enumerate(params)}


def timed(function, *args, **options):
    jax.clear_caches()
    start = time.process_time()
    return function(*args, **options), time.process_time() - start


def misses(result, truth):
    """The root mean square of the distances from the truth, in standard errors."""
    gaps = np.concatenate([np.ravel(result.parameters[n] - truth[n]) for n in truth])
    errors = np.concatenate([np.ravel(result.standard_errors[n]) for n in truth])
    return np.sqrt(np.mean((gaps[errors > 0] / errors[errors > 0]) ** 2))


def gates_of(model, grids):
    wires = range(sum(grid.n_qubits for grid in grids))
    return pu.DistributionStatePrep(model, grids, wires).decomposition()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print_setting()
    print_header("Model", "Route", "Converged", "Misses", "Seconds (times the first)")
    first = None
    for name, initial, data, truth in fits():
        result, seconds = timed(pu.fit, initial, data, progress=False)
        first, route = first or seconds, "density" if result.classical else "circuits"
        cost = f"{seconds:.0f} ({seconds / first:.1f})"
        print_row(name, route, result.converged, f"{misses(result, truth):.2f}", cost)

    print_header("Network", "Variables", "Qubits", "CNOTs", "Seconds (times the first fit)")
    _, model, grids = converted(shipped("alarm"))
    gates, seconds = timed(gates_of, model, grids)
    qubits, cnots = sum(g.n_qubits for g in grids), sum(gate.name == "CNOT" for gate in gates)
    print_row("alarm", len(model), qubits, cnots, f"{seconds:.0f} ({seconds / first:.1f})")
