"""Peak memory of a forward pass, each in a process of its own, against StatePrep. Linux only."""

import subprocess
import sys

import jax
import pennylane as qp
from loading import OURS, PARAMETERS, by_hand
from timing import peak_gigabytes, print_header, print_row, print_setting

LOADS = {"`StatePrep`": by_hand(qp.StatePrep)}
LOADS |= {name: load for name, load in OURS.items() if "wrap" in name}
SETTINGS = [(device, n) for device in ("default.qubit", "lightning.qubit") for n in (22, 24)]


def forward_pass(name, device, n):
    @qp.qnode(qp.device(device, wires=n))
    def circuit():
        LOADS[name](*PARAMETERS, n)
        return qp.expval(qp.Z(0))

    float(circuit())
    print(peak_gigabytes())


def gigabytes(name, device, n):
    return float(subprocess.check_output([sys.executable, __file__, name, device, str(n)]))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    if len(sys.argv) > 1:
        forward_pass(sys.argv[1], sys.argv[2], int(sys.argv[3]))
    else:
        print_setting()
        sizes = {name: [gigabytes(name, *setting) for setting in SETTINGS] for name in LOADS}
        print_header("Peak GB (times the peer)", *(f"`{d}`, n = {n}" for d, n in SETTINGS))
        for name, row in sizes.items():
            pairs = zip(row, sizes["`StatePrep`"], strict=True)
            print_row(name, *(f"{ours:.2f} ({ours / peer:.1f})" for ours, peer in pairs))
