"""The error and coverage of ``estimate`` under gate noise, with and without ``noisy=True``.

Each CNOT of a compressed oracle is followed by depolarising noise on both its wires.
"""

import json
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
from released import RELEASE, run_current, run_released
from timing import print_header, print_row, print_setting

import pl_upsample as pu

RATE, SEEDS = 0.002, 100
SPOT, PRICES = pu.LogNormal(0.69, 0.13), pu.Grid.between(1.2, 2.8, 4)
CASES = {
    "Call": (lambda s: jnp.maximum(s - 1.9, 0), SPOT, PRICES, 0.002),
    "Digital": (lambda s: 1.0 * (s > 1.75), SPOT, PRICES, 0.002),
    "Call, loosely": (lambda s: jnp.maximum(s - 1.9, 0), SPOT, PRICES, 0.005),
}


class Depolarising(qp.devices.Device):
    """A density-matrix simulator for the circuits of one oracle. Each of them starts as the shorter
    ones do, so it keeps their states for the next circuit and the next seed.
    """

    def __init__(self, wires):
        super().__init__(wires=wires)
        start = np.zeros((2,) * 2 * wires, complex)
        start.flat[0] = 1
        self._rng, self.states, self.echoes = np.random.default_rng(), {0: start}, {}

    def execute(self, circuits, execution_config=None):
        return tuple(map(self.sample, circuits))

    def sample(self, tape):
        operations, wires, n = tape.operations, tape.measurements[0].wires, len(self.wires)
        turn = next((i for i, op in enumerate(operations) if op.name == "Barrier"), len(operations))
        known = max(length for length in self.states if length <= turn)
        rho = self.states[turn] = evolved(self.states[known], operations[known:turn])
        if turn < len(operations):
            if turn not in self.echoes:
                self.echoes[turn] = evolved(rho, operations[turn + 1 :])
            rho = self.echoes[turn]
        p = np.diag(rho.reshape(2**n, -1)).real.clip(0).reshape((2,) * n)
        p = np.einsum(p, range(n), wires.tolist()).ravel()
        drawn = self._rng.choice(len(p), tape.shots.total_shots, p=p)
        return drawn[:, None] >> np.arange(len(wires))[::-1] & 1


def evolved(rho, operations):
    n = rho.ndim // 2
    for op in operations:
        on, k = op.wires.tolist(), len(op.wires)
        gate = op.matrix().reshape((2,) * 2 * k)
        for matrix, axes in ((gate, on), (gate.conj(), [n + wire for wire in on])):
            rho = np.moveaxis(np.tensordot(matrix, rho, (range(k, 2 * k), axes)), range(k), axes)
        for wire in on if op.name == "CNOT" else ():  # as qp.DepolarizingChannel(RATE) does
            blocks = np.moveaxis(rho, (wire, n + wire), (0, 1))
            mixed = 2 * RATE / 3 * (blocks[0, 0] + blocks[1, 1])
            blocks *= 1 - 4 * RATE / 3
            blocks[0, 0] += mixed
            blocks[1, 1] += mixed
    return rho


def measured(noisy):
    rows = {}
    for name, (payoff, distribution, grid, epsilon) in CASES.items():
        truth = float(pu.probabilities(distribution, grid) @ payoff(grid.points))
        device, runs = Depolarising(grid.n_qubits + 2), []
        options = {"epsilon": epsilon, "compressed": True, "progress": False}
        options |= {"noisy": True} if noisy else {}
        for seed in range(SEEDS):
            with warnings.catch_warnings(record=True, action="always") as caught:
                warnings.simplefilter("ignore", pu.GridWarning)
                found = pu.estimate(payoff, distribution, grid, seed=seed, device=device, **options)
            held = found.interval[0] <= truth <= found.interval[1]
            runs.append((abs(found.value - truth), held, bool(caught), found.oracle_calls))
        rows[name] = [found.step_cnots, *np.mean(runs, axis=0)]
    return rows


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    if sys.argv[1:]:
        print(json.dumps(measured(sys.argv[1] == "noisy")))
        sys.exit()
    print_setting()
    ways = {
        f"Release {RELEASE}": run_released(__file__, "plain"),
        "`estimate`": run_current(__file__, "plain"),
        "`noisy=True`": run_current(__file__, "noisy"),
    }
    columns = "CNOTs a step", "Mean error", "Coverage", "Warnings", "Oracle calls"
    print_header("Payoff", "epsilon", "Estimator", *columns)
    for name, case in CASES.items():
        for way, rows in ways.items():
            cnots, error, held, warned, calls = rows[name]
            figures = f"{error:.4f}", f"{held:.0%}", f"{warned:.0%}", f"{calls:,.0f}"
            print_row(name, case[-1], way, cnots, *figures)
