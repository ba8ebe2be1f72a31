"""Many variables: CNOTs, time and memory of tensor trains, and their slopes.

Each plan is made in a process of its own. The gates of each chain are then run by quimb.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
from scipy import stats
from timing import peak_gigabytes, print_header, print_row, print_setting

import pl_upsample as pu
from pl_upsample._compression import methods

sys.path.append(str(Path(__file__).parents[1] / "demos"))

GRID, X = pu.Grid.between(-4, 4, 6), np.linspace(-4, 4, 64)
# The number of variables, their kind and correlation, the infidelity, and whether it is trainable.
CASES = [
    (17, "chain", 0.5, 1e-2, False),
    (3, "chain", 0.5, 1e-3, False),
    (5, "equal", 0.5, 1e-2, False),
    (9, "chain", 0.3, 1e-2, False),
    (9, "chain", 0.3, 1e-2, True),
    (6, "student", 0.3, 1e-2, False),
    (100, "chain", 0.5, 0.057, False),  # as much for each variable as the first case
    (100, "chain", 0.5, 1e-2, False),
    (9, "chain", 0.97, 1e-2, False),
]


def distribution(count, kind, correlation):
    distance = abs(np.arange(count)[:, None] - np.arange(count))
    cov = correlation ** (np.minimum(distance, 1) if kind == "equal" else distance)
    if kind == "student":
        return stats.multivariate_t(np.zeros(count), cov, df=8)
    return pu.MultivariateNormal(np.zeros(count), cov)


def run(count, kind, correlation, infidelity, trainable):
    methods.METHODS.remove(methods.SHIFTS)  # shifts.py has those
    start, options = time.perf_counter(), {"trainable": trainable, "progress": False}
    try:
        source = distribution(count, kind, correlation)
        plan = pu.compress(source, (GRID,) * count, infidelity=infidelity, **options)
    except ValueError:
        return [time.perf_counter() - start, peak_gigabytes(), "refused", "", "", ""]
    costs = [time.perf_counter() - start, peak_gigabytes()]

    from readback import chain_infidelity, cores_of, covariance

    stated, verified, slopes = f"{plan.infidelity:.6f}", "", ""
    stated += f" +- {plan.standard_error:.0e}" * plan.estimated
    if kind == "chain":
        verified = f"{chain_infidelity(cores_of(plan, 6), X, correlation):.6f}"
    if trainable:
        slope = jax.jacfwd(lambda r: plan.angles_for(distribution(count, kind, r)))(correlation)
        ends = [cores_of(plan, 6, plan.angles + step * slope) for step in (-1e-4, 1e-4)]
        found = np.diff([[covariance(c, X, i, i + 1) for c in ends] for i in range(count - 1)])
        slopes = f"{found.min() / 2e-4:.3f} to {found.max() / 2e-4:.3f}"
    return [*costs, f"{plan.cnots:,}", stated, verified, slopes]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    if len(sys.argv) > 1:
        print(json.dumps(run(*json.loads(sys.argv[1]))))
        sys.exit()
    print_setting()
    costs = ["Seconds (times the first)", "Peak GB"]
    print_header("Variables", "Request", "CNOTs", "`infidelity`", "By quimb", "Slopes", *costs)
    first = None
    for case in CASES:
        output = subprocess.check_output([sys.executable, __file__, json.dumps(case)])
        seconds, gigabytes, *cells = json.loads(output)
        first = first or seconds
        name = "{}, {} {}".format(*case) + ", trainable" * case[4]
        print_row(
            name, case[3], *cells, f"{seconds:.0f} ({seconds / first:.1f})", f"{gigabytes:.1f}"
        )
