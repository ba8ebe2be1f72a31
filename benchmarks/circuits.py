"""CNOTs and depth after Qiskit's transpiler, beside recorded figures for qclib and Qiskit Finance.

Also times building a large circuit, and draws docs/wires-depth.png.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from qiskit import qasm2, transpile
from timing import print_header, print_row, seconds

import pl_upsample as pu

SIZES = (3, 4, 6, 8)
HALF = {3: 2, 4: 2, 6: 3, 8: 4}  # the split that has as many wires as qclib's BDSP

# qclib 0.1.15 and Qiskit Finance 0.4.1, after Qiskit 1.4's transpile with the settings below.
RECORDED = {
    "Qiskit Finance `NormalDistribution`": [(4, 8), (11, 21), (57, 112), (247, 489)],
    "qclib DCSP": [(28, 31), (77, 58), (399, 136), (1729, 246)],
    "qclib BDSP": [(18, 24), (57, 51), (223, 117), (721, 215)],
}


def gates(n, split, lean):
    angles = np.random.default_rng(n).uniform(0.1, 3, 2**n - 1)
    return pu.ForkingStatePrep(angles, range(n), range(n, 2**n), split, lean).decomposition()


def transpiled(n, split, lean=False):
    text = qp.to_openqasm(qp.tape.QuantumScript(gates(n, split, lean)), measure_all=False)
    circuit = qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    circuit = transpile(circuit, basis_gates=["u", "cx"], optimization_level=2, seed_transpiler=0)
    return circuit.count_ops()["cx"], circuit.depth()


def sizes():
    peers = iter(RECORDED.items())
    rows = [
        next(peers),
        ("Upsampling", [transpiled(n, n) for n in SIZES]),
        next(peers),
        ("Forking", [transpiled(n, 1) for n in SIZES]),
        ("Forking, lean", [transpiled(n, 1, True) for n in SIZES]),
        next(peers),
        ("Forking, lean, as many wires as BDSP", [transpiled(n, HALF[n], True) for n in SIZES]),
    ]
    print_header("CNOTs / depth", *(f"n = {n}" for n in SIZES))
    for name, row in rows:
        print_row(name, *(f"{cnots} / {depth}" for cnots, depth in row))


def building():
    def count(build):
        return seconds(lambda: qp.tape.QuantumScript(build()).specs["resources"].depth)

    state = np.sqrt(np.random.default_rng(0).dirichlet(np.ones(2**12)))
    peer = count(lambda: qp.MottonenStatePreparation(state, range(12)).decomposition())
    print_header("Building and counting, n = 12", "Seconds", "Times the peer")
    print_row("`MottonenStatePreparation`", f"{peer:.1f}", "")
    for lean in (False, True):
        ours = count(lambda lean=lean: gates(12, 1, lean))
        print_row(f"Forking, `lean={lean}`", f"{ours:.1f}", f"{ours / peer:.1f}")


def draw(n=8):
    costs = pu.loader_costs(n)
    _, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for suffix, label in (("", "forking"), (" lean", "forking, lean")):
        line = [costs[f"forking split={s}{suffix}"] for s in range(1, n)]
        ax.plot([c.wires for c in line], [c.depth for c in line], "o-", label=label)
    for split, cost in enumerate(line, 1):
        point = cost.wires, cost.depth
        ax.annotate(f"s={split}", point, (-3, -15), textcoords="offset points", ha="center")
    ax.plot(costs["upsampling"].wires, costs["upsampling"].depth, "s", label="upsampling")
    peers = [RECORDED[name][-1][1] for name in ("qclib BDSP", "qclib DCSP")]
    ax.plot([79, 255], peers, "kx", label="qclib BDSP and DCSP")
    ax.set(xscale="log", yscale="log", xlabel="wires", ylabel="depth in one- and two-qubit gates")
    ax.set(title=f"Loading {2**n} probabilities, by split s", ylim=(42, 600))
    ax.set_xticks(ticks := [8, 16, 32, 64, 128, 256], ticks)
    ax.set_yticks(ticks := [50, 100, 200, 400], ticks)
    ax.minorticks_off()
    ax.legend(loc="lower left")
    plt.savefig(Path(__file__).parents[1] / "docs" / "wires-depth.png", dpi=100)


if __name__ == "__main__":
    sizes()
    building()
    draw()
