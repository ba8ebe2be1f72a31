"""The time and the CNOTs of ``compress``, beside the last release's.

Each group of plans is made in a process of its own, in float64.
"""

import json
import os
import statistics
import sys
import tempfile
import time
from unittest import mock

import jax
from cases import CASES, INFIDELITIES, ON_A_LINE, STATES
from many import GRID, distribution
from released import RELEASE, run_current, run_released
from timing import print_header, print_row, print_setting

import pl_upsample as pu

README = CASES["Normal, width 8, n = 12"]
# For each plan: the arguments, the infidelity, and any options.
GROUPS = {
    "One variable": [(case, e, {}) for case in list(CASES.values())[:-1] for e in INFIDELITIES],
    "On a line": [
        (STATES[name], e, {"coupling": "line"}) for name in STATES for e in ON_A_LINE[name]
    ],
    "17 variables": [((distribution(17, "chain", 0.5), (GRID,) * 17), 1e-2, {"trainable": False})],
}
FIRST = {"The imports alone": []} | {
    f"One plan at {e:.0e}": [(README, e, {})] for e in (1e-2, 1e-4, 1e-6)
}


def plans(name):
    """The seconds and the CNOTs of each plan."""
    if name in GROUPS:  # so that none of them is the first in this process
        pu.compress(pu.Normal(0, 1), pu.Grid(7, 0.0, 8.0), infidelity=1e-2, progress=False)
    for arguments, infidelity, options in (GROUPS | FIRST)[name]:
        start = time.perf_counter()
        plan = pu.compress(*arguments, infidelity=infidelity, progress=False, **options)
        yield time.perf_counter() - start, plan.cnots


def later_plans():
    print_header("Plans", "Seconds", RELEASE, "Times faster", "On one thread", "CNOTs", RELEASE)
    for name, group in GROUPS.items():
        runs = [run_current(__file__, name), run_released(__file__, name)]
        with mock.patch.dict(os.environ, NUMBA_NUM_THREADS="1"):
            runs.append(run_current(__file__, name))
        new, old, single = (statistics.geometric_mean(s for s, _ in run) for run in runs)
        cnots = [sum(count for _, count in run) for run in runs]
        assert cnots[0] == cnots[2]
        ratios = (f"{old / seconds:.1f}" for seconds in (new, single))
        print_row(f"{name} ({len(group)})", f"{new:.2f}", f"{old:.1f}", *ratios, *cnots[:2])


def whole_process(run, name):
    start = time.perf_counter()
    run(__file__, name)
    return time.perf_counter() - start


def first_plans():
    print_header("A whole process", "Seconds", RELEASE, "Times faster")
    old = {}
    for name in FIRST:
        new, old[name] = whole_process(run_current, name), whole_process(run_released, name)
        print_row(name, f"{new:.1f}", f"{old[name]:.1f}", f"{old[name] / new:.1f}")
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        new, same = whole_process(run_current, "One plan at 1e-04"), old["One plan at 1e-04"]
    print_row("At 1e-04, just after installing", f"{new:.1f}", f"{same:.1f}", f"{same / new:.1f}")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    if len(sys.argv) > 1:
        print(json.dumps(list(plans(sys.argv[1]))))
    else:
        print_setting()
        later_plans()
        first_plans()
