"""CNOTs against infidelity, beside qclib and MPSPrep; what each method adds; and large grids.

Draws docs/compression.png. Memory is read from /proc, so this needs Linux.
"""

import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import jax
import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from cases import CASES, INFIDELITIES
from timing import peak_gigabytes, print_header, print_row, print_setting

import pl_upsample as pu
from pl_upsample._compression.methods.table import cheapest, planning

SYMMETRIC = list(CASES)[:3]
# Recorded for the first three cases, from qclib 0.1.15's greedy low-rank BAA.
QCLIB = dict(
    zip(SYMMETRIC, [(6, 46, 51, 67), (239, 303, 505, 505), (178, 239, 239, 239)], strict=True)
)


def timed(*arguments, **options):
    start = time.perf_counter()
    return pu.compress(*arguments, progress=False, **options), time.perf_counter() - start


def mps_prep(state, rank):
    """The infidelity and CNOTs of PennyLane's MPSPrep, for a truncated SVD with this bond."""
    n, rest, tensors = len(state).bit_length() - 1, state[:, None], []
    for _ in range(n - 1):
        left, values, right = np.linalg.svd(
            rest.reshape(-1, 2 * rest.shape[1]), full_matrices=False
        )
        tensors.insert(0, right[:rank].reshape(-1, 2, rest.shape[1]))
        rest = left[:, :rank] * values[:rank]
    kept = np.linalg.norm(rest)
    tensors = [rest / kept, *tensors[:-1], tensors[-1][:, :, 0]]
    load = qp.MPSPrep(tensors, range(n), work_wires=range(n, n + rank.bit_length() - 1))
    (tape,), _ = qp.transforms.decompose(
        qp.tape.QuantumScript([load]), gate_set={"RX", "RY", "RZ", "CNOT", "GlobalPhase"}
    )
    return 1 - kept**2, sum(gate.name == "CNOT" for gate in tape)


def sizes():
    print_header("CNOTs", *(f"{e:.0e}" for e in INFIDELITIES), "Slowest plan")
    _, axes = plt.subplots(2, 4, figsize=(13, 6), sharex=True, sharey=True, layout="constrained")
    for ax, (name, case) in zip(axes.flat, CASES.items(), strict=False):
        plans, seconds = zip(*(timed(*case, infidelity=e) for e in INFIDELITIES), strict=True)
        cnots = [plan.cnots for plan in plans]
        print_row(name, *cnots, f"{max(seconds):.1f} s")

        p = np.asarray(pu.probabilities(*case))
        peer = np.array([mps_prep(np.sqrt(p), rank) for rank in (2, 4, 8)])
        ax.loglog(INFIDELITIES, cnots, "o-", label="compress")
        ax.loglog(np.maximum(peer[:, 0], 1e-8), peer[:, 1], "s--", label="MPSPrep, bond 2, 4 and 8")
        if name in QCLIB:
            ax.loglog(INFIDELITIES, QCLIB[name], "x:", label="qclib BAA")
        ax.axhline(len(p) - len(p).bit_length(), color="0.5", linewidth=0.8, label="exact circuit")
        ax.set(xlim=(0.3, 5e-9), xlabel="infidelity", ylabel="CNOTs")
        ax.set_title(name, fontsize="medium")
        ax.label_outer()
    axes[0, -1].tick_params(labelbottom=True)
    axes[-1, -1].axis("off")
    axes[-1, -1].legend(
        *axes[0, 0].get_legend_handles_labels(), loc="center", title="Below 1e-8 is drawn at 1e-8"
    )
    plt.savefig(Path(__file__).parents[1] / "docs" / "compression.png", dpi=80)


def walsh_only(case, infidelity, top_first):
    circuit = cheapest.walsh_circuit
    with (
        mock.patch.object(cheapest, "MAX_QUBITS", 0),
        mock.patch("pl_upsample._compression.methods.METHODS", [planning.TABLE]),
        mock.patch.object(cheapest, "walsh_circuit", lambda goal, *_: circuit(goal, top_first)),
    ):
        return pu.compress(*case, infidelity=infidelity).cnots


def mirrored(case, infidelity):
    """Load one half of the table, and reflect it with a CNOT onto each bit that the plan uses."""
    state = np.sqrt(np.asarray(pu.probabilities(*case)))
    half = (state[::-1] + state)[len(state) // 2 :] / np.sqrt(2)
    if (left := infidelity - (1 - half @ half)) <= 0:
        return "none"
    plan = pu.compress(half**2, infidelity=left)
    gates = pu.CompressedStatePrep(plan.angles, plan, range(plan.n_qubits)).decomposition()
    # A wire that is left in |+> needs no reflection; nor does one whose tilt costs little.
    tilted = [g for g in gates if g.name == "CNOT" or (g.data[0] - np.pi / 2) ** 2 > left]
    return plan.cnots + len({wire for gate in tilted for wire in gate.wires})


def methods(infidelity=1e-4):
    print_header(
        "CNOTs at 1e-4",
        "Walsh, low bit first",
        "Walsh, top bit first",
        "Mirror",
        "`trainable=False`",
    )
    rough = {"A sparse table, n = 8": (np.random.default_rng(0).random(256) > 0.97, None)}
    for name, case in (CASES | rough).items():
        print_row(
            name,
            *(walsh_only(case, infidelity, top_first) for top_first in (False, True)),
            mirrored(case, infidelity) if name in SYMMETRIC else "",
            pu.compress(*case, infidelity=infidelity, trainable=False).cnots,
        )


def one_large_grid(n):
    plan, seconds = timed(pu.Normal(0, 1), pu.Grid(n, 0.0, 8.0), infidelity=1e-4)
    print(plan.cnots, plan.infidelity, seconds, peak_gigabytes())


def large_grids():
    print_header(
        "Normal at 1e-4", "CNOTs", "Infidelity", "Seconds (times n = 20)", "Peak GB (times n = 20)"
    )
    rows = {
        n: list(map(float, subprocess.check_output([sys.executable, __file__, str(n)]).split()))
        for n in (20, 40, 64)
    }
    for n, (cnots, infidelity, *costs) in rows.items():
        ratios = (
            f"{cost:.2g} ({cost / base:.1f})"
            for cost, base in zip(costs, rows[20][2:], strict=True)
        )
        print_row(f"n = {n}", int(cnots), f"{infidelity:.4e}", *ratios)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    if len(sys.argv) > 1:
        one_large_grid(int(sys.argv[1]))
    else:
        print_setting()
        large_grids()
        sizes()
        methods()
