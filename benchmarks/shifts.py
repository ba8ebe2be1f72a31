"""Real covariances, by Fourier shifts: CNOTs, time and memory.

Each plan is made by ``compress`` in a process of its own. The peer for time is the train of 17
weakly correlated variables, in the same run.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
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
