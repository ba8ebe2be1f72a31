"""Value and gradient without jit on default.qubit, against a StatePrep written by hand.

Each version runs in a process of its own, where a step takes turns with its peer. Numbers of qubits
may be given as arguments.
"""

import json
import sys

import jax.numpy as jnp
import numpy as np
import pennylane as qp
import torch
from released import RELEASE, run_current, run_released
from timing import print_header, print_row, print_setting, seconds, steady

import pl_upsample as pu

WIDTH = 12.0
QUBITS = (6, 9, 12)
BATCH = 16
NU, WEIGHTS = 4.0, [0.4, 0.6]
D = torch.distributions


def normal_amplitudes(xp, x, mu, sigma):
    return xp.exp(-((x - mu) ** 2) / (4 * sigma**2))


def student_amplitudes(xp, x, mu, sigma):
    return (1 + ((x - mu) / sigma) ** 2 / NU) ** (-(NU + 1) / 4)


def mixture_amplitudes(xp, x, mu, sigma):
    normal = xp.exp(-(((x - mu) / sigma) ** 2) / 2) / (2 * np.pi) ** 0.5
    return xp.sqrt(WEIGHTS[0] * normal + WEIGHTS[1] * xp.exp(-abs(x + mu) / sigma) / 2)


def by_hand(xp, n, dtype=np.float64, amplitudes=normal_amplitudes):
    x = xp.asarray(WIDTH * (np.arange(2**n, dtype=dtype) / 2**n - 0.5))

    def load(mu, sigma):
        if len(mu.shape):
            mu, sigma = mu[:, None], sigma[:, None]
        state = amplitudes(xp, x, mu, sigma)
        qp.StatePrep(state / xp.sqrt(xp.sum(state**2, axis=-1, keepdims=True)), range(n))

    return load


def ours(make, n, **options):
    grid = pu.Grid(n, 0.0, WIDTH, **options)
    return lambda mu, sigma: pu.DistributionStatePrep(make(mu, sigma), grid, range(n))


def circuit_of(load):
    @qp.qnode(qp.device("default.qubit"))
    def circuit(mu, sigma):
        load(mu, sigma)
        return qp.expval(qp.Z(0))

    return circuit


def torch_step(load, shape=()):
    circuit = circuit_of(load)
    at = [torch.full(shape, v, dtype=torch.float64, requires_grad=True) for v in (0.3, 1.1)]

    def step():
        value = circuit(*at)
        torch.autograd.grad(value, at, torch.ones_like(value))

    return step


def layer_step(load):
    """A network in float32 gives a batch of parameters to a ``TorchLayer``, and Adam steps."""

    @qp.qnode(qp.device("default.qubit"))
    def circuit(inputs, turn):
        load(inputs[:, 0], inputs[:, 1].exp())
        qp.RY(turn, 0)
        return qp.expval(qp.Z(0))

    model = torch.nn.Sequential(torch.nn.Linear(1, 2), qp.qnn.TorchLayer(circuit, {"turn": ()}))
    optimiser = torch.optim.Adam(model.parameters(), lr=1e-5)
    features = torch.linspace(-0.1, 0.1, BATCH)[:, None]
    torch.nn.init.zeros_(model[0].bias)

    def step():
        optimiser.zero_grad()
        model(features).sum().backward()
        optimiser.step()

    return step


def autograd_step(load):
    gradient, at = qp.grad(circuit_of(load)), [qp.numpy.array(v) for v in (0.3, 1.1)]
    return lambda: gradient(*at)


def density(mu, sigma):
    return pu.Density(lambda x, m, s: -0.5 * ((x - m) / s) ** 2 - jnp.log(s), mu, sigma)


def mixture(mu, sigma):
    return pu.Mixture(WEIGHTS, [pu.Normal(mu, sigma), pu.Laplace(-mu, sigma)])


def steps(n):
    """Each step, and the name of the one that it is compared with."""
    cut, hand, normal = {"tails": "truncate"}, "Torch by hand", "Torch, `Normal`"
    families = {
        "`Normal`": (pu.Normal, hand),
        "`StudentT`": (lambda mu, sigma: pu.StudentT(NU, mu, sigma), "t by hand"),
        "`Mixture`": (mixture, "Mixture by hand"),
        "`Density`": (density, normal),
        "`torch.distributions.Normal`": (D.Normal, normal),
        "`torch.distributions.Gumbel`": (D.Gumbel, normal),
    }
    peers = {
        hand: normal_amplitudes,
        "t by hand": student_amplitudes,
        "Mixture by hand": mixture_amplitudes,
    }
    found = {name: (torch_step(by_hand(torch, n, amplitudes=f)), name) for name, f in peers.items()}
    for name, (make, peer) in families.items():
        found[f"Torch, {name}"] = torch_step(ours(make, n, **cut)), peer
        found[f"Torch, {name}, wrapped"] = torch_step(ours(make, n)), peer
    return found | {
        "Torch, `Normal`, cells": (torch_step(ours(pu.Normal, n, sampling="cell", **cut)), hand),
        "A batch by hand": (torch_step(by_hand(torch, n), (BATCH,)), "A batch by hand"),
        "A batch, `Normal`": (torch_step(ours(pu.Normal, n, **cut), (BATCH,)), "A batch by hand"),
        "A layer by hand": (layer_step(by_hand(torch, n, np.float32)), "A layer by hand"),
        "A layer, `Normal`": (layer_step(ours(pu.Normal, n, **cut)), "A layer by hand"),
        "autograd by hand": (autograd_step(by_hand(qp.numpy, n)), "autograd by hand"),
        "autograd, `Normal`": (autograd_step(ours(pu.Normal, n, **cut)), "autograd by hand"),
        "autograd, `Normal`, wrapped": (autograd_step(ours(pu.Normal, n)), "autograd by hand"),
    }


def measure(n, rounds):
    """The median seconds of each step and of its peer."""
    found, times = steps(n), {}
    for name, (step, peer) in found.items():
        if name != peer:
            pair = steady({"step": step, "peer": found[peer][0]}, rounds=rounds)
            times[name] = pair["step"], pair["peer"]
    return times


def first_call(name):
    found = steps(QUBITS[0])
    found["Torch by hand"][0]()
    return seconds(found[name][0])


def compare(qubits):
    now = [run_current(__file__, "steady", n, 201) for n in qubits]
    before = [run_released(__file__, "steady", n, 5) for n in qubits]
    print_header("Step, ms (times the peer)", "Peer", *(f"n = {n}" for n in qubits), RELEASE)
    for name, (_, peer) in steps(qubits[0]).items():
        if name != peer:
            cells = (f"{1e3 * run[name][0]:.1f} ({np.divide(*run[name]):.1f})" for run in now)
            old = [1e3 * run[name][0] for run in before]
            print_row(name, peer, *cells, f"{min(old):.0f} to {max(old):.0f}")
    print_header(f"First call, n = {QUBITS[0]}", "Seconds", f"Seconds in {RELEASE}")
    for family in ("`Normal`", "`Density`", "`torch.distributions.Gumbel`"):
        name = f"Torch, {family}, wrapped"
        times = (run(__file__, "first", name) for run in (run_current, run_released))
        print_row(name, *(f"{each:.1f}" for each in times))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["steady", n, rounds]:
            print(json.dumps(measure(int(n), int(rounds))))
        case ["first", name]:
            print(json.dumps(first_call(name)))
        case qubits:
            print_setting()
            compare([*map(int, qubits)] or QUBITS)
