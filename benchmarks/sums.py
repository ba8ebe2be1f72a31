"""Sums: the adder beside Qiskit's and PennyLane's, whole oracles, and the time of a contraction.

Name any of "adders", "oracles" and "times" to run only those. Each time is measured in a process of
its own, in seconds of CPU, beside a convolution in NumPy that gives the value alone.
"""

import json
import subprocess
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
from timing import peak_gigabytes, print_header, print_row, print_setting

import pl_upsample as pu

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import basis_states
import portfolios

CNOTS_AN_AND = 3  # for a TemporaryAND, or its inverse, as a unitary
# The model, its size, n_bits, the arguments that are differentiated, and whether it is under jit.
TIMED = [
    ("credit", 100, None, (0,), True),
    ("credit", 100, None, (0,), False),
    ("credit", 100, None, (0, 1), True),
    ("credit", 1000, 10, (0,), True),
    ("credit", 1000, None, (0,), True),
    ("asian", 50, None, (0,), True),
]


def rotation(payoff, grids):
    n, m = sum(grid.n_qubits for grid in grids), pu.SumRotation.num_work_wires(payoff, grids)
    return pu.SumRotation(payoff, grids, range(n), n + m, range(n, n + m))


def ours(exposures):
    op = rotation(pu.SumPayoff(exposures), [portfolios.BIT] * len(exposures))
    gates = [gate for gate in op.decomposition() if op.wires[-1] not in gate.wires]
    turns = [gate.data[0] / (np.pi / 4) for gate in gates if gate.name == "RY"]
    fine = sum(not np.isclose(each, round(each)) for each in turns)
    return sum(gate.name == "CNOT" for gate in gates), 0, fine, len(op.wires) - 1


def weighted_adder(exposures):
    from qiskit import transpile
    from qiskit.circuit.library import WeightedAdder

    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        circuit = WeightedAdder(len(exposures), list(exposures)).decompose()
    # An X with three controls takes three Toffolis, on the work wire that the circuit has for it.
    toffolis = sum({1: 0, 2: 0, 3: 1, 5: 3}[len(each.qubits)] for each in circuit.data)
    basic = transpile(circuit, basis_gates=["u", "cx"], optimization_level=2, seed_transpiler=0)
    return basic.count_ops()["cx"], toffolis, 0, circuit.num_qubits


def semi_adder(exposures):
    """Each borrower writes its exposure by CNOTs, adds it to the bits in use, and clears it."""
    operations, total = [], 0
    for borrower, exposure in enumerate(exposures):
        total += exposure
        term = [f"x{k}" for k in reversed(range(exposure.bit_length()))]
        register = [f"s{k}" for k in reversed(range(total.bit_length()))]
        ones = [qp.CNOT([borrower, w]) for w in term if exposure >> int(w[1:]) & 1]
        carries = [f"c{k}" for k in range(len(register) - 1)]
        operations += [*ones, qp.SemiAdder(term, register, carries), *ones]
    basis = {"CNOT", "PauliX", "TemporaryAND", "Adjoint(TemporaryAND)"}
    (tape,), _ = qp.transforms.decompose(qp.tape.QuantumScript(operations), gate_set=basis)
    counts = Counter(len(op.wires) for op in tape.operations)
    return counts[2] + CNOTS_AN_AND * counts[3], counts[3], 0, len(tape.wires)


def adders():
    print_header("Borrowers", "Adder", "CNOTs", "Toffolis", "Fine rotations", "Wires")
    peers = {
        "`SumRotation`": ours,
        "Qiskit's `WeightedAdder`": weighted_adder,
        "PennyLane's `SemiAdder`": semi_adder,
    }
    for count in (12, 100):
        exposures = portfolios.book(count)[0].astype(int).tolist()
        for name, cost in peers.items():
            print_row(count, name, *(f"{each:,}" for each in cost(exposures)))


def error_on_a_state_vector(gates, expected):
    tape = qp.tape.QuantumScript(gates, [qp.probs(gates[-1].wires[-1])])
    return abs(qp.execute([tape], qp.device("lightning.qubit"))[0][1] - expected)


def error_on_bit_strings(op, exposures):
    gates = [(g.name, g.wires.tolist(), g.data and g.data[0]) for g in op.decomposition()]
    size, n = len(op.wires), len(exposures) + 4
    bits = np.random.default_rng(0).random((1000, size)) < np.linspace(0, 1, 1000)[:, None]
    bits[:, n:] = 0
    flag = basis_states.run(gates, bits.astype(int), size - 1)[2]
    return abs(flag[:, 1] ** 2 - bits[:, 4:n] @ exposures / exposures.sum()).max()


def oracles():
    print_header("Borrowers", "Loader", "Adder", "Flag", "Oracle", "Wires", "Check", "Its error")
    for count in (12, 100):
        (exposures, defaults), grids = portfolios.book(count), portfolios.grids(count)
        load = pu.DistributionStatePrep(portfolios.model(defaults), grids, range(count + 4))
        op = rotation(pu.SumPayoff([0, *exposures]), grids)
        loader, rest = load.decomposition(), op.decomposition()
        loading, others = ([g for g in gates if g.name == "CNOT"] for gates in (loader, rest))
        flag = sum(op.wires[-1] in gate.wires for gate in others)
        counts = len(loading), len(others) - flag, flag, len(loading + others), len(op.wires)
        if count == 12:
            p = portfolios.convolved(exposures, defaults)
            error = error_on_a_state_vector(loader + rest, p @ np.linspace(0, 1, len(p)))
        else:
            error = error_on_bit_strings(op, exposures)
        check = "state vector" if count == 12 else "1,000 bit strings"
        print_row(count, *(f"{each:,}" for each in counts), check, f"{error:.0e}")


def credit(count, n_bits):
    exposures, defaults = portfolios.book(count)
    weights, grids = np.append(0, exposures), portfolios.grids(count)

    def value(defaults, weights=weights):
        payoff = pu.SumPayoff(weights, lambda s: jnp.maximum(s - count / 2, 0), n_bits=n_bits)
        return pu.expectation(payoff, portfolios.model(defaults), grids)

    def peer():
        p = portfolios.convolved(exposures, defaults)
        return p @ np.maximum(np.arange(len(p)) - count / 2, 0)

    return value, (defaults, weights), peer


def asian(count, n_bits):
    """A call on the arithmetic mean. Its peer takes 100,000 paths, with no control variate."""
    times = np.arange(1, count + 1) / count
    grids = [pu.Grid(7, np.log(100) + 0.03 * t, 2 * t**0.5, log=True) for t in times]
    call = pu.SumPayoff([1 / count] * count, lambda s: jnp.maximum(s - 100, 0), n_bits=n_bits)

    def value(volatility):
        def following(price):
            drift = (0.05 - volatility**2 / 2) / count
            return pu.LogNormal(jnp.log(price) + drift, volatility / count**0.5)

        later = (pu.Conditional(following, on=i) for i in range(count - 1))
        return pu.expectation(call, (following(100.0), *later), grids)

    def peer():
        steps = np.random.default_rng(0).normal(0.03 / count, 0.2 / count**0.5, (100_000, count))
        return np.maximum(100 * np.exp(steps.cumsum(axis=1)).mean(axis=1) - 100, 0).mean()

    return value, (0.2,), peer


def cpu_seconds(function, *args):
    start = time.process_time()
    result = jax.block_until_ready(function(*args))
    return time.process_time() - start, result


def timed(model, count, n_bits, moving, jit):
    value, arguments, peer = {"credit": credit, "asian": asian}[model](count, n_bits)
    both = jax.value_and_grad(value, moving)
    both, arguments = jax.jit(both) if jit else both, arguments[: len(moving)]
    first, (found, _) = cpu_seconds(both, *arguments)
    steady, peers = np.median(
        [[cpu_seconds(both, *arguments)[0], cpu_seconds(peer)[0]] for _ in range(3)], axis=0
    )
    difference = abs(found / peer() - 1)
    costs = [f"{first:.1f}", f"{steady:.2g} ({steady / peers:.2g})", f"{peak_gigabytes():.1f}"]
    return [*costs, f"{difference:.0e}"]


def times():
    costs = "First call, s", "Steady, s (times the peer)", "Peak GB", "Difference from the peer"
    print_header("Model", "`n_bits`", "Gradient in", "jit", *costs)
    for case in TIMED:
        model, count, n_bits, moving, jit = case
        cells = json.loads(subprocess.check_output([sys.executable, __file__, json.dumps(case)]))
        name = f"{count:,} borrowers" if model == "credit" else f"Asian call, {count} steps"
        gradient = "the model" + " and the exposures" * (len(moving) > 1)
        print_row(name, n_bits or "default", gradient, "yes" if jit else "no", *cells)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    parts = {"adders": adders, "oracles": oracles, "times": times}
    if sys.argv[1:] and sys.argv[1].startswith("["):
        print(json.dumps(timed(*json.loads(sys.argv[1]))))
        sys.exit()
    print_setting()
    for name in sys.argv[1:] or parts:
        parts[name]()
