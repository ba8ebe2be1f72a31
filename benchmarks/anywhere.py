"""Loaders that do not come first, on default.qubit: level by level, as gates, and by Möttönen."""

import statistics
import subprocess
import sys

import jax
import jax.numpy as jnp
import pennylane as qp
from loading import PARAMETERS, WIDTH, gaussian_state
from timing import (
    first_call,
    peak_gigabytes,
    print_header,
    print_row,
    print_setting,
    seconds,
    steady,
)

import pl_upsample as pu


def ours(mu, sigma, wires):
    return pu.DistributionStatePrep(pu.Normal(mu, sigma), pu.Grid(len(wires), 0.0, WIDTH), wires)


def as_gates(mu, sigma, wires):
    pu.as_gates(ours)(mu, sigma, wires)


def mottonen(mu, sigma, wires):
    return qp.MottonenStatePreparation(gaussian_state(mu, sigma, len(wires)), wires)


def leading(load, n, mu, sigma):
    load(mu, sigma, range(n))


def after_a_gate(load, n, mu, sigma):
    qp.Hadamard(n)
    load(mu, sigma, range(n))


def side_by_side(load, n, mu, sigma):
    load(mu, sigma, range(n, 2 * n))
    load(-mu, 1.1 * sigma, range(n))


def overlap(load, n, mu, sigma):
    load(mu, sigma, range(n))
    qp.adjoint(load)(-mu, 1.1 * sigma, range(n))


def controlled(load, n, mu, sigma):
    qp.Hadamard(n)
    qp.ctrl(load, n)(mu, sigma, range(n))


def step(circuit, load, n):
    @qp.qnode(qp.device("default.qubit"))
    def qnode(mu, sigma):
        circuit(load, n, mu, sigma)
        return qp.expval(qp.Z(0))

    return jax.jit(jax.value_and_grad(qnode, argnums=(0, 1)))


# The peers take minutes to compile past 6 qubits, so they run only on the first rows.
ROWS = {
    "After a gate on another wire, n = 6": (after_a_gate, 6),
    "Two loaders side by side, n = 6": (side_by_side, 6),
    "A loader, then another's inverse, n = 6": (overlap, 6),
    "The same, n = 8": (overlap, 8),
    "The same, n = 12": (overlap, 12),
    "Controlled, n = 10": (controlled, 10),
}


def first_calls(circuit, n):
    """The seconds of our first call, and of one leading loader's at n = 6, taking turns."""
    runs = [
        [
            first_call(step(each, ours, size), *PARAMETERS)
            for each, size in ((circuit, n), (leading, 6))
        ]
        for _ in range(3)
    ]
    return map(statistics.median, zip(*runs, strict=True))


def positions():
    print_header("First call, in leading loaders / steady", "By levels", "As gates", "Möttönen")
    for name, (circuit, n) in ROWS.items():
        steps = {
            load: step(circuit, load, n)
            for load in (ours, as_gates, mottonen)[: 3 if n == 6 else 1]
        }
        own, unit = first_calls(circuit, n)
        first = [own, *(seconds(each, *PARAMETERS) for each in [*steps.values()][1:])]
        times = steady(steps, *PARAMETERS).values()
        cells = [f"{a / unit:.1f} / {1e3 * b:.2g} ms" for a, b in zip(first, times, strict=True)]
        print_row(name, *cells, *[""] * (3 - len(cells)))


def memory():
    print_header("Value and gradient, n = 20", "Peak GB", "Times the leading loader")
    sizes = [
        float(subprocess.check_output([sys.executable, __file__, name]))
        for name in ("leading", "overlap")
    ]
    print_row("A loader, then another's inverse", f"{sizes[1]:.2f}", f"{sizes[1] / sizes[0]:.1f}")


def estimating():
    def run(device):
        call = (lambda x: jnp.maximum(x, 0), pu.Normal(0, 1), pu.Grid(12, 0.0, WIDTH))
        return pu.estimate(*call, epsilon=0.01, seed=0, device=device).value

    device = qp.device("default.qubit")
    levels, gates = first_call(run, device), first_call(run, pu.as_gates(device))
    print_header("`estimate`, with compilation", "By levels", "As gates", "Times faster")
    cells = f"{levels:.1f} s", f"{gates:.0f} s", f"{gates / levels:.0f}"
    print_row("max(x, 0) on a normal, n = 12, epsilon = 0.01", *cells)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    if len(sys.argv) > 1:
        seconds(step(globals()[sys.argv[1]], ours, 20), *PARAMETERS)
        print(peak_gigabytes())
    else:
        print_setting()
        memory()
        positions()
        estimating()
