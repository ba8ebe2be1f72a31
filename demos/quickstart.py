"""Fit three distributions to daily oil returns by gradient descent through a quantum circuit."""

import argparse

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax
import pennylane as qp
from oil import daily_returns
from scipy import stats

import pl_upsample as pu

jax.config.update("jax_enable_x64", True)

GRID = pu.Grid(n_qubits=10, center=0.0, width=128.0)
FAMILIES = [
    (pu.Normal, stats.norm, {"mu": 1.0, "sigma": 5.0}),
    (pu.Laplace, stats.laplace, {"mu": 1.0, "b": 5.0}),
    (pu.StudentT, stats.t, {"nu": 10.0, "mu": 1.0, "sigma": 5.0}),
]


@qp.qnode(qp.device("default.qubit"))
def circuit(distribution):
    pu.DistributionStatePrep(distribution, GRID, wires=range(GRID.n_qubits))
    return qp.probs(wires=range(GRID.n_qubits))


def descend(family, start, shares):
    def build(free):
        return family(**{k: v if k == "mu" else jnp.exp(v) for k, v in free.items()})

    def loss(free):
        return -shares @ jnp.log(jnp.where(shares > 0, circuit(build(free)), 1))

    optimiser = optax.adam(optax.cosine_decay_schedule(0.1, 500))

    @jax.jit
    def step(free, state):
        updates, state = optimiser.update(jax.grad(loss)(free), state)
        return optax.apply_updates(free, updates), state

    free = {k: np.float64(v if k == "mu" else np.log(v)) for k, v in start.items()}
    state = optimiser.init(free)
    for _ in range(500):
        free, state = step(free, state)
    return build(free)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", default="quickstart.png", help="where to save the plot")
    output = parser.parse_args().output

    returns = daily_returns()
    edges = np.append(GRID.points, GRID.points[-1] + GRID.spacing) - GRID.spacing / 2
    shares = np.histogram(returns, edges)[0] / len(returns)
    plt.stairs(shares, edges, fill=True, color="0.8", label="data")
    print(f"{'family':10}{'parameter':10}{'circuit':>9}{'SciPy':>9}")
    for family, theirs, start in FAMILIES:
        fitted = descend(family, start, shares)
        for name, expected in zip(start, theirs.fit(returns), strict=True):
            print(f"{family.__name__:10}{name:10}{getattr(fitted, name):9.4f}{expected:9.4f}")
        plt.plot(GRID.points, circuit(fitted), label=family.__name__)
    plt.xlim(-10, 10)
    plt.legend()
    plt.savefig(output)


if __name__ == "__main__":
    main()
