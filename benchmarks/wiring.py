"""Compressed circuits for a chip, beside mps-to-circuit refined by qiskit-addon-aqc-tensor.

The peers may have an environment of their own. Pass its Python as the one argument:

    python3 -m venv peers
    peers/bin/pip install mps-to-circuit "qiskit-addon-aqc-tensor[quimb-jax]"
    python benchmarks/wiring.py peers/bin/python
"""

import functools
import itertools
import json
import subprocess
import sys
import time
import warnings
from pathlib import Path

import jax
import numpy as np
import pennylane.estimator as estimator
from cases import ON_A_LINE, STATES
from timing import print_header, print_row, print_setting

import pl_upsample as pu

ROWS = np.arange(12).reshape(3, 4)
CHIPS = {
    "any pair": None,
    "3 x 4 lattice, row by row": [
        edge for row in ROWS.tolist() + ROWS.T.tolist() for edge in itertools.pairwise(row)
    ],
    "heavy-hex piece": [
        *itertools.pairwise(range(5)),
        (2, 5),
        (5, 8),
        *itertools.pairwise(range(6, 12)),
    ],
}

compress = functools.partial(pu.compress, progress=False)


def peer_circuits(state, python):
    amplitudes = json.dumps(np.asarray(pu.amplitudes(*state)).tolist())
    script = Path(__file__).with_name("mps_peer.py")
    return json.loads(subprocess.check_output([python, script], input=amplitudes, text=True))


def best_of(circuits, infidelity):
    good = [(each["cnots"], each["depth"]) for each in circuits if each["infidelity"] <= infidelity]
    return "{} / {}".format(*min(good)) if good else "not reached"


def on_a_line(python):
    columns = ["`compress`", '`minimize="depth"`', "mps-to-circuit", "Refined by AQC-Tensor"]
    print_header("CNOTs / CNOT depth, n = 12", "Infidelity", *columns, "Slowest plan")
    for name, state in STATES.items():
        circuits = peer_circuits(state, python)
        for infidelity in ON_A_LINE[name]:
            cells, seconds = [], []
            for minimize in ("cnots", "depth"):
                start = time.perf_counter()
                plan = compress(*state, infidelity=infidelity, coupling="line", minimize=minimize)
                seconds.append(time.perf_counter() - start)
                cells.append(f"{plan.cnots} / {plan.depth}")
            for refined in (False, True):
                cells.append(best_of([c for c in circuits if c["refined"] == refined], infidelity))
            print_row(name, f"{infidelity:.1e}", *cells, f"{max(seconds):.0f} s")


def t_gates(plan):
    def circuit():
        pu.CompressedStatePrep(plan.angles, plan, range(plan.n_qubits))

    return estimator.estimate(circuit)().gate_counts["T"]


def other_machines():
    print_header("Normal, width 8, at 1e-4", "CNOTs", "CNOT depth", "Rotations", "T gates")
    options = {name: {"coupling": edges} for name, edges in CHIPS.items()}
    options |= {f'any pair, `minimize="{m}"`': {"minimize": m} for m in ("depth", "rotations")}
    for name, each in options.items():
        plan = compress(*STATES["Normal, width 8"], infidelity=1e-4, **each)
        print_row(name[0].upper() + name[1:], plan.cnots, plan.depth, plan.rotations, t_gates(plan))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", pu.GridWarning)
    print_setting()
    other_machines()
    on_a_line(sys.argv[1] if len(sys.argv) > 1 else sys.executable)
