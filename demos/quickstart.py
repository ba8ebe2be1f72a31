"""Fit three distributions to daily oil returns by gradient descent through a quantum circuit."""

import argparse

import jax
import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from oil import daily_returns
from scipy import stats

import pl_upsample as pu

jax.config.update("jax_enable_x64", True)

GRID = pu.Grid(n_qubits=10, center=0.0, width=128.0)
# A rough start, and SciPy's family with its parameters in the same order.
FAMILIES = [
    (pu.Normal(mu=1.0, sigma=5.0), stats.norm),
    (pu.Laplace(mu=1.0, b=5.0), stats.laplace),
    (pu.StudentT(nu=10.0, mu=1.0, sigma=5.0), stats.t),
]


@qp.qnode(qp.device("default.qubit"))
def circuit(distribution):
    pu.DistributionStatePrep(distribution, GRID, wires=range(GRID.n_qubits))
    return qp.probs(wires=range(GRID.n_qubits))


def save_plot(returns, fitted, path):
    edges = np.append(GRID.points, GRID.points[-1] + GRID.spacing) - GRID.spacing / 2
    shares = np.histogram(returns, edges)[0] / len(returns)
    figure, (peak, tails) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for ax in (peak, tails):
        ax.stairs(shares, edges, fill=True, color="0.8", label="daily returns")
        for distribution in fitted:
            ax.plot(GRID.points, circuit(distribution), label=type(distribution).__name__)
        ax.set_xlabel("return (%)")
    peak.set(xlim=(-8, 8), ylabel="probability of a grid point", title="The peak")
    tails.set(xlim=(-42, 22), yscale="log", ylim=(1e-6, 0.1), title="The tails")
    peak.legend()
    figure.suptitle("WTI crude oil, 1986 to 2019, against the probabilities of 10-qubit circuits")
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", default="quickstart.png", help="where to save the plot")
    output = parser.parse_args().output

    returns, fitted = daily_returns(), []
    print(f"Fitting {len(returns):,} daily returns on {GRID.n_qubits} qubits.\n")
    print(f"{'family':10}{'parameter':10}{'circuit':>9}{'error':>9}{'SciPy':>9}")
    for initial, theirs in FAMILIES:
        result = pu.fit(initial, returns, GRID)
        if not result.converged:
            raise SystemExit(str(result))
        fitted.append(result.distribution)
        family = type(initial).__name__
        for name, expected in zip(result.parameters, theirs.fit(returns), strict=True):
            value, error = result.parameters[name], result.standard_errors[name]
            print(f"{family:10}{name:10}{value:9.4f}{error:9.4f}{expected:9.4f}", flush=True)
    save_plot(returns, fitted, output)
    print(f"\nSaved the plot to {output}")


if __name__ == "__main__":
    main()
